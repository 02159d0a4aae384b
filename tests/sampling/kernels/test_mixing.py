import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.sampling.drawing.groups import Group, Members, corner
from mpicov.sampling.drawing.survey import build_survey
from mpicov.sampling.kernels import mixing
from mpicov.sampling.kernels.histograms import triangle_sums
from mpicov.sampling.kernels.kernels import Model
from mpicov.sampling.random_counts.counts import count_randoms
from mpicov.survey.catalogue import Catalogue, Tracer


def group_with_one_cloud(points):
    indices, one = np.arange(len(points), dtype=np.int32), np.ones(1, np.float32)
    members = Members(indices, points, np.array([0, len(points)]))
    return corner(Group(0, indices[:1], points[:1], one, one, [members]))


@pytest.mark.parametrize("compress", [False, True])
def test_mixed_multipoles_equal_the_direct_kernel(compress):
    """A thin slab, so that Φ is far from constant."""
    rng = np.random.default_rng(0)
    catalogue = Catalogue(rng.random((20000, 3)) * [150, 150, 40] + 300, np.ones(20000))
    survey = build_survey([Tracer("g", catalogue, 1000)], {})
    binning = ThreePoint(np.arange(15, 61.0, 5), tuple(range(11)), compress=compress)
    statistics = Statistics(1, None, binning)
    kernel = Model(survey, statistics, count_randoms(survey, statistics)).k
    assert kernel.mixing.ell_max > 10

    points = rng.normal(scale=[25, 25, 25, 1], size=(3, 150, 4)).astype(np.float32)
    i, m, n = map(group_with_one_cloud, points)
    mixed = kernel.over_two_clouds(i, m, n, rng)[0]
    vertex, which = i.points.repeat(150, axis=0), np.zeros(150, np.int64)
    each = triangle_sums(
        survey.space, kernel.table, vertex, points[1], n.group.clouds(), which, False
    )
    direct = points[1, :, 3] @ each
    assert np.linalg.norm(mixed - direct) < 2 * mixing.TOLERANCE * np.linalg.norm(direct)
