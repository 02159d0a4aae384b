"""The pair counts of a whole job. Every rank calls `count_survey`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.measure.pairs import PairCounter, pair_splits
from mpicov.measure.plan import Plan, plan_measurement
from mpicov.parallel.workers import ALONE, Workers
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts

__all__ = ["Plan", "count_survey", "counts_key", "plan_measurement"]


def count_survey(
    tracers: Sequence[Tracer],
    plan: Plan,
    *,
    box: np.ndarray | None = None,
    n_regions: int = 0,
    engine: str = "mpicov",
    workers: Workers = ALONE,
) -> dict[tuple[int, int], PairCounts]:
    """Count every pair of tracers that both have data, in the plan's fine bins."""
    counter, counts = PairCounter(box, n_regions, engine, workers), {}
    for i, j in _pairs_with_data(tracers):
        counts[i, j] = counter.count(tracers[i], tracers[j], plan.bins)
        if plan.table_bins:
            uncut = counter.count(tracers[i], tracers[j], plan.table_bins)
            counts[i, j] = replace(counts[i, j], uncut=replace(uncut, regions={}))
    return counts


def counts_key(plan: Plan, tracers: Sequence[Tracer]) -> tuple:
    """Return what fixes the counts besides the catalogues and the geometry, to name their file.

    Plain bins of (r, μ), with all randoms split alike, keep the name that they have always had.
    """
    bins, pairs = plan.bins, [(tracers[i], tracers[j]) for i, j in _pairs_with_data(tracers)]
    key: tuple = bins.r_edges, bins.n_mu
    if bins.has_cut or bins.pi_edges is not None:
        key += bins, plan.table_bins
    splits = [pair_splits(*pair) for pair in pairs]
    if splits != [pair_splits(*pair, shifted=False) for pair in pairs]:
        key += (splits,)
    return key


def _pairs_with_data(tracers: Sequence[Tracer]) -> list[tuple[int, int]]:
    pairs = tracer_pairs(len(tracers))
    return [pair for pair in pairs if all(tracers[t].data is not None for t in pair)]
