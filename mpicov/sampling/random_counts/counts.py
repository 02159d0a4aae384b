"""RR and RRR, by the sampler's own draws. They are exact for small catalogues.

Their noise is common to all samples, so N_eff does not see it; the budgets keep it well below.
The seeds are fixed, so that Φ depends on the survey alone.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators import three_point, two_point
from mpicov.estimators.binning import ThreePoint, TwoPoint, shell_volumes, tracer_pairs
from mpicov.estimators.sparse_cells import pooled_rr
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.workers import ALONE, Workers
from mpicov.sampling.core import profiles
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.sampling.core.tables import pair_grid
from mpicov.sampling.pairs.bands import Band, find_bands
from mpicov.sampling.pairs.histograms import Weighting, add_pairs
from mpicov.sampling.pairs.neighbours import Blocks
from mpicov.sampling.random_counts.loops import FITTED_CHI_BINS, Draws, chi_counts
from mpicov.sampling.random_counts.poles import pole_counts
from mpicov.survey.tree import Forest

SEED = 0
RRR_VERSION = 2  # raise this when RRR is drawn differently: stored mocks were measured with it

_MOST_TASKS, _BLOCKS_PER_TASK = 256, 32
_MOST_NUMBERS = 2**24  # that the tasks of one count send back in all
_TRIPLET_BLOCKS, _TRIPLET_ANCHORS, _TRIPLET_PARTNERS = 2**13, 4, 256
_PAIR_BLOCKS, _PAIR_ANCHORS = 2**13, 16
_PAIR_PARTNERS = 4096  # shared among the bands
_ENOUGH_PAIRS = 1e6  # in a radial bin, for a Poisson noise of 0.1%
_FEW_RANDOMS = 2**14  # so few have all their pairs counted


_Pick = Callable[[np.ndarray], np.ndarray]


class _Count(NamedTuple):
    """A sum over blocks of randoms. `of(some, rng)` adds up the run of them that `some` picks."""

    of: Callable[[_Pick, np.random.Generator], np.ndarray]
    n_blocks: int
    size: int  # of the sum

    @property
    def n_tasks(self) -> int:
        wanted = min(self.n_blocks // _BLOCKS_PER_TASK, max(_MOST_NUMBERS // self.size, 16))
        return min(max(wanted, 1), _MOST_TASKS)


def count_randoms(
    survey: SampledSurvey,
    statistics: Statistics,
    *,
    workers: Workers = ALONE,
    rr: Sequence[np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Return the weighted counts of ordered pairs and triples, in galaxy units.

    "rr" is (n_pairs, n_r, n_mu) over [0, 1], and "rrr" is (n_r, n_r, n_chi) over [-1, 1], or
    (n_r, n_r, `counted_poles`). With a jackknife, "region_rr" and "region_xi" hold RR and ξ RR
    with a region axis after the first. A large catalogue adds "region_xi_noise".
    `rr` gives each tracer pair's RR, divided by its total pair weight, in place of a new count.
    """
    two, three, n_regions = statistics.two_point, statistics.three_point, statistics.n_regions
    pairs, found = tracer_pairs(len(survey.xi)), {}
    wanted: dict[str, list[_Count]] = {}
    if three and survey.space.periodic:
        found["rrr"] = _box_triplets(survey, three)
    elif three:
        wanted["rrr"] = [_triplets(survey, three)]
    if two:
        n_mu = _mu_cells(two, rr)
        if rr is None and survey.space.periodic:
            rr = [two_point.cell_volumes(two, n_mu) / _box_volume(survey)]
        if n_regions:
            wanted["regions"] = [_pairs(survey, pair, two, n_mu, n_regions) for pair in pairs]
        if rr is not None:
            totals = _total_weights(survey.reference)
            found["rr"] = np.array([totals[a] * totals[b] for a, b in pairs])[:, None, None] * rr
        elif survey.reconstructed or not n_regions:
            unshifted = survey._replace(forest=survey.reference)
            wanted["rr"] = [_pairs(unshifted, pair, two, n_mu, 0) for pair in pairs]
    sums = _add_up(wanted, workers)
    if "rrr" in sums:
        found["rrr"] = sums["rrr"][0]
    if "regions" in sums:
        found["region_rr"], found["region_xi"] = sums["regions"].sum(axis=1).swapaxes(0, 1)
        if two and sums["regions"].shape[1] > 1:
            found["region_xi_noise"] = np.array([_noise(two, own) for own in sums["regions"]])
    if two and rr is None:
        counted = sums["rr"][:, 0, 0, 0] if "rr" in sums else found["region_rr"].sum(axis=1)
        found["rr"] = _pooled(survey.reference, two, counted)
    return found


def _noise(binning: TwoPoint, halves: np.ndarray) -> np.ndarray:
    """Return a draw of the noise in each region's ξ RR, less what its share of RR cancels."""
    by_row = halves.reshape(*halves.shape[:4], binning.angular_bins, -1)
    (rr, xi), (total_rr, total_xi) = by_row[0] - by_row[1], by_row.sum(axis=(0, 2))
    shares = rr.sum(axis=-1) / np.maximum(total_rr.sum(axis=-1), 1e-300)
    return np.reshape(xi - shares[..., None] * total_xi, halves.shape[2:])


def _pooled(forest: Forest, binning: TwoPoint, rr: np.ndarray) -> np.ndarray:
    per_weight = _sizes(forest) / _total_weights(forest)
    n_pairs = (per_weight[a] * per_weight[b] / 2 for a, b in tracer_pairs(len(per_weight)))
    return np.array([pooled_rr(binning, own, n) for own, n in zip(rr, n_pairs, strict=True)])


def _add_up(wanted: dict[str, list[_Count]], workers: Workers) -> dict[str, np.ndarray]:
    """Make all the counts in one stage. They take turns, so that ranks compile unlike code."""
    counts = {(name, k): count for name, own in wanted.items() for k, count in enumerate(own)}
    tasks = sorted(
        (number, key) for key, count in counts.items() for number in range(count.n_tasks)
    )

    def task(index: int) -> np.ndarray:
        number, key = tasks[index]
        n = counts[key].n_tasks

        def some(blocks: np.ndarray) -> np.ndarray:
            return blocks[len(blocks) * number // n : len(blocks) * (number + 1) // n]

        return counts[key].of(some, np.random.default_rng([SEED, number]))

    def combine(parts: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        sums: dict[tuple[str, int], Any] = dict.fromkeys(counts, 0)
        for (_, key), part in zip(tasks, parts, strict=True):
            sums[key] += part
        return {
            name: np.array([sums[name, k] for k in range(len(wanted[name]))]) for name in wanted
        }

    return workers.spread(task, len(tasks), combine) if tasks else {}


def _mu_cells(binning: TwoPoint, given: Sequence[np.ndarray] | None) -> int:
    n_mu = two_point.mu_cells(binning) if given is None else given[0].shape[1]
    if n_mu % (binning.mu_bins or 1):
        raise InputError(
            f"two_point.mu_bins: the {n_mu} mu bins of RR do not split into {binning.mu_bins}"
        )
    return n_mu


def _pairs(
    survey: SampledSurvey, pair: tuple[int, int], binning: TwoPoint, n_mu: int, n_regions: int
) -> _Count:
    """RR and, if split by region, ξ RR: (halves, 1 or 2, n_regions or 1, n_r, n_mu)."""
    forest, (first, second) = survey.forest, pair
    # A pair gives half its weight to each point's region, so both tracers take a turn as anchor.
    orders = sorted({pair, (second, first)}) if n_regions else [pair]

    n_r, classes = len(binning.edges) - 1, np.arange(n_regions)
    weightings = [Weighting(plain=1.0, linked=0.0, squared=False, classes=classes)]
    if n_regions:
        weightings.append(Weighting(plain=0.0, linked=1.0, squared=False, classes=classes))
    bands = [band for tracers in orders for band in find_bands(forest, tracers, binning)]
    drawn = [_blocks(band, (band.bins.stop - band.bins.start) / n_r) for band in bands]
    large = bool(_sizes(forest).max() > _FEW_RANDOMS)
    n_halves = 2 if large and n_regions else 1  # their difference shows the noise
    shape = n_halves, len(weightings), n_regions or 1, n_r, n_mu

    def of(some: _Pick, rng: np.random.Generator) -> np.ndarray:
        counts = np.zeros(shape)
        for (k, band), half, power in product(enumerate(bands), range(n_halves), range(shape[1])):
            own, weighting = counts[half, power, :, band.bins], weightings[power]
            bounds, weights = (some(array)[half::n_halves].copy() for array in drawn[k][:2])
            blocks = drawn[k]._replace(bounds=bounds, weights=weights)
            if weighting.linked and large:  # it is a small term
                blocks = blocks._replace(n_partners=blocks.n_partners // 4)
            grid, sums = pair_grid(band.binning, n_mu), np.zeros((1, len(own), own[0].size, 1))
            add_pairs(survey, band.tracers, grid, blocks, weighting, rng, sums)
            own += sums.reshape(own.shape)
        return forest.unit[first] * forest.unit[second] / len(orders) * counts

    return _Count(of, max(len(blocks.bounds) for blocks in drawn), math.prod(shape))


def _blocks(band: Band, share: float) -> Blocks:
    """Return enough blocks for the band's emptiest bin. It has this share of the radial bins."""
    n_partners = int(_PAIR_PARTNERS * max(share, 0.25))
    if (size := int(_sizes(band.forest).max())) <= _FEW_RANDOMS:
        n_partners = size
    found = band.yields(band.nodes(_PAIR_BLOCKS), _PAIR_ANCHORS, n_partners).pairs
    n_blocks = max(math.ceil(_ENOUGH_PAIRS / max(found.min(), 1e-6)), _PAIR_BLOCKS)
    nodes = band.nodes(n_blocks)
    n_blocks = min(n_blocks, len(nodes))
    u = np.random.default_rng(SEED).random(n_blocks)
    return band.blocks(nodes, np.arange(len(nodes) + 1.0), _PAIR_ANCHORS, n_partners, u)


def _triplets(survey: SampledSurvey, binning: ThreePoint) -> _Count:
    forest, profile = survey.reference, profiles.falling(profiles.bin_profile(binning.edges))
    # Without a fit, RRR only weights one part of a survey against another.
    n_partners = _TRIPLET_PARTNERS if three_point.needs_counts(binning) else 64
    draws, blocks = Draws(profile, _TRIPLET_ANCHORS, n_partners), _halve(forest)
    count = pole_counts if binning.poles else chi_counts

    def of(some: _Pick, rng: np.random.Generator) -> np.ndarray:
        return forest.unit[0] ** 3 * count(survey, binning, draws, some(blocks), rng)

    return _Count(of, len(blocks), len(binning.edges) ** 2 * FITTED_CHI_BINS)


def _box_triplets(survey: SampledSurvey, binning: ThreePoint) -> np.ndarray:
    n_chi, shares = binning.chi_bins or FITTED_CHI_BINS, shell_volumes(binning.edges)
    shape = np.full(n_chi, 1 / n_chi)
    if binning.poles:
        shape = np.eye(len(three_point.counted_poles(binning)))[0]
    scale = _total_weights(survey.reference)[0] ** 3 / _box_volume(survey) ** 2
    return scale * np.outer(shares, shares)[..., None] * shape


def _halve(forest: Forest) -> np.ndarray:
    """Cut the first tracer's points into blocks as its tree does: (n, 2) starts and stops."""
    root = forest.nodes[forest.roots[0]]
    bounds = np.array([root["start"], root["stop"]], np.int64)
    while len(bounds) <= _TRIPLET_BLOCKS and np.diff(bounds).max() > _TRIPLET_ANCHORS:
        bounds = np.union1d(bounds, (bounds[1:] + bounds[:-1]) // 2)
    return np.column_stack([bounds[:-1], bounds[1:]])


def _sizes(forest: Forest) -> np.ndarray:
    roots = forest.nodes[forest.roots[:-1]]
    return roots["stop"] - roots["start"]


def _total_weights(forest: Forest) -> np.ndarray:
    return forest.galaxies_per_random * forest.unit * _sizes(forest)


def _box_volume(survey: SampledSurvey) -> float:
    return float(np.prod(survey.space.box[0], dtype=float))
