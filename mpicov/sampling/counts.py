"""RR and RRR, by the sampler's own draws. They are exact for small catalogues.

Their noise is common to all samples, so N_eff does not see it. The budgets below keep it near
0.1% in a radial bin, and the seeds are fixed so that Φ depends on the survey alone.
"""

from collections.abc import Sequence

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators import three_point, two_point
from mpicov.estimators.binning import Statistics, ThreePoint, TwoPoint, shell_volumes, tracer_pairs
from mpicov.jit import inline, jit
from mpicov.sampling import laws
from mpicov.sampling.clouds import Clouds, pack, vector
from mpicov.sampling.draws import draw, spread_over
from mpicov.sampling.field import Field, correlation
from mpicov.sampling.geometry import Space, Vector, make_shells, row
from mpicov.sampling.histograms import make_queue, queue_pairs, queue_triangles
from mpicov.sampling.lanes import WIDTH, store
from mpicov.sampling.spread import Spread, serial
from mpicov.sampling.tables import Grid
from mpicov.survey.tree import Forest

FITTED_CHI_BINS = 200

_N_TASKS = 16
_PAIR_DEPTH, _PAIR_ANCHORS, _PAIR_PARTNERS = 13, 32, 4096
_TRIPLET_DEPTH, _TRIPLET_ANCHORS, _TRIPLET_PARTNERS = 13, 4, 256


def count_randoms(
    field: Field,
    statistics: Statistics,
    *,
    spread: Spread = serial,
    rr: Sequence[np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Return the weighted counts of ordered pairs and triples, in galaxy units.

    "rr" is (n_pairs, n_r, n_mu) over [0, 1], and "rrr" is (n_r, n_r, n_chi) over [-1, 1]. With a
    jackknife, "region_rr" and "region_xi" hold RR and ξ RR with a region axis after the first.
    `rr` gives each tracer pair's RR, divided by its total pair weight, in place of a new count.
    """
    counts = {}
    if statistics.two_point:
        counts |= _two_point_counts(field, statistics.two_point, statistics.n_regions, spread, rr)
    if statistics.three_point:
        counts["rrr"] = _triplet_counts(field, statistics.three_point, spread)
    return counts


def _two_point_counts(
    field: Field,
    binning: TwoPoint,
    n_regions: int,
    spread: Spread,
    given: Sequence[np.ndarray] | None,
) -> dict[str, np.ndarray]:
    pairs = tracer_pairs(len(field.forest.unit))
    n_mu = two_point.mu_cells(binning)
    if given is not None:
        n_mu = given[0].shape[1]
        if n_mu % (binning.mu_bins or 1):
            raise InputError(
                f"two_point.mu_bins: the {n_mu} bins of RR do not split into {binning.mu_bins}"
            )
    grid, counts = Grid(make_shells(binning.edges), n_mu), {}

    if n_regions:
        split = np.array(
            [_pair_counts(field, field.forest, grid, pair, n_regions, spread) for pair in pairs]
        )
        counts = {"region_rr": split[:, 0], "region_xi": split[:, 1]}
    totals = np.array([_pair_weight(field.reference, *pair) for pair in pairs])[:, None, None]
    if given is not None:
        counts["rr"] = totals * np.array(given)
    elif field.space.periodic:
        cells = np.outer(shell_volumes(binning.edges), np.full(n_mu, 1 / n_mu))
        counts["rr"] = totals * cells / np.prod(field.space.box[0], dtype=float)
    elif n_regions and not field.reconstructed:
        counts["rr"] = counts["region_rr"].sum(axis=1)
    else:
        counts["rr"] = np.array(
            [_pair_counts(field, field.reference, grid, pair, 0, spread)[0, 0] for pair in pairs]
        )
    return counts


def _total_weight(forest: Forest, tracer: int) -> float:
    root = forest.nodes[forest.roots[tracer]]
    return float(
        forest.galaxies_per_random[tracer] * forest.unit[tracer] * (root["stop"] - root["start"])
    )


def _pair_weight(forest: Forest, first: int, second: int) -> float:
    return _total_weight(forest, first) * _total_weight(forest, second)


def _pair_counts(
    field: Field, forest: Forest, grid: Grid, pair: tuple[int, int], n_regions: int, spread: Spread
) -> np.ndarray:
    """Return RR and, if split by region, ξ RR: (1 or 2, n_regions or 1, n_r, n_mu)."""
    law, n_r = (
        laws.falling(laws.bin_law(grid.shells.edges.astype(float))),
        len(grid.shells.edges) - 1,
    )
    # A pair gives half its weight to each point's region, so both tracers take a turn as anchor.
    orders = sorted({pair, pair[::-1]}) if n_regions else [pair]

    def count(task: int) -> np.ndarray:
        rng = np.random.default_rng([0, task])
        counts = np.zeros((2 if n_regions else 1, max(n_regions, 1), n_r * grid.n_stretches))
        for first, second in orders:
            for block in _blocks(forest, first, _PAIR_DEPTH, _PAIR_ANCHORS)[task::_N_TASKS]:
                anchors, weights = spread_over(forest, *block, _PAIR_ANCHORS, rng.random())
                centres = forest.points[anchors]
                partners = draw(
                    field.space, forest, second, centres, law, _PAIR_PARTNERS, rng.random()
                )
                regions = forest.regions[anchors] if n_regions else np.zeros_like(anchors)
                _count_pairs(
                    field,
                    (first, second),
                    grid,
                    centres,
                    weights,
                    regions,
                    pack(forest.points[partners[0]], partners[1], np.array([0, len(partners[0])])),
                    counts,
                )
        return counts

    scale = forest.unit[pair[0]] * forest.unit[pair[1]] / len(orders)
    counts = scale * spread(count, _N_TASKS, sum)
    return counts.reshape(*counts.shape[:2], n_r, -1)


def _triplet_counts(field: Field, binning: ThreePoint, spread: Spread) -> np.ndarray:
    forest, n_r, n_chi = (
        field.reference,
        len(binning.edges) - 1,
        binning.chi_bins or FITTED_CHI_BINS,
    )
    if field.space.periodic:
        shares = shell_volumes(binning.edges) / np.prod(field.space.box[0], dtype=float)
        cells = np.outer(shares, shares)[..., None] * np.full(n_chi, 1 / n_chi)
        return _total_weight(forest, 0) ** 3 * cells
    law, grid = laws.falling(laws.bin_law(binning.edges)), Grid(make_shells(binning.edges), n_chi)
    # Without a fit, RRR only weights one region against another.
    n_partners = _TRIPLET_PARTNERS if three_point.needs_counts(binning) else _TRIPLET_PARTNERS // 4

    def count(task: int) -> np.ndarray:
        rng, counts = np.random.default_rng([0, task]), np.zeros(n_r * (n_r + 1) // 2 * n_chi)
        for block in _blocks(forest, 0, _TRIPLET_DEPTH, _TRIPLET_ANCHORS)[task::_N_TASKS]:
            anchors, weights = spread_over(forest, *block, _TRIPLET_ANCHORS, rng.random())
            centres = forest.points[anchors]
            (j, w_j), (k, w_k) = (
                draw(field.space, forest, 0, centres, law, n_partners, u) for u in rng.random(2)
            )
            others = pack(forest.points[k], w_k, np.array([0, len(k)]))
            _count_triplets(
                field.space, grid, centres, weights, forest.points[j], w_j, others, counts
            )
        return counts

    either_order = spread(count, _N_TASKS, sum).reshape(-1, n_chi) * forest.unit[0] ** 3
    rrr = np.zeros((n_r, n_r, n_chi))
    rrr[np.tril_indices(n_r)] = either_order
    return (rrr + rrr.transpose(1, 0, 2)) / 2


def _blocks(forest: Forest, tracer: int, depth: int, size: int) -> np.ndarray:
    """Halve a tracer's points as its tree does, until runs have `size`: (n, 2) starts and stops."""
    root = forest.nodes[forest.roots[tracer]]
    bounds = np.array([root["start"], root["stop"]], np.int64)
    while len(bounds) <= 2**depth and np.diff(bounds).max() > size:
        bounds = np.union1d(bounds, (bounds[1:] + bounds[:-1]) // 2)
    return np.column_stack([bounds[:-1], bounds[1:]])


@jit
def _count_pairs(
    field: Field,
    tracers: tuple[int, int],
    grid: Grid,
    anchors: np.ndarray,
    weights: np.ndarray,
    regions: np.ndarray,
    partners: Clouds,
    counts: np.ndarray,
) -> None:
    queue, clouds = make_queue(partners), Clouds(partners.lanes.copy(), partners.starts)
    for i in range(len(anchors)):
        for power in range(len(counts)):  # of ξ
            if power:
                _correlate(field, tracers, row(anchors, i), partners, clouds)
            size = queue_pairs(
                field.space, grid, row(anchors, i), clouds if power else partners, 0, queue
            )
            for p in range(size):
                counts[power, regions[i], queue.cell[p]] += weights[i] * queue.weight[p]


@inline
def _correlate(
    field: Field, tracers: tuple[int, int], anchor: Vector, partners: Clouds, result: Clouds
) -> None:
    for v in range(partners.starts[1]):
        point, weight = vector(partners, v)
        xi = correlation(field, tracers[0], tracers[1], anchor, point)
        store(result.lanes, (4 * v + 3) * WIDTH, weight * xi)


@jit
def _count_triplets(
    space: Space,
    grid: Grid,
    anchors: np.ndarray,
    weights: np.ndarray,
    partners: np.ndarray,
    partner_weights: np.ndarray,
    others: Clouds,
    counts: np.ndarray,
) -> None:
    queue = make_queue(others)
    for j in range(len(partners)):
        for i in range(len(anchors)):
            size = queue_triangles(
                space, grid, row(anchors, i), row(partners, j), others, 0, False, queue
            )
            for p in range(size):
                counts[queue.cell[p]] += weights[i] * partner_weights[j] * queue.weight[p]
