"""RR and RRR, by the sampler's own draws. They are exact for small catalogues.

Their noise is common to all samples, so N_eff does not see it; the budgets keep it well below.
The seeds are fixed, so that Φ depends on the survey alone.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators import three_point, two_point
from mpicov.estimators.binning import ThreePoint, TwoPoint, shell_volumes, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.spread import Spread, serial
from mpicov.sampling.core import profiles
from mpicov.sampling.core.survey import SampledSurvey
from mpicov.sampling.core.tables import Grid, pair_grid
from mpicov.sampling.pairs.bands import Band, find_bands
from mpicov.sampling.pairs.histograms import Weighting, add_pairs
from mpicov.sampling.pairs.neighbours import Blocks
from mpicov.sampling.random_counts.loops import Budget, add_triplets, halve
from mpicov.sampling.random_counts.poles import N_ANCHORS, pole_counts
from mpicov.simd.geometry import make_shells
from mpicov.survey.tree import Forest

FITTED_CHI_BINS = 200
SEED = 0

TRIPLETS = Budget(n_blocks=2**13, n_anchors=4, n_partners=256)

_N_TASKS = 16
_PAIR_BLOCKS, _PAIR_ANCHORS = 2**13, 16
_PAIR_PARTNERS = 4096  # shared among the bands
_ENOUGH_PAIRS = 1e6  # in a radial bin, for a Poisson noise of 0.1%
_FEW_RANDOMS = 2**14  # so few have all their pairs counted


def count_randoms(
    survey: SampledSurvey,
    statistics: Statistics,
    *,
    spread: Spread = serial,
    rr: Sequence[np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Return the weighted counts of ordered pairs and triples, in galaxy units.

    "rr" is (n_pairs, n_r, n_mu) over [0, 1], and "rrr" is (n_r, n_r, n_chi) over [-1, 1], or
    (n_r, n_r, `counted_poles`). With a jackknife, "region_rr" and "region_xi" hold RR and ξ RR
    with a region axis after the first. `rr` gives each tracer pair's RR, divided by its total pair
    weight, in place of a new count.
    """
    counts: dict[str, np.ndarray] = {}
    if statistics.two_point:
        counts |= _two_point_counts(survey, statistics.two_point, statistics.n_regions, spread, rr)
    if statistics.three_point:
        counts["rrr"] = _triplet_counts(survey, statistics.three_point, spread)
    return counts


def _two_point_counts(
    survey: SampledSurvey,
    binning: TwoPoint,
    n_regions: int,
    spread: Spread,
    given: Sequence[np.ndarray] | None,
) -> dict[str, np.ndarray]:
    pairs = tracer_pairs(len(survey.xi))
    n_mu = two_point.mu_cells(binning) if given is None else given[0].shape[1]
    if n_mu % (binning.mu_bins or 1):
        raise InputError(
            f"two_point.mu_bins: the {n_mu} mu bins of RR do not split into {binning.mu_bins}"
        )

    def count(forest: Forest, regions: int) -> np.ndarray:
        counted = survey._replace(forest=forest)
        return np.array([_pairs(counted, pair, binning, n_mu, regions, spread) for pair in pairs])

    counts = {}
    if n_regions:
        counts["region_rr"], counts["region_xi"] = count(survey.forest, n_regions).swapaxes(0, 1)
    if given is None and survey.space.periodic:
        given = [two_point.cell_volumes(binning, n_mu) / _box_volume(survey)]
    if given is not None:
        totals = _total_weights(survey.reference)
        counts["rr"] = np.array([totals[a] * totals[b] for a, b in pairs])[:, None, None] * given
    elif n_regions and not survey.reconstructed:
        counts["rr"] = counts["region_rr"].sum(axis=1)
    else:
        counts["rr"] = count(survey.reference, 0)[:, 0, 0]
    return counts


def _pairs(
    survey: SampledSurvey,
    pair: tuple[int, int],
    binning: TwoPoint,
    n_mu: int,
    n_regions: int,
    spread: Spread,
) -> np.ndarray:
    """Return RR and, if split by region, ξ RR: (1 or 2, n_regions or 1, n_r, n_mu)."""
    forest, (first, second) = survey.forest, pair
    # A pair gives half its weight to each point's region, so both tracers take a turn as anchor.
    orders = sorted({pair, (second, first)}) if n_regions else [pair]

    n_r, classes = len(binning.edges) - 1, np.arange(n_regions)
    weightings = [Weighting(plain=1.0, linked=0.0, squared=False, classes=classes)]
    if n_regions:
        weightings.append(Weighting(plain=0.0, linked=1.0, squared=False, classes=classes))
    bands = [band for tracers in orders for band in find_bands(forest, tracers, binning)]
    drawn = [_blocks(band, (band.bins.stop - band.bins.start) / n_r) for band in bands]

    def task(number: int) -> np.ndarray:
        counts = np.zeros((len(weightings), n_regions or 1, n_r, n_mu))
        for (k, band), (power, weighting) in product(enumerate(bands), enumerate(weightings)):
            rng, own = np.random.default_rng([SEED, number, k]), counts[power, :, band.bins]
            bounds, weights = (np.array_split(array, _N_TASKS)[number] for array in drawn[k][:2])
            blocks = drawn[k]._replace(bounds=bounds, weights=weights)
            if weighting.linked and _sizes(forest).max() > _FEW_RANDOMS:  # it is a small term
                blocks = blocks._replace(n_partners=blocks.n_partners // 4)
            grid, sums = pair_grid(band.binning, n_mu), np.zeros((1, len(own), own[0].size, 1))
            add_pairs(survey, band.tracers, grid, blocks, weighting, rng, sums)
            own += sums.reshape(own.shape)
        return counts

    return forest.unit[first] * forest.unit[second] / len(orders) * spread(task, _N_TASKS, sum)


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


def _triplet_counts(survey: SampledSurvey, binning: ThreePoint, spread: Spread) -> np.ndarray:
    forest, n_r = survey.reference, len(binning.edges) - 1
    n_chi = binning.chi_bins or FITTED_CHI_BINS
    if survey.space.periodic:
        shares = shell_volumes(binning.edges) / _box_volume(survey)
        shape = np.full(n_chi, 1 / n_chi)
        if binning.poles:
            shape = np.eye(len(three_point.counted_poles(binning)))[0]
        return _total_weights(forest)[0] ** 3 * np.outer(shares, shares)[..., None] * shape
    if binning.poles:
        runs = halve(forest, 0, TRIPLETS._replace(n_anchors=N_ANCHORS))

        def poles(number: int) -> np.ndarray:
            rng = np.random.default_rng([SEED, number])
            return pole_counts(survey, binning, runs[number::_N_TASKS].copy(), rng)

        return forest.unit[0] ** 3 * spread(poles, _N_TASKS, sum)
    profile, grid = (
        profiles.falling(profiles.bin_profile(binning.edges)),
        Grid(make_shells(binning.edges), n_chi),
    )
    # Without a fit, RRR only weights one part of a survey against another.
    budget = TRIPLETS if three_point.needs_counts(binning) else TRIPLETS._replace(n_partners=64)
    blocks = halve(forest, 0, budget)

    def task(number: int) -> np.ndarray:
        rng, counts = np.random.default_rng([SEED, number]), np.zeros(n_r * (n_r + 1) // 2 * n_chi)
        add_triplets(
            survey.space,
            forest,
            grid,
            profile,
            budget,
            blocks[number::_N_TASKS].copy(),
            rng,
            counts,
        )
        return counts

    either_order = np.zeros((n_r, n_r, n_chi))
    either_order[np.tril_indices(n_r)] = spread(task, _N_TASKS, sum).reshape(-1, n_chi)
    return forest.unit[0] ** 3 * (either_order + either_order.transpose(1, 0, 2)) / 2


def _sizes(forest: Forest) -> np.ndarray:
    roots = forest.nodes[forest.roots[:-1]]
    return roots["stop"] - roots["start"]


def _total_weights(forest: Forest) -> np.ndarray:
    return forest.galaxies_per_random * forest.unit * _sizes(forest)


def _box_volume(survey: SampledSurvey) -> float:
    return float(np.prod(survey.space.box[0], dtype=float))
