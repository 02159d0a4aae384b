"""The pair counts of a whole job. Every rank calls `count_survey`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpicov.estimators.binning import TwoPoint, tracer_pairs
from mpicov.measure.pairs import PairCounter, pair_splits, whole_reach
from mpicov.measure.plan import Plan, plan_measurement
from mpicov.measure.table import SMALL_SCALES
from mpicov.parallel.workers import ALONE, Workers
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts

__all__ = ["Plan", "count_survey", "counts_key", "plan_measurement", "whole_key"]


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
        pair = tracers[i], tracers[j]
        counts[i, j] = counter.count(*pair, plan.bins, whole_below=plan.whole_below)
        if plan.table_bins:
            uncut = counter.count(*pair, plan.table_bins)
            counts[i, j] = replace(counts[i, j], uncut=replace(uncut, regions={}))
        if plan.close_bins:  # Corrfunc has only even bins of π
            close = replace(counter, engine="mpicov").count_close(*pair, plan.close_bins)
            counts[i, j] = replace(counts[i, j], close=close)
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
    if plan.close_bins:
        key += (plan.close_bins,)
    return key + whole_key(plan.two_point if plan.whole_below else None, tracers)


def whole_key(two_point: TwoPoint | None, tracers: Sequence[Tracer]) -> tuple:
    """Return how far RR is counted whole, if earlier releases gave another vector there.

    They split RR at every scale, and did not pool the sparse cells of short bins.
    """
    is_split = any(pair_splits(t, t, shifted=s) > 1 for t in tracers for s in (False, True))
    differs = two_point and (is_split or two_point.edges[1] < SMALL_SCALES)
    reach = whole_reach(two_point.edges) if two_point and differs else 0
    return (reach,) if reach else ()


def _pairs_with_data(tracers: Sequence[Tracer]) -> list[tuple[int, int]]:
    pairs = tracer_pairs(len(tracers))
    return [pair for pair in pairs if all(tracers[t].data is not None for t in pair)]
