"""What a job's catalogues and counts tell of its true shot noise, and of its galaxies' weights."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.pair_noise import Cells, cell_means
from mpicov.estimators.sparse_cells import sparse_bins
from mpicov.estimators.two_point import needs_counts
from mpicov.inputs.correlations import Pair
from mpicov.inputs.reading import Inputs
from mpicov.inputs.shared_galaxies import refuse_shared_galaxies
from mpicov.job.schema import Job
from mpicov.measure.pairs import pair_splits, whole_reach
from mpicov.measure.vectors import galaxy_weight, kernel_rr
from mpicov.results.shot_noise import ShotNoise
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts, splits_of_bins


def known_shot_noise(job: Job, inputs: Inputs) -> ShotNoise:
    """Return the record of the galaxies' weights and of the counted randoms, for a covariance."""
    refuse_shared_galaxies(inputs.tracers)
    return _record(job, inputs)


def pair_noise(job: Job, inputs: Inputs) -> dict[str, np.ndarray]:
    """Return the "pair_noise" of the job's counts, unless they have none but the galaxies' own."""
    known = _record(job, inputs)
    if not (any(known.pair_randoms) or any(counts.variances for counts in inputs.counts.values())):
        return {}
    cells = {pair: _cells(inputs, pair) for pair in inputs.counts}
    blocks = [_pair_noise(known, inputs, pair, own) for pair, own in cells.items()]
    matrices = np.array([block_diag(*each) for each in zip(*blocks, strict=True)])
    # The α¹ term loses c cᵀ / N to the mean density, but the randoms' part of it does not.
    for t, tracer in enumerate(inputs.tracers if job.non_gaussian else ()):
        slopes = np.concatenate([pair.count(t) * own.vector for pair, own in cells.items()])
        matrices[1:] += known.pair_randoms[t] / tracer.n_galaxies * np.outer(slopes, slopes)
    return {"pair_noise": matrices}


def _record(job: Job, inputs: Inputs) -> ShotNoise:
    tracers, pairs = inputs.tracers, tracer_pairs(len(inputs.tracers))
    randoms, splits, whole = [0.0] * len(tracers), [1] * len(pairs), 0.0
    periodic = inputs.box is not None
    if job.has_counts:
        randoms = [_counted_ratio(t, inputs.counts[i, i], periodic) for i, t in enumerate(tracers)]
        splits = [inputs.counts[pair].n_splits or 1 for pair in pairs]
        whole = max(counts.whole_below or 0.0 for counts in inputs.counts.values())
    elif job.two_point and job.has_data:
        # In a box, the counts of unshifted randoms are analytic.
        randoms = [0.0 if periodic and not t.shifted else _ratio(t) for t in tracers]
        splits = [pair_splits(tracers[i], tracers[j]) for i, j in pairs]
        whole = whole_reach(np.array(job.two_point.edges))
    known = ShotNoise(tuple(map(_weight_spread, tracers)), tuple(randoms), tuple(splits))
    known = replace(known, whole_below=whole if max(splits) > 1 else 0.0)
    if not (job.three_point and job.has_data) or job.three_point.counts:
        return known
    from mpicov.measure.triplets import triplet_splits  # imports numba

    return replace(
        known, triplet_randoms=_ratio(tracers[0]), triplet_splits=triplet_splits(tracers[0])
    )


def _cells(inputs: Inputs, pair: Pair) -> Cells:
    two_point = inputs.statistics.two_point
    assert two_point
    rr = kernel_rr(inputs.counts[pair], two_point)
    rr = rr * math.prod(galaxy_weight(inputs.tracers[t]) for t in pair)
    return Cells(two_point, rr, cell_means(inputs.correlations[pair], two_point, rr.shape[1]))


def _pair_noise(known: ShotNoise, inputs: Inputs, pair: Pair, cells: Cells) -> np.ndarray:
    """Return the four matrices for one pair of tracers, which `results.shot_noise` describes."""
    two_point, counts = cells.two_point, inputs.counts[pair]
    (g, h), (r, s) = (np.take(each, pair) for each in (known.galaxies, known.pair_randoms))
    kernel, dd = cells.kernel, g * h * (1 + cells.xi)
    assumed = cells.squares(kernel, dd * known.randoms_factor(pair, 0))
    same_randoms = cells.squares(kernel, dd * _pairwise_factors(counts) + g * s + h * r)
    n_splits = known.pair_splits[list(inputs.counts).index(pair)]
    of_rr = r * s * splits_of_bins(two_point.edges, n_splits, known.whole_below)[:, None]
    pooled = sparse_bins(two_point, counts.totals["RR"], counts.n_random_pairs)
    divides = needs_counts(two_point) and inputs.box is None  # else F holds no counted RR
    counted = same_randoms + cells.squares(kernel - divides * cells.denominator(pooled), of_rr)
    # A region is divided only by its share of RR, which for a multipole or w_p is the radial bin's.
    shares = cells.denominator(np.full(len(pooled), two_point.angular_bins == 1))
    jackknife = same_randoms + cells.squares(kernel - shares, of_rr)
    # With about their true size, the matrices of disjoint regions can be added.
    weights = [galaxy_weight(inputs.tracers[t]) / inputs.tracers[t].n_galaxies for t in pair]
    size = (1 + (pair[0] == pair[1])) * math.prod(weights)
    return size * np.array([assumed, counted, same_randoms, jackknife])


def _pairwise_factors(counts: PairCounts) -> np.ndarray | float:
    """Return DD's variance in each cell, over what it would be without pairwise weights.

    A pair that is seldom observed has a large weight. A cell without pairs takes its radial bin's.
    """
    if not counts.variances:
        return 1.0
    variance, dd = counts.variances["DD"], counts.totals["DD"]
    total, pooled = (each.sum(axis=1, keepdims=True) for each in (dd, variance))
    rows = np.divide(pooled, total, np.ones_like(total), where=total > 0)
    return np.divide(variance, dd, rows * np.ones_like(dd), where=dd > 0)


def weight_ratios(inputs: Inputs) -> dict[str, float]:
    """Return the galaxies' Σ w over the one that their randoms stand for, wherever it is known."""
    ratios = {}
    for index, tracer in enumerate(inputs.tracers):
        counts = inputs.counts.get((index, index))
        if counts and counts.pair_weight:
            ratios[tracer.name] = math.sqrt(counts.pair_weight) / galaxy_weight(tracer)
        elif tracer.data:
            total = float(tracer.data.weights.sum(dtype=float))
            ratios[tracer.name] = total / galaxy_weight(tracer)
    return ratios


def _weight_spread(tracer: Tracer) -> float:
    """Return the galaxies' Σ w² / (Σ w)², over that of as many of the sampled randoms."""
    if tracer.n_effective is None:
        return 1.0
    sampled = tracer.shifted or tracer.randoms
    return tracer.n_galaxies * sampled.n_effective / len(sampled) / tracer.n_effective


def _ratio(tracer: Tracer) -> float:
    return tracer.n_galaxies / len(tracer.shifted or tracer.randoms)


def _counted_ratio(tracer: Tracer, counts: PairCounts, periodic: bool) -> float:
    """Return the galaxies for each random behind counts from a file, or 0 if it does not say."""
    mixed = "DS" if "SS" in counts.totals else "DR"
    analytic = periodic and mixed == "DR" and counts.n_splits is not None  # mpicov's own counts
    n_randoms = 0 if analytic else counts.sizes.get(mixed, (0, 0))[1]
    return tracer.n_galaxies / n_randoms if n_randoms else 0.0
