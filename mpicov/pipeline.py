"""The steps of a run. Every rank takes them all, but only the root has the request and the files.

The other ranks have None for the request, the state and the cache, and never import them.
"""

import time
from typing import TYPE_CHECKING

import numpy as np

from mpicov.estimators.statistics import Statistics
from mpicov.parallel.loop import check_memory, choose_n_samples, sample
from mpicov.parallel.team import Team
from mpicov.sampling.drawing.survey import SampledSurvey, build_survey
from mpicov.sampling.sampler import Sampler, compile_sampler, count_randoms, prepare
from mpicov.steps.measurement import count_pairs, measure_triplets
from mpicov.steps.request import Request, from_root, on_root

if TYPE_CHECKING:
    from mpicov.inputs.reading import Inputs
    from mpicov.results.result import Result
    from mpicov.steps.run_state import RunState


def run(team: Team, request: Request) -> tuple["Result", bool]:
    """Compute, resume or extend a covariance. Return it on the root, and whether a signal came."""
    started = time.process_time()
    state = on_root(team, lambda: _open_state(request))
    statistics, seed = from_root(team, lambda: (state.result.statistics, request.job.seed))

    size = statistics.flat_size()
    n_samples = from_root(team, lambda: state.n_samples) or choose_n_samples(team, size)
    check_memory(team, n_samples, size)
    team.on_root(lambda: state.announce(team.size))

    sampler = _set_up(team, state, statistics)
    setup_seconds = sum(team.gather(time.process_time() - started))

    tally, interrupted = sample(
        team,
        lambda index: sampler.batch(seed, index),
        team.on_root(lambda: state.start_sampling(n_samples, size, setup_seconds)),
        from_root(team, lambda: state.stop),
        noise=lambda tally: state.noise(tally),
        checkpoint=lambda tally: state.checkpoint(tally),
        report=lambda progress: request.display.sampled(progress),
        checkpoint_seconds=team.on_root(lambda: request.job.checkpoint_seconds),
    )
    team.release()
    return on_root(team, lambda: state.close(tally, interrupted=interrupted)), interrupted


def _set_up(team: Team, state: "RunState", statistics: Statistics) -> Sampler:
    """Measure ξ, share the randoms, and count them, unless an earlier run has done so."""
    cache = on_root(team, lambda: state.cache)
    count_pairs(team, cache)
    survey = _share_survey(team, on_root(team, lambda: cache.inputs))
    team.compile_once(lambda: compile_sampler(statistics))
    setup = from_root(team, lambda: state.result.setup)
    if not setup:
        rr = from_root(team, lambda: cache.inputs.rr)
        setup = prepare(survey, statistics, spread=team.spread, rr=rr)
        if not from_root(team, lambda: cache.recall_triplets()):
            measure_triplets(team, cache, setup)
        team.on_root(lambda: state.keep_setup(setup))
    return Sampler(survey, statistics, setup)


def measure(team: Team, request: Request) -> np.ndarray:
    """Measure the data vector alone, and return it on the root."""
    if team.is_root:
        from mpicov.steps.vector import close_measurement, open_measurement

    cache = on_root(team, lambda: open_measurement(request))
    count_pairs(team, cache)
    if not from_root(team, lambda: cache.recall_triplets()):
        survey = _share_survey(team, on_root(team, lambda: cache.inputs))
        statistics = from_root(team, lambda: cache.three_point_only)
        measure_triplets(team, cache, count_randoms(survey, statistics, spread=team.spread))
        team.release()
    return on_root(team, lambda: close_measurement(request, cache))


def _open_state(request: Request) -> "RunState":
    from mpicov.steps.run_state import RunState

    return RunState(request)


def _share_survey(team: Team, inputs: "Inputs") -> SampledSurvey:
    return team.share(
        on_root(team, lambda: build_survey(inputs.tracers, inputs.correlations, box=inputs.box))
    )
