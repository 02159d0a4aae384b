"""The few numbers about a survey that a result keeps, for its pictures and comparisons."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial import legendre

from mpicov.estimators.binning import tracer_pairs
from mpicov.survey.catalogue import FAR, Tracer
from mpicov.survey.correlation import CorrelationTable

Summary = dict[str, np.ndarray]

ELLS = (0, 2, 4)
_DRAWN_POINTS = 10_000
_COUNTED_POINTS = 500_000
_DENSITY_BINS = 40


def summarise_survey(
    tracers: Sequence[Tracer],
    correlations: Mapping[tuple[int, int], CorrelationTable],
    box: np.ndarray | None = None,
) -> Summary:
    """Return small arrays that describe the survey, for tracers i and j.

    "footprint_i" is (2, n): RA and Dec in degrees of some randoms, or their x and y in a box.
    "density_i" is (2, n): distance (z in a box) in Mpc/h, and galaxies per (Mpc/h)³ there.
    "xi_i_j" is (4, n): r, and the multipoles `ELLS` of the input ξ. "box" holds a box's sides.
    A survey that is seen along a fixed axis is drawn as a box, and "extent" holds its sides.
    "region_width" is the side of a cube with as much face for its volume as a jackknife region.
    """
    summary = {} if box is None else {"box": np.asarray(box, dtype=float)}
    for i, tracer in enumerate(tracers):
        size = len(tracer.randoms)
        chosen = np.random.default_rng(0).choice(size, min(size, _COUNTED_POINTS), replace=False)
        points = np.asarray(tracer.randoms.positions[chosen], dtype=float)
        sides = box
        if box is None and np.abs(np.median(points, axis=0)).max() > FAR / 2:
            points = points - points.min(axis=0)
            sides = summary["extent"] = np.ptp(points, axis=0) * (1 + 1e-9) + 1e-9
        if sides is None:
            footprint = _sky(points)
            density = _radial_density(points, _solid_angle(*footprint))
        else:
            footprint, density = (points % sides).T[:2], _box_density(points % sides, sides)
        summary[f"footprint_{i}"] = footprint[:, :_DRAWN_POINTS].astype(np.float32)
        summary[f"density_{i}"] = density * [[1], [tracer.n_galaxies / len(points)]]
        if (regions := tracer.randoms.regions) is not None and i == 0:
            summary["region_width"] = np.array([_region_width(points, regions[chosen])])
    return summary | {f"xi_{i}_{j}": _multipoles(table) for (i, j), table in correlations.items()}


def joined_surveys(surveys: Sequence[Summary]) -> Summary:
    """Put several summaries' points and curves end to end, with a gap that lifts the pen."""
    shared = set.intersection(*map(set, surveys))

    def lifted(array: np.ndarray) -> np.ndarray:
        return np.insert(array, array.shape[-1], np.nan, axis=-1)

    return {
        name: np.hstack([lifted(survey[name]) for survey in surveys]) for name in sorted(shared)
    }


def collapsed_survey(survey: Summary, n_tracers: int, pair_weights: np.ndarray) -> Summary:
    """Return the summary of all the tracers as one, whose ξ is the weighted mean of the pairs'."""
    if "xi_0_0" not in survey:
        return {}
    collapsed = joined_surveys(
        [{f"{k}_0": survey[f"{k}_{i}"] for k in ("footprint", "density")} for i in range(n_tracers)]
    )
    r = _first_curve(survey["xi_0_0"])[0]
    multipoles = [_input_multipoles(survey, pair, r) for pair in tracer_pairs(n_tracers)]
    collapsed["xi_0_0"] = np.vstack([r, np.average(multipoles, axis=0, weights=pair_weights)])
    return collapsed | {name: survey[name] for name in ("box", "extent") if name in survey}


def expected_vector(survey: Summary, rows: np.ndarray) -> np.ndarray:
    """Return the input ξ, from its multipoles `ELLS`, averaged over each 2PCF row; else 0."""
    nodes, weights = legendre.leggauss(16)
    nodes, vector = (nodes + 1) / 2, np.zeros(len(rows))
    for index in np.flatnonzero(rows["statistic"] == 2):
        _, first, second, ell, *limits = rows[index].tolist()
        mu, r, pi = (low + (high - low) * nodes for low, high in np.reshape(limits, (3, 2)))
        r, measure = r[:, None], np.outer(weights * r**2, weights)
        if np.isnan(mu[0]):  # bins of r_p and π
            measure, r = measure / r, np.hypot(r, pi)
            mu = pi / r
        polynomials = np.moveaxis(legendre.legvander(np.atleast_2d(mu), max(ell, *ELLS)), -1, 0)
        xi = np.sum(_input_multipoles(survey, (first, second), r) * polynomials[list(ELLS)], axis=0)
        kernel = (2 * ell + 1) * polynomials[ell] if ell >= 0 else 1
        vector[index] = np.average(xi * kernel, weights=measure)
    return vector


def _input_multipoles(survey: Summary, pair: tuple[int, int], r: np.ndarray) -> np.ndarray:
    """Return the multipoles `ELLS` of a pair's ξ at r, along a new first axis."""
    if (curves := survey.get(f"xi_{pair[0]}_{pair[1]}")) is None:
        return np.zeros((len(ELLS), *r.shape))
    knots, *multipoles = _first_curve(curves)
    return np.array([np.interp(r, knots, knots**2 * xi, right=0) / r**2 for xi in multipoles])


def _first_curve(curves: np.ndarray) -> np.ndarray:
    return curves[:, np.cumsum(np.isnan(curves[0])) == 0]


def _region_width(points: np.ndarray, regions: np.ndarray) -> float:
    """Take each region for a cuboid, whose sides are √12 standard deviations along its axes."""
    groups = np.split(points[np.argsort(regions)], np.cumsum(np.bincount(regions))[:-1])
    variances = [np.linalg.eigvalsh(np.cov(group.T)) for group in groups if len(group) > 3]
    sides = np.sqrt(12 * np.maximum(variances or [np.zeros(3)], 1e-12))
    return float(1 / np.median(np.mean(1 / sides, axis=1)))


def _sky(points: np.ndarray) -> np.ndarray:
    x, y, z = points.T
    return np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))])


def _solid_angle(ra: np.ndarray, dec: np.ndarray) -> float:
    """Estimate the area from the chance that two points share a cell, which sparsity leaves be."""
    height = np.sin(np.radians(dec))
    for side in 0.002 * 2.0 ** np.arange(12):
        cells = np.floor(np.radians(ra) / side) * 1e4 + np.floor(height / side)
        counts = np.unique(cells, return_counts=True)[1]
        if (pairs := np.sum(counts * (counts - 1.0))) > 2e4:
            return min(4 * np.pi, side**2 * len(ra) * (len(ra) - 1) / pairs)
    return 4 * np.pi


def _radial_density(points: np.ndarray, solid_angle: float) -> np.ndarray:
    distances = np.linalg.norm(points, axis=1)
    near, far = np.quantile(distances, [0.001, 0.999], method="nearest")  # ignore outliers
    margin = 0.05 * (far - near) + 1e-3 * far or 1
    counts, edges = np.histogram(distances, _DENSITY_BINS, (max(0, near - margin), far + margin))
    return np.array([(edges[1:] + edges[:-1]) / 2, counts / (solid_angle / 3 * np.diff(edges**3))])


def _box_density(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    counts, edges = np.histogram(points[:, 2], _DENSITY_BINS, (0, box[2]))
    return np.array([(edges[1:] + edges[:-1]) / 2, counts * _DENSITY_BINS / np.prod(box)])


def _multipoles(table: CorrelationTable) -> np.ndarray:
    r = table.reach * np.linspace(0, 1, 201)[1:] ** 2  # finest where ξ is steepest
    nodes, weights = legendre.leggauss(32)
    mu, ells = (nodes + 1) / 2, np.array(ELLS)
    projection = (2 * ells + 1) * legendre.legvander(mu, ells.max())[:, ells] * weights[:, None] / 2
    return np.vstack([r, (table.interpolate(r, mu) @ projection).T])
