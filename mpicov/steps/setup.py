"""What every rank needs before it can sample: the sorted randoms, their counts and the tuning."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mpicov import jit
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.integrals.joining import Joiner, box_counts, is_exact, n_integrated, with_integrals
from mpicov.integrals.plan import make_plan
from mpicov.parallel.team import OnRoot
from mpicov.sampling.core.setup import is_tuned
from mpicov.sampling.core.survey import SampledSurvey, build_survey
from mpicov.sampling.sampler import Sampler, compile_sampler, count_randoms, prepare
from mpicov.steps.compiling import Rehearsal
from mpicov.steps.counting import TeamWorkers
from mpicov.steps.display import Display
from mpicov.survey.catalogue import Tracer

if TYPE_CHECKING:
    from mpicov.inputs.reading import Inputs
    from mpicov.steps.counts_cache import CountsCache

Setup = dict[str, np.ndarray]


def set_up(
    inputs: "OnRoot[Inputs]", statistics: Statistics, setup: Setup, display: Display
) -> tuple[Setup, SampledSurvey | None]:
    """Add what an earlier run's set-up lacks, which is all if it is empty.

    Also return the root's sorted randoms, shared on each node, unless there is nothing to sample.
    """
    workers = TeamWorkers(inputs.team, display)
    if not setup:
        plan = inputs.do(lambda own: make_plan(statistics, own.tracers, own.correlations, own.box))
        rr = inputs.ask(lambda own: own.rr)
        setup = plan.ask(lambda p: with_integrals(p, box_counts(p, rr)) if p and p.is_whole else {})
    if is_exact(setup, statistics):
        return setup, None
    survey = _share_survey(inputs, statistics, display)
    if not setup:
        counts = count_randoms(survey, statistics, workers=workers, rr=rr)
        setup = plan.ask(lambda own: with_integrals(own, counts) if own else counts)
    if is_exact(setup, statistics):
        return setup, None
    if not is_tuned(setup):  # An earlier release's counts fix the kernels, and so they stay.
        setup = prepare(
            survey, statistics, workers=workers, counts=setup, first_bin=n_integrated(setup)
        )
    return setup, survey


def make_batches(
    survey: SampledSurvey | None, statistics: Statistics, setup: Setup, seed: int
) -> Callable[[int], np.ndarray]:
    """Return the function that gives the batch of an index, with any integrated rows."""
    sampler = survey and Sampler(survey, statistics, setup)
    joiner = Joiner(statistics, setup) if n_integrated(setup) else None

    def batch(index: int) -> np.ndarray:
        flat = sampler.batch(seed, index) if sampler else np.zeros(statistics.flat_size())
        return joiner(flat) if joiner else flat

    return batch


def _share_survey(
    inputs: "OnRoot[Inputs]", statistics: Statistics, display: Display
) -> SampledSurvey:
    def build(own: "Inputs") -> SampledSurvey:
        size = sum(len(tracer.randoms) for tracer in own.tracers)
        display.note("preparing", f"{size:,} randoms")
        return build_survey(own.tracers, own.correlations, box=own.box)

    team, compiled = inputs.team, []
    with jit.before_compiling(lambda: compiled.append(True)):
        survey = team.share(inputs.do(build).value)
    if team.size > 1 and team.any(bool(compiled)):  # a first run, so the rest is missing too
        compile_sampler(statistics, Rehearsal())
    return survey


def count_job_rrr(cache: "OnRoot[CountsCache]") -> np.ndarray:
    """Return `count_rrr` of the root's job, which must have a 3PCF."""
    three_point, box = cache.ask(lambda own: (own.inputs.statistics.three_point, own.inputs.box))
    assert three_point
    display = cache.value.display if cache.value else Display()
    return count_rrr(cache.do(lambda own: own.inputs.tracers[0]), three_point, box, display)


def count_rrr(
    tracer: OnRoot[Tracer], three_point: ThreePoint, box: np.ndarray | None, display: Display
) -> np.ndarray:
    """Return the RRR that a run's set-up would find for a tracer, without that set-up."""
    workers = TeamWorkers(tracer.team, display)  # It frees its own shared memory, not the team's.
    survey = workers.team.share(
        tracer.do(lambda own: build_survey([replace(own, shifted=None)], {}, box=box)).value
    )
    rrr = count_randoms(survey, Statistics(1, None, three_point), workers=workers)["rrr"]
    workers.team.release()
    return rrr
