"""Measuring a job's data on all ranks, unless the root has the outcome on disk already."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpicov.measure.blocks import Report
from mpicov.measure.survey import count_survey, measure
from mpicov.parallel.team import Team
from mpicov.steps.request import from_root
from mpicov.survey.catalogue import Tracer

if TYPE_CHECKING:
    from mpicov.steps.counts_cache import CountsCache


def count_pairs(team: Team, cache: "CountsCache") -> None:
    """Give the root's problem the tables of ξ and the pair counts that come from its data."""
    if from_root(team, lambda: cache.recall_counts()):
        return
    plan, box, statistics = from_root(
        team, lambda: (cache.plan, cache.inputs.box, cache.inputs.statistics)
    )
    assert plan
    with _shared_tracers(team, cache) as tracers:
        counts = count_survey(
            tracers,
            plan,
            box=box,
            n_regions=statistics.n_regions,
            spread=team.spread,
            report=_report(team, cache, "counting pairs"),
        )
    team.on_root(lambda: cache.keep_counts(counts))


def measure_triplets(team: Team, cache: "CountsCache", setup: Mapping[str, np.ndarray]) -> None:
    """Give the root the 3PCF of its data, under the kernel that `setup` fixes."""
    three_point_only, box = from_root(team, lambda: (cache.three_point_only, cache.inputs.box))
    with _shared_tracers(team, cache) as tracers:
        report = _report(team, cache, "counting triplets")
        measured = measure(
            tracers, three_point_only, [], setup, box=box, spread=team.spread, report=report
        )
    team.on_root(lambda: cache.keep_triplets(measured["vector"]))


@contextmanager
def _shared_tracers(team: Team, cache: "CountsCache") -> Iterator[list[Tracer]]:
    """Lend the catalogues to every rank, in memory that is freed before sampling starts."""
    lender = Team(team.comm)
    yield lender.share(team.on_root(lambda: cache.inputs.tracers))
    lender.release()


def _report(team: Team, cache: "CountsCache", step: str) -> Report | None:
    return partial(cache.display.counted, step) if team.is_root else None
