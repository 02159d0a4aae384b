"""Everything that a job with `data` measures. Every rank calls these functions."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.measure.blocks import Report
from mpicov.measure.pairs import count_pairs
from mpicov.measure.plan import Plan, plan_measurement
from mpicov.measure.vectors import jackknife_covariance, two_point_vector
from mpicov.parallel.spread import Spread, serial
from mpicov.survey.catalogue import Tracer
from mpicov.survey.pair_counts import PairCounts

__all__ = ["Plan", "count_survey", "measure", "plan_measurement"]


def count_survey(
    tracers: Sequence[Tracer],
    plan: Plan,
    *,
    box: np.ndarray | None = None,
    n_regions: int = 0,
    spread: Spread = serial,
    report: Report | None = None,
) -> dict[tuple[int, int], PairCounts]:
    """Count every pair of tracers that both have data, once, in the plan's fine bins.

    `report(done, total)` follows the tasks of each pair in turn.
    """
    return {
        (i, j): count_pairs(
            tracers[i],
            tracers[j],
            plan.r_edges,
            plan.n_mu,
            box=box,
            n_regions=n_regions,
            spread=spread,
            report=report,
        )
        for i, j in tracer_pairs(len(tracers))
        if tracers[i].data is not None and tracers[j].data is not None
    }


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
