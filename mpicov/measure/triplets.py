"""The 3PCF data vector: NNN with N = D − R, weighted by the covariance's own kernel.

The galaxies and each split of the randoms are sorted apart. A vertex's neighbours in its own set
are then summed once: a galaxy's for all the splits, and a random's for all the mocks.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import TripletKernel, triplet_kernel
from mpicov.measure.catalogues import galaxies, split_labels
from mpicov.measure.leaves import sort_into_leaves
from mpicov.measure.neighbours import neighbour_count
from mpicov.measure.pairs import check_reach
from mpicov.measure.triangles import ChiBins, Multipoles, Points
from mpicov.measure.vectors import galaxy_weight
from mpicov.parallel.workers import ALONE, Addend, Workers
from mpicov.simd.wide import WIDTH
from mpicov.survey.catalogue import Catalogue, Tracer

# With k randoms for each galaxy in a split, cost × added variance goes as
# (1 + k)² (3/k + 3/k² + 1/k³), which is least near k = 2.
RANDOMS_PER_GALAXY, SMALLEST_SPLIT = 2, 5000
# Φ mixes in higher multipoles. They are kept until the rest holds this share of any kernel's rms.
TOLERANCE = 1e-3
TASK_SECONDS = 0.1

_MAX_EXTRA = 24


def triplet_splits(tracer: Tracer) -> int:
    """Return the number of parts of the randoms that NNN is averaged over by default."""
    size = max(RANDOMS_PER_GALAXY * tracer.n_galaxies, SMALLEST_SPLIT)
    return max(1, int(len(tracer.shifted or tracer.randoms) // size))


def three_point_vector(
    tracer: Tracer, three_point: ThreePoint, rrr: np.ndarray | None, **options: Any
) -> np.ndarray:
    """Return one tracer's ζ. The options are those of `three_point_vectors`."""
    (vector,) = three_point_vectors([tracer], three_point, rrr, **options)
    return vector


def three_point_vectors(
    mocks: Sequence[Tracer],
    three_point: ThreePoint,
    rrr: np.ndarray | None,
    *,
    box: np.ndarray | None = None,
    n_splits: int | None = None,
    workers: Workers = ALONE,
) -> np.ndarray:
    """Return ζ as (n_mocks, n_rows), in the order of the covariance's rows. Every rank calls this.

    Parameters
    ----------
    mocks : sequence of Tracer
        They differ in their `data` alone, so the pairs of randoms are visited once for all.
    rrr : (n_r, n_r, n_chi) array
        The sampler's RRR, which fixes the kernel. Not needed for a numeric `correction`.
    n_splits : int, optional
        NNN is averaged over this many parts of the randoms (the shifted ones, if there are any).
        By default a part is about twice as large as the data.
    """
    check_reach(three_point.edges[-1], box, "three_point.edges")
    tracer, n_splits = mocks[0], n_splits or triplet_splits(mocks[0])
    kernel = kernel_coefficients(three_point, triplet_kernel(three_point, rrr))
    method = ChiBins if three_point.ells is None else Multipoles
    counter = method(three_point.edges, box, kernel.shape[3])
    splits = workers.share(
        f"randoms for triplets, in {n_splits} parts",
        lambda: _sorted(tracer.shifted or tracer.randoms, n_splits, -1, box),
        randoms_only=tracer.shifted is None,
    )
    data, total_weight = workers.share(
        "galaxies for triplets",
        lambda: ([_sorted(galaxies(m), 1, 1, box)[0] for m in mocks], galaxy_weight(tracer)),
    )
    nnn = _count(counter, data, splits, workers) * (total_weight**3 / n_splits)
    zeta = np.einsum("ablc,mabc->mlab", kernel, nnn)
    rows = np.tensordot(zeta, three_point.radial_weights(), ([2, 3], [1, 2]))
    return rows.reshape(len(mocks), -1)


def kernel_coefficients(three_point: ThreePoint, kernel: TripletKernel) -> np.ndarray:
    """Return the kernel as (n_r, n_r, n_angles, n): its value in n bins of χ, or n multipoles."""
    if three_point.ells is None:
        return kernel((np.arange(three_point.n_angles) + 0.5) * 2 / three_point.n_angles - 1)
    series = kernel.multipoles(max(three_point.ells) + _MAX_EXTRA)
    power = series[three_point.radial_weights().any(axis=0)] ** 2
    power /= 2 * np.arange(series.shape[3]) + 1
    rest = 1 - np.cumsum(power, axis=2) / power.sum(axis=2, keepdims=True)
    return series[..., : 1 + np.sum(rest.max(axis=(0, 1)) > TOLERANCE**2)]


def _sorted(
    catalogue: Catalogue, n_splits: int, total: int, box: np.ndarray | None
) -> list[Points]:
    """Return a catalogue's splits, each with a factor that makes its weights sum to `total`."""
    labels = split_labels(len(catalogue), n_splits, seed=0)
    leaves = sort_into_leaves(catalogue.positions, catalogue.weights, labels, n_splits, box=box)
    leaves.points[:, 3] /= catalogue.weights.mean(dtype=float)  # keeps float32 in range
    splits = [Points(leaves, split, 1.0) for split in range(n_splits)]
    return [split._replace(factor=total / split.vertices[:, 3].sum()) for split in splits]


def _count(
    counter: Multipoles | ChiBins, galaxies: list[Points], splits: list[Points], workers: Workers
) -> np.ndarray:
    """Return each mock's NNN, summed over the splits. A task is a run of one set's leaves."""
    sets = [(mock, splits) for mock in galaxies] + [(split, galaxies) for split in splits]
    n_d, n_r = (neighbour_count(counter.search, *s[:2]) for s in (galaxies[0], splits[0]))
    steps = [_leaves_per_task(counter, n_d, n_r, len(splits))] * len(galaxies)
    steps += [_leaves_per_task(counter, n_r, n_d, len(galaxies))] * len(splits)
    sizes = [
        math.ceil(len(own.vertices) / step) for (own, _), step in zip(sets, steps, strict=True)
    ]
    starts, shape = np.cumsum([0, *sizes]), (len(galaxies), *counter.shape)

    def task(index: int) -> Addend:
        n = int(np.searchsorted(starts, index, side="right")) - 1
        (own, others), first = sets[n], (index - starts[n]) * steps[n]
        sums = counter.sums(own.vertices[first : first + steps[n]], own, others)
        return (np.array([n]), sums.sum(axis=0, keepdims=True)) if n < len(galaxies) else sums

    return workers.add_up("triplets", task, int(starts[-1]), shape)


def _leaves_per_task(counter: Multipoles | ChiBins, own: float, other: float, n_others: int) -> int:
    seconds = counter.seconds(own) + n_others * counter.seconds(other)
    return 2 ** max(0, round(math.log2(TASK_SECONDS / (WIDTH * seconds))))
