"""The 3PCF data vector: NNN with N = D − R, weighted by the covariance's own kernel.

The galaxies and each split of the randoms are sorted apart. A vertex's neighbours in its own set
are then summed once: a galaxy's for all the splits, and a random's for all the mocks.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.jackknife import normalisation
from mpicov.measure.catalogues import galaxies
from mpicov.measure.neighbours import neighbour_count
from mpicov.measure.pairs import check_reach
from mpicov.measure.triangles import ChiBins, Harmonics
from mpicov.measure.triplet_series import kernel_series
from mpicov.measure.vectors import galaxy_weight
from mpicov.measure.vertices import PointSet, add_over_vertices, sorted_points
from mpicov.parallel.workers import ALONE, Addend, Workers
from mpicov.survey.catalogue import Tracer

# With k randoms for each galaxy in a split, cost × added variance goes as
# (1 + k)² (3/k + 3/k² + 1/k³), which is least near k = 2.
RANDOMS_PER_GALAXY, SMALLEST_SPLIT = 2, 5000


class RegionSums(NamedTuple):
    """Sums over the triangles whose vertex lies in each region, in the covariance's rows."""

    zeta: np.ndarray  # (n_mocks, n_regions, n_rows)
    rrr: np.ndarray  # (n_regions, n_rows): the randoms' triangles with the row's sides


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
    mocks: Sequence[Tracer], three_point: ThreePoint, rrr: np.ndarray | None, **options: Any
) -> np.ndarray:
    """Return ζ as (n_mocks, n_rows). The options are those of `region_sums`."""
    return region_sums(mocks, three_point, rrr, **options).zeta.sum(axis=1)


def three_point_measurements(
    tracers: Sequence[Tracer], three_point: ThreePoint, rrr: np.ndarray | None, **options: Any
) -> dict[str, np.ndarray]:
    """Return one tracer's "vector", and with regions their scatter x_A = ζ_A − w_A ζ.

    Returns
    -------
    three_point_residuals : (n_regions, n_rows) array
        x / √(1 − Σ_A w_A²), whose products add up to the jackknife's covariance.
    region_shares : (n_regions,) array
        The regions' shares w of RRR, averaged over the rows.
    """
    (parts,), counts = region_sums(tracers, three_point, rrr, **options)
    measured = {"vector": parts.sum(axis=0)}
    if options.get("n_regions"):
        shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
        residuals = (parts - shares * measured["vector"]) / np.sqrt(np.diag(normalisation(shares)))
        measured |= {"three_point_residuals": residuals, "region_shares": shares.mean(axis=1)}
    return measured


def region_sums(
    mocks: Sequence[Tracer],
    three_point: ThreePoint,
    rrr: np.ndarray | None,
    *,
    box: np.ndarray | None = None,
    n_splits: int | None = None,
    n_regions: int = 0,
    workers: Workers = ALONE,
) -> RegionSums:
    """Count the triplets. Every rank calls this.

    Parameters
    ----------
    mocks : sequence of Tracer
        They differ in their `data` alone, so the pairs of randoms are visited once for all.
    rrr : array
        The sampler's RRR, which fixes the kernel. Not needed for a numeric `correction`.
    n_splits : int, optional
        NNN is averaged over this many parts of the randoms (the shifted ones, if there are any).
        By default a part is about twice as large as the data.
    n_regions : int
        Of the catalogues' labels. With 0, the whole survey is one region.
    """
    check_reach(three_point.edges[-1], box, "three_point.edges")
    tracer, n_splits, n_regions = mocks[0], n_splits or triplet_splits(mocks[0]), n_regions or 1
    stages = _stages(three_point, rrr, box, n_splits)
    splits = workers.share(
        f"randoms for triplets, in {n_splits} parts",
        lambda: sorted_points(tracer.shifted or tracer.randoms, -1, box, n_splits, n_regions),
        randoms_only=tracer.shifted is None,
    )
    data, total_weight = workers.share(
        "galaxies for triplets",
        lambda: (
            [sorted_points(galaxies(mock), 1, box, 1, n_regions)[0] for mock in mocks],
            galaxy_weight(tracer),
        ),
    )
    sums = _count(stages, data, splits, three_point.radial_weights(), workers)
    rows = total_weight**3 * sums[:, three_point.has_row()].reshape(len(mocks) + 1, n_regions, -1)
    return RegionSums(rows[:-1], rows[-1])


class _Stage(NamedTuple):
    """How some of the splits are counted."""

    splits: range
    counter: Harmonics | ChiBins
    kernel: np.ndarray  # (n_r, n_r, n_angles, n_terms), over the number of splits with that term


def _stages(
    three_point: ThreePoint, rrr: np.ndarray | None, box: np.ndarray | None, n_splits: int
) -> list[_Stage]:
    """Count the kernel's small corrections with the first split alone, and the rest with all."""
    kernel, *orders = kernel_series(three_point, rrr, n_splits)
    edges, anisotropic = three_point.edges, bool(three_point.poles)
    if three_point.chi_bins:
        return [_Stage(range(n_splits), ChiBins(edges, box, kernel.shape[3]), kernel / n_splits)]
    whole, main = (Harmonics(edges, box, order, anisotropic=anisotropic) for order in orders)
    kernel[..., : main.shape[2]] /= n_splits
    if main.order == whole.order:
        return [_Stage(range(n_splits), whole, kernel)]
    return [
        _Stage(range(1), whole, kernel),
        _Stage(range(1, n_splits), main, kernel[..., : main.shape[2]]),
    ]


def _count(
    stages: list[_Stage],
    mocks: list[PointSet],
    splits: list[PointSet],
    radial_weights: np.ndarray,
    workers: Workers,
) -> np.ndarray:
    """Return each mock's ζ and then RRR, as ((n_mocks + 1) n_regions, n_angles, n_slots)."""
    n_regions, n_angles = len(splits[0].regions) - 1, stages[0].kernel.shape[2]
    n_d, n_r = (neighbour_count(stages[0].counter.search, *s[:2]) for s in (mocks[0], splits[0]))
    sets: list[tuple[PointSet, float]] = []
    # What goes with each set of vertices: its stage, the other sets, and its mock's number.
    work: list[tuple[_Stage, list[PointSet], int | None]] = []
    for each in stages:
        seconds, randoms = each.counter.seconds, [splits[split] for split in each.splits]
        sets += [(mock, seconds(n_d) + len(randoms) * seconds(n_r)) for mock in mocks]
        sets += [(split, seconds(n_r) + len(mocks) * seconds(n_d)) for split in randoms]
        work += [(each, randoms, n) for n in range(len(mocks))]
        work += [(each, mocks, None)] * len(randoms)

    def count(n: int, region: int, vertices: np.ndarray) -> Addend:
        (_, counter, kernel), others, mock = work[n]
        together, alone = counter.sums(vertices, sets[n][0], others)
        zeta = np.einsum("ablc,mabc->mlab", kernel, together)
        if mock is None:  # the vertices are randoms, whose weights are negative
            owners = np.arange(len(mocks) + 1)
            zeta = np.concatenate([zeta, np.broadcast_to(-alone, zeta[:1].shape)])
        else:
            owners, zeta = np.array([mock]), zeta.sum(axis=0, keepdims=True)
        return owners * n_regions + region, np.tensordot(zeta, radial_weights, ([2, 3], [1, 2]))

    shape = (len(mocks) + 1) * n_regions, n_angles, len(radial_weights)
    return add_over_vertices("triplets", sets, count, shape, workers)
