"""What every rank needs before it can sample: the sorted randoms, their counts and the tuning."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.spread import Spread
from mpicov.parallel.team import Team
from mpicov.sampling.core.survey import SampledSurvey, build_survey
from mpicov.sampling.sampler import compile_sampler, count_randoms
from mpicov.steps import compiling
from mpicov.steps.display import Display
from mpicov.survey.catalogue import Catalogue, Tracer

if TYPE_CHECKING:
    from mpicov.steps.counts_cache import CountsCache


def share_survey(team: Team, cache: "CountsCache | None", statistics: Statistics) -> SampledSurvey:
    """Return the root's randoms, sorted into trees, and its ξ, in memory that a node shares."""
    survey = None
    with compiling.meanwhile(team, partial(compile_sampler, statistics)):
        if cache:
            inputs = cache.inputs
            size = sum(len(tracer.randoms) for tracer in inputs.tracers)
            cache.display.note("preparing", f"{size:,} randoms")
            survey = build_survey(inputs.tracers, inputs.correlations, box=inputs.box)
    return team.share(survey)


def count_job_rrr(team: Team, cache: "CountsCache | None") -> np.ndarray:
    """Return `count_rrr` of the root's job, which must have a 3PCF."""
    inputs = cache.inputs if cache else None
    statistics, box = team.broadcast((inputs.statistics, inputs.box) if inputs else None)
    assert statistics.three_point
    tracer, display = (cache.inputs.tracers[0], cache.display) if cache else (None, Display())
    return count_rrr(team, tracer, statistics.three_point, box, display)


def count_rrr(
    team: Team,
    tracer: Tracer | None,
    three_point: ThreePoint,
    box: np.ndarray | None,
    display: Display,
) -> np.ndarray:
    """Return the RRR that a run's set-up would find for the root's tracer, without that set-up."""
    own, survey = Team(team.comm), None  # It frees its own shared memory, and not the team's.
    with compiling.meanwhile(own, _compile_rrr):
        if own.is_root and tracer:
            survey = build_survey([replace(tracer, shifted=None)], {}, box=box)
    survey, spread = own.share(survey), spread_with_progress(own, display)
    rrr = count_randoms(survey, Statistics(1, None, three_point), spread=spread)["rrr"]
    own.release()
    return rrr


def _compile_rrr() -> None:
    toy = Tracer("toy", Catalogue(np.eye(3), np.ones(3)), 3)
    three_point = ThreePoint(np.array([1.0, 2.0]), (0,), correction=1)
    count_randoms(build_survey([toy], {}), Statistics(1, None, three_point))


def spread_with_progress(team: Team, display: Display) -> Spread:
    """Return the team's `spread`, which also shows each of its calls as a stage of the set-up."""
    stages = count(1)

    def shown(results: Iterable[Any], n: int) -> Iterator[Any]:
        stage = next(stages)
        for done, result in enumerate(results, 1):
            display.advance("preparing", f"stage {stage}, {done} of {n} parts")
            yield result

    def spread(task: Callable[[int], Any], n: int, combine: Callable[[Iterable[Any]], Any]) -> Any:
        return team.spread(task, n, lambda results: combine(shown(results, n)))

    return spread
