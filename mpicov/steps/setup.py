"""What every rank needs before it can sample: the sorted randoms, their counts and the tuning."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.team import OnRoot, Team
from mpicov.sampling.core.survey import SampledSurvey, build_survey
from mpicov.sampling.sampler import compile_sampler, count_randoms
from mpicov.steps import compiling
from mpicov.steps.counting import TeamWorkers
from mpicov.steps.display import Display
from mpicov.survey.catalogue import Catalogue, Tracer

if TYPE_CHECKING:
    from mpicov.steps.counts_cache import CountsCache


def share_survey(cache: "OnRoot[CountsCache]", statistics: Statistics) -> SampledSurvey:
    """Return the root's randoms, sorted into trees, and its ξ, in memory that a node shares."""
    with compiling.meanwhile(cache.team, partial(compile_sampler, statistics)):
        survey = cache.value and _sorted_survey(cache.value)
    return cache.team.share(survey)


def _sorted_survey(cache: "CountsCache") -> SampledSurvey:
    inputs = cache.inputs
    size = sum(len(tracer.randoms) for tracer in inputs.tracers)
    cache.display.note("preparing", f"{size:,} randoms")
    return build_survey(inputs.tracers, inputs.correlations, box=inputs.box)


def count_job_rrr(cache: "OnRoot[CountsCache]") -> np.ndarray:
    """Return `count_rrr` of the root's job, which must have a 3PCF."""
    three_point, box = cache.ask(lambda own: (own.inputs.statistics.three_point, own.inputs.box))
    assert three_point
    tracer = cache.do(lambda own: own.inputs.tracers[0]).value
    display = cache.value.display if cache.value else Display()
    return count_rrr(cache.team, tracer, three_point, box, display)


def count_rrr(
    team: Team,
    tracer: Tracer | None,
    three_point: ThreePoint,
    box: np.ndarray | None,
    display: Display,
) -> np.ndarray:
    """Return the RRR that a run's set-up would find for the root's tracer, without that set-up."""
    own, survey = Team(team.comm), None  # It frees its own shared memory, and not the team's.
    with compiling.meanwhile(own, partial(_compile_rrr, three_point)):
        if own.is_root and tracer:
            survey = build_survey([replace(tracer, shifted=None)], {}, box=box)
    survey, spread = own.share(survey), TeamWorkers(own, display).spread
    rrr = count_randoms(survey, Statistics(1, None, three_point), spread=spread)["rrr"]
    own.release()
    return rrr


def _compile_rrr(three_point: ThreePoint) -> None:
    toy = Tracer("toy", Catalogue(np.eye(3), np.ones(3)), 3)
    count_randoms(
        build_survey([toy], {}),
        Statistics(1, None, replace(three_point, edges=np.array([1.0, 2.0]), correction=1)),
    )
