"""The steps of a run. Every rank takes them all, but only the root has the request and the files.

The other ranks have None for the request, the ledger and the store, and never import them.
"""

import time
from typing import TYPE_CHECKING

import numpy as np

from mpicov.estimators.binning import Statistics
from mpicov.parallel.loop import check_memory, choose_n_samples, sample
from mpicov.parallel.team import Team
from mpicov.sampling.field import Field, build_field
from mpicov.sampling.sampler import Sampler, compile_sampler, count_randoms, prepare
from mpicov.steps.measurement import count_pairs, measure_triplets
from mpicov.steps.request import Request, from_root, on_root

if TYPE_CHECKING:
    from mpicov.inputs.problem import Problem
    from mpicov.results.result import Result
    from mpicov.steps.ledger import Ledger


def run(team: Team, request: Request) -> tuple["Result", bool]:
    """Compute, resume or extend a covariance. Return it on the root, and whether a signal came."""
    started = time.process_time()
    ledger = on_root(team, lambda: _open_ledger(request))
    statistics, seed = from_root(team, lambda: (ledger.result.statistics, request.job.seed))

    size = statistics.flat_size()
    n_samples = from_root(team, lambda: ledger.n_samples) or choose_n_samples(team, size)
    check_memory(team, n_samples, size)
    team.on_root(lambda: ledger.announce(team.size))

    sampler = _set_up(team, ledger, statistics)
    setup_seconds = sum(team.gather(time.process_time() - started))

    tally, interrupted = sample(
        team,
        lambda index: sampler.batch(seed, index),
        team.on_root(lambda: ledger.start_sampling(n_samples, size, setup_seconds)),
        from_root(team, lambda: ledger.stop),
        noise=lambda tally: ledger.noise(tally),
        checkpoint=lambda tally: ledger.checkpoint(tally),
        report=lambda progress: request.display.sampled(progress),
        checkpoint_seconds=team.on_root(lambda: request.job.checkpoint_seconds),
    )
    team.release()
    return on_root(team, lambda: ledger.close(tally, interrupted=interrupted)), interrupted


def _set_up(team: Team, ledger: "Ledger", statistics: Statistics) -> Sampler:
    """Measure ξ, share the randoms, and count them, unless an earlier run has done so."""
    store = on_root(team, lambda: ledger.store)
    count_pairs(team, store)
    field = _share_field(team, on_root(team, lambda: store.problem))
    team.compile_once(lambda: compile_sampler(statistics))
    setup = from_root(team, lambda: ledger.result.setup)
    if not setup:
        rr = from_root(team, lambda: store.problem.rr)
        setup = prepare(field, statistics, spread=team.spread, rr=rr)
        if not from_root(team, lambda: store.recall_triplets()):
            measure_triplets(team, store, setup)
        team.on_root(lambda: ledger.keep_setup(setup))
    return Sampler(field, statistics, setup)


def measure(team: Team, request: Request) -> np.ndarray:
    """Measure the data vector alone, and return it on the root."""
    if team.is_root:
        from mpicov.steps.vector import close_measurement, open_measurement

    store = on_root(team, lambda: open_measurement(request))
    count_pairs(team, store)
    if not from_root(team, lambda: store.recall_triplets()):
        field = _share_field(team, on_root(team, lambda: store.problem))
        statistics = from_root(team, lambda: store.three_point_only)
        measure_triplets(team, store, count_randoms(field, statistics, spread=team.spread))
        team.release()
    return on_root(team, lambda: close_measurement(request, store))


def _open_ledger(request: Request) -> "Ledger":
    from mpicov.steps.ledger import Ledger

    return Ledger(request)


def _share_field(team: Team, problem: "Problem") -> Field:
    return team.share(
        on_root(team, lambda: build_field(problem.tracers, problem.correlations, box=problem.box))
    )
