import numpy as np
from numpy.testing import assert_allclose

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.pair_noise import cell_means
from mpicov.estimators.statistics import Statistics
from mpicov.measure.survey import count_survey, plan_measurement
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import GRID_SHAPE
from mpicov.survey.pair_counts import centres

SIDE, N_CLUSTERS = 500.0, 12_000
WIDTHS = [(0.08, 2.0), (0.3, 4.0), (1.0, 6.0)]  # across the line of sight, and along it


def catalogue(positions):
    return Catalogue(positions, np.ones(len(positions)))


def measured_table(tracer, two_point, box=None):
    plan = plan_measurement(Statistics(1, two_point), box=box)
    return plan.correlation(count_survey([tracer], plan, box=box)[0, 0], tracer, tracer)


def fingers(rp, pi):
    """The ξ of Poisson clusters with Gaussian profiles and one galaxy on average."""
    shapes = [np.exp(-(rp**2) / (4 * a**2) - pi**2 / (4 * c**2)) / (a * a * c) for a, c in WIDTHS]
    return SIDE**3 / (9 * N_CLUSTERS * (4 * np.pi) ** 1.5) * sum(shapes)


def test_a_measured_table_resolves_fingers_of_god():
    rng, clusters = np.random.default_rng(0), []
    for across, along in WIDTHS:
        hosts = rng.uniform(0, SIDE, (N_CLUSTERS, 3)).repeat(rng.poisson(1, N_CLUSTERS), axis=0)
        clusters.append(hosts + rng.normal(size=hosts.shape) * [across, across, along])
    data = catalogue(np.vstack(clusters) % SIDE)
    two_point = TwoPoint(np.geomspace(0.1, 3.2, 6), pi_edges=np.array([0, 2, 6, 20.0]))
    table = measured_table(Tracer("g", data, len(data), data), two_point, np.full(3, SIDE))

    rp, pi = (np.linspace(e[:-1], e[1:], 201) for e in (two_point.edges, two_point.pi_edges))
    rp, pi = centres(rp)[:, None, :, None], centres(pi)[:, None, :]
    exact = np.sum(rp * fingers(rp, pi), axis=(0, 1)) / (200 * rp.sum(axis=(0, 1)))
    assert_allclose(1 + cell_means(table, two_point, 3), 1 + exact, rtol=0.2)  # 2σ of a group

    # The sampler's grid is too coarse for a finger, but holds its pairs.
    grid, mu = (
        table.reach * np.linspace(0, 1, GRID_SHAPE[0]) ** 2,
        centres(np.linspace(0, 1, 10**5)),
    )
    r = grid[places := np.searchsorted(grid, [1, 3, 6]), None]
    monopole = np.trapezoid(table.tabulate()[places], dx=1 / (GRID_SHAPE[1] - 1))
    assert_allclose(monopole, fingers(r * np.sqrt(1 - mu**2), r * mu).mean(axis=1), rtol=0.1)


def test_randoms_that_repeat_the_galaxies_directions_leave_the_core_of_xi_near_zero():
    rng = np.random.default_rng(1)
    directions = np.c_[rng.uniform(-0.1, 0.1, (80_000, 2)), np.ones(80_000)]
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    randoms = catalogue(directions * rng.uniform(1000, 1100, (80_000, 1)))
    data = catalogue(directions[:20_000] * rng.uniform(1000, 1100, (20_000, 1)))
    table = measured_table(
        Tracer("g", randoms, len(data), data), TwoPoint(np.array([4, 6.0]), (0,))
    )
    assert np.abs(table.interpolate(np.linspace(0, 3, 50), np.linspace(0, 1, 11))).max() < 0.9
