"""The 3PCF data vector: NNN with N = D − R, weighted by the covariance's own kernel."""

from collections.abc import Iterable, Iterator

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import TripletKernel, triplet_kernel
from mpicov.measure import blocks
from mpicov.measure.pairs import check_reach
from mpicov.measure.triangles import add_chi_bins, add_multipoles
from mpicov.measure.vectors import galaxy_weight
from mpicov.parallel.spread import Spread, serial
from mpicov.simd.geometry import Space, make_shells
from mpicov.survey.catalogue import Catalogue, Tracer

BLOCK_SIZE = 2**13
# With k randoms for each galaxy in a split, cost × added variance goes as
# (1 + k)² (3/k + 3/k² + 1/k³), which is least near k = 2.
RANDOMS_PER_GALAXY, SMALLEST_SPLIT = 2, 5000
# Φ mixes in higher multipoles. They are kept until the rest holds this share of any kernel's rms.
TOLERANCE = 1e-3

_MAX_EXTRA = 24
_LEAF_SIZE = 64


def three_point_vector(
    tracer: Tracer,
    three_point: ThreePoint,
    rrr: np.ndarray | None,
    *,
    box: np.ndarray | None = None,
    n_splits: int | None = None,
    spread: Spread = serial,
    report: blocks.Report | None = None,
) -> np.ndarray:
    """Return ζ in the order of the covariance's rows. Every rank calls this.

    Parameters
    ----------
    rrr : (n_r, n_r, n_chi) array
        The sampler's RRR, which fixes the kernel. Not needed for a numeric `correction`.
    n_splits : int, optional
        NNN is averaged over this many parts of the randoms (the shifted ones, if there are any).
        By default a part is about twice as large as the data.
    """
    check_reach(three_point.edges[-1], box, "three_point.edges")
    data, randoms = blocks.galaxies(tracer), tracer.shifted or tracer.randoms
    split_size = max(RANDOMS_PER_GALAXY * len(data), SMALLEST_SPLIT)
    n_splits = n_splits or max(1, len(randoms) // split_size)
    labels = blocks.split_labels(len(randoms), n_splits, seed=0)
    depth = blocks.halvings(len(data) + len(randoms) / n_splits, BLOCK_SIZE)
    n_tasks = n_splits * 2**depth
    kernel = _coefficients(three_point, triplet_kernel(three_point, rrr))

    def count(task: int) -> np.ndarray:
        split, index = divmod(task, 2**depth)
        points = _difference(data, blocks.take(randoms, labels == split))
        vertices, _ = blocks.block(points, depth, index)
        return _triangle_sums(vertices, points, three_point, kernel.shape[3], box)

    def add_up(sums: Iterable[np.ndarray]) -> np.ndarray:
        return np.asarray(sum(blocks.reported(sums, n_tasks, report)))

    nnn = spread(count, n_tasks, add_up) / n_splits * (galaxy_weight(tracer) / len(data)) ** 3
    zeta = np.einsum("ablc,abc->lab", kernel, nnn)
    return np.tensordot(zeta, three_point.radial_weights(), ([1, 2], [1, 2])).ravel()


def _coefficients(three_point: ThreePoint, kernel: TripletKernel) -> np.ndarray:
    """Return the kernel as (n_r, n_r, n_angles, n): its value in n bins of χ, or n multipoles."""
    if three_point.ells is None:
        return kernel((np.arange(three_point.n_angles) + 0.5) * 2 / three_point.n_angles - 1)
    series = kernel.multipoles(max(three_point.ells) + _MAX_EXTRA)
    power = series[three_point.radial_weights().any(axis=0)] ** 2
    power /= 2 * np.arange(series.shape[3]) + 1
    rest = 1 - np.cumsum(power, axis=2) / power.sum(axis=2, keepdims=True)
    return series[..., : 1 + np.sum(rest.max(axis=(0, 1)) > TOLERANCE**2)]


def _difference(data: Catalogue, randoms: Catalogue) -> Catalogue:
    """Return D − R, with a total weight of zero and a mean weight of one for the galaxies."""
    weights = [len(data) * (c.weights / c.weights.sum(dtype=float)) for c in (data, randoms)]
    positions = np.concatenate([data.positions, randoms.positions], dtype=float)
    return Catalogue(positions, np.concatenate([weights[0], -weights[1]]))


def _triangle_sums(
    vertices: Catalogue, points: Catalogue, binning: ThreePoint, n: int, box: np.ndarray | None
) -> np.ndarray:
    sides = np.ones(3) if box is None else np.asarray(box, dtype=float)
    space = Space(
        box is not None, np.array([sides, 1 / sides], np.float32), np.zeros(3, np.float32)
    )
    shells, n_r = make_shells(binning.edges), len(binning.edges) - 1
    add, sums = add_chi_bins if binning.ells is None else add_multipoles, np.zeros((n_r, n_r, n))
    for leaf, nearby in _leaves(vertices, points, binning.edges[-1], box):
        origin = np.median(leaf.positions, axis=0)  # keeps float32 precise, even beside an outlier
        add(space, shells, _rows(leaf, origin), _rows(nearby, origin), sums)
    return sums


def _leaves(
    vertices: Catalogue, points: Catalogue, reach: float, box: np.ndarray | None
) -> Iterator[tuple[Catalogue, Catalogue]]:
    """Yield small, compact groups of the vertices, each with the points within its reach."""
    nearby = blocks.near(points, vertices, reach, box)
    if len(vertices) > _LEAF_SIZE:
        for half in blocks.halves(vertices.positions, np.arange(len(vertices))):
            yield from _leaves(blocks.take(vertices, half), nearby, reach, box)
    else:
        yield vertices, nearby


def _rows(catalogue: Catalogue, origin: np.ndarray) -> np.ndarray:
    return np.column_stack([catalogue.positions - origin, catalogue.weights]).astype(np.float32)
