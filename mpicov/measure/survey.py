"""Everything that a job with `data` measures. Every rank calls these functions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.measure.blocks import Report
from mpicov.measure.pairs import PairCounter, pair_splits
from mpicov.measure.plan import Plan, plan_measurement
from mpicov.measure.vectors import jackknife_covariance, two_point_vector
from mpicov.parallel.spread import Spread, serial
from mpicov.parallel.workers import ALONE, Workers
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts

__all__ = ["Plan", "count_survey", "counts_key", "measure", "plan_measurement"]


def count_survey(
    tracers: Sequence[Tracer],
    plan: Plan,
    *,
    box: np.ndarray | None = None,
    n_regions: int = 0,
    engine: str = "mpicov",
    workers: Workers = ALONE,
    spread: Spread = serial,
    report: Report | None = None,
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


def measure(
    tracers: Sequence[Tracer],
    statistics: Statistics,
    counts: Sequence[PairCounts],
    setup: Mapping[str, np.ndarray],
    *,
    box: np.ndarray | None = None,
    spread: Spread = serial,
    report: Report | None = None,
) -> dict[str, np.ndarray]:
    """Return the data "vector" in row order and, with regions, its "jackknife_covariance".

    Parameters
    ----------
    counts : sequence of PairCounts
        One for each pair of tracers, from `Plan.binned`. Empty without a 2PCF.
    setup : mapping
        The sampler's random counts. Only the 3PCF reads them.
    """
    measured, parts = {}, []
    if two_point := statistics.two_point:
        parts.append(two_point_vector(counts, two_point, tracers))
        if statistics.n_regions:
            measured["jackknife_covariance"] = jackknife_covariance(counts, two_point, tracers)
    if three_point := statistics.three_point:
        from mpicov.measure.triplets import three_point_vector  # imports numba

        rrr = setup.get("rrr")
        parts.append(
            three_point_vector(tracers[0], three_point, rrr, box=box, spread=spread, report=report)
        )
    return measured | {"vector": np.concatenate(parts)}
