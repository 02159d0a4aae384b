"""The few numbers about a survey that a result keeps for its pictures."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial import legendre

from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import CorrelationTable

ELLS = (0, 2, 4)
_DRAWN_POINTS = 10_000
_COUNTED_POINTS = 500_000
_DENSITY_BINS = 40


def summarise_survey(
    tracers: Sequence[Tracer],
    correlations: Mapping[tuple[int, int], CorrelationTable],
    box: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Return small arrays that describe the survey, for tracers i and j.

    "footprint_i" is (2, n): RA and Dec in degrees of some randoms, or their x and y in a box.
    "density_i" is (2, n): distance (z in a box) in Mpc/h, and galaxies per (Mpc/h)³ there.
    "xi_i_j" is (4, n): r, and the multipoles `ELLS` of the input ξ. "box" holds a box's sides.
    """
    summary = {} if box is None else {"box": np.asarray(box, dtype=float)}
    for i, tracer in enumerate(tracers):
        size = len(tracer.randoms)
        chosen = np.random.default_rng(0).choice(size, min(size, _COUNTED_POINTS), replace=False)
        points = np.asarray(tracer.randoms.positions[chosen], dtype=float)
        if box is None:
            footprint = _sky(points)
            density = _radial_density(points, _solid_angle(*footprint))
        else:
            footprint, density = (points % box).T[:2], _box_density(points % box, box)
        summary[f"footprint_{i}"] = footprint[:, :_DRAWN_POINTS].astype(np.float32)
        summary[f"density_{i}"] = density * [[1], [tracer.n_galaxies / len(points)]]
    return summary | {f"xi_{i}_{j}": _multipoles(table) for (i, j), table in correlations.items()}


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
    r = np.linspace(0, table.reach, 201)[1:]
    nodes, weights = legendre.leggauss(32)
    mu, ells = (nodes + 1) / 2, np.array(ELLS)
    projection = (2 * ells + 1) * legendre.legvander(mu, ells.max())[:, ells] * weights[:, None] / 2
    return np.vstack([r, (table.interpolate(r, mu) @ projection).T])
