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
    from mpicov.steps.store import Store


def count_pairs(team: Team, store: "Store") -> None:
    """Give the root's problem the tables of ξ and the pair counts that come from its data."""
    if from_root(team, lambda: store.recall_counts()):
        return
    plan, box, statistics = from_root(
        team, lambda: (store.plan, store.problem.box, store.problem.statistics)
    )
    assert plan
    with _shared_tracers(team, store) as tracers:
        counts = count_survey(
            tracers,
            plan,
            box=box,
            n_regions=statistics.n_regions,
            spread=team.spread,
            report=_report(team, store, "counting pairs"),
        )
    team.on_root(lambda: store.keep_counts(counts))


def measure_triplets(team: Team, store: "Store", setup: Mapping[str, np.ndarray]) -> None:
    """Give the root the 3PCF of its data, under the kernel that `setup` fixes."""
    three_point_only, box = from_root(team, lambda: (store.three_point_only, store.problem.box))
    with _shared_tracers(team, store) as tracers:
        report = _report(team, store, "counting triplets")
        measured = measure(
            tracers, three_point_only, [], setup, box=box, spread=team.spread, report=report
        )
    team.on_root(lambda: store.keep_triplets(measured["vector"]))


@contextmanager
def _shared_tracers(team: Team, store: "Store") -> Iterator[list[Tracer]]:
    """Lend the catalogues to every rank, in memory that is freed before sampling starts."""
    lender = Team(team.comm)
    yield lender.share(team.on_root(lambda: store.problem.tracers))
    lender.release()


def _report(team: Team, store: "Store", step: str) -> Report | None:
    return partial(store.display.counted, step) if team.is_root else None
