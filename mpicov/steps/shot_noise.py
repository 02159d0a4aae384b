"""What a job's catalogues and counts tell of its true shot noise, and of its galaxies' weights."""

import math

from mpicov.estimators.binning import tracer_pairs
from mpicov.inputs.reading import Inputs
from mpicov.job.schema import Job
from mpicov.measure.pairs import pair_splits
from mpicov.measure.vectors import galaxy_weight
from mpicov.results.shot_noise import ShotNoise
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts


def known_shot_noise(job: Job, inputs: Inputs) -> ShotNoise:
    """Return the factors from the galaxies' own weights, and from the randoms that are counted."""
    tracers, pairs = inputs.tracers, tracer_pairs(len(inputs.tracers))
    randoms, splits = [0.0] * len(tracers), [1] * len(pairs)
    periodic = inputs.box is not None
    if job.has_counts:
        randoms = [_counted_ratio(t, inputs.counts[i, i], periodic) for i, t in enumerate(tracers)]
        splits = [inputs.counts[pair].n_splits or 1 for pair in pairs]
    elif job.two_point and job.has_data:
        # In a box, the counts of unshifted randoms are analytic.
        randoms = [0.0 if periodic and not t.shifted else _ratio(t) for t in tracers]
        splits = [pair_splits(tracers[i], tracers[j]) for i, j in pairs]
    known = tuple(map(_weight_spread, tracers)), tuple(randoms), tuple(splits)
    if not (job.three_point and job.has_data):
        return ShotNoise(*known)
    from mpicov.measure.triplets import triplet_splits  # imports numba

    return ShotNoise(*known, _ratio(tracers[0]), triplet_splits(tracers[0]))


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
