"""The steps of a run, in order. Every rank takes them all.

The root (rank 0) alone has the request, reads and writes the files, and gets the outcome. The other
ranks have None in their place, and never import the code behind them. After a signal, each of these
functions saves what is done and raises `Interrupted` on every rank.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpicov.parallel.loop import run_batches
from mpicov.parallel.memory import MatrixSize, check_memory, choose_n_samples
from mpicov.parallel.signals import Interrupted
from mpicov.parallel.team import Team
from mpicov.sampling.sampler import Sampler, prepare
from mpicov.steps import compiling
from mpicov.steps.counting import count_pairs, count_triplets, triplets_are_needed
from mpicov.steps.display import Display
from mpicov.steps.mocks.dealing import measure_missing
from mpicov.steps.request import Request
from mpicov.steps.setup import count_job_rrr, share_survey, spread_with_progress

if TYPE_CHECKING:
    from mpicov.results.result import Result


def run(team: Team, request: Request | None) -> "Result | None":
    """Compute, resume or extend a covariance."""
    if team.is_root:
        from mpicov.steps.run_state import RunState

    with _started(team, request) as display:
        started = time.process_time()

        # Read the inputs and any earlier result, and see that the sums will fit.
        with team.together():
            state = RunState(request) if request else None
        statistics, seed, n_samples, setup = team.broadcast(state.outline() if state else None)
        size = MatrixSize(statistics.flat_size(), len(statistics.rows()))
        n_samples = n_samples or choose_n_samples(team, size)
        check_memory(team, n_samples, size)

        # Count the data's pairs, which give ξ unless the job has a table of it.
        cache = state.cache if state else None
        count_pairs(team, cache)

        # Sort the randoms into trees, of which each node holds one copy.
        survey = share_survey(team, cache, statistics)

        # Unless an earlier run has: count the randoms, tune the sampler, and measure the 3PCF.
        if is_new := not setup:
            rr = team.broadcast(cache.inputs.rr if cache else None)
            setup = prepare(survey, statistics, spread=spread_with_progress(team, display), rr=rr)
        with team.together():
            if state:
                state.judge_setup(setup)
        if is_new and triplets_are_needed(team, cache):
            count_triplets(team, cache, setup["rrr"])
        with team.together():
            if is_new and state:
                state.keep_setup(setup)
        del cache  # and with it the catalogues

        # Sample until a target is reached, with checkpoints on the way.
        sampler = Sampler(survey, statistics, setup)
        setup_seconds = sum(team.gather(time.process_time() - started))
        control = state.start_sampling(n_samples, setup_seconds) if state else None
        interrupted = run_batches(team, partial(sampler.batch, seed), control)
        team.release()
        if interrupted:
            if state:
                state.note_interruption()
            raise Interrupted

        # Fit α, and write the result.
        with team.together():
            return state.finish() if state else None


def measure(team: Team, request: Request | None) -> np.ndarray | None:
    """Measure the data vector, without the covariance."""
    if team.is_root:
        from mpicov.steps.vector import open_measurement, write_measurement

    with _started(team, request):
        with team.together():
            cache = open_measurement(request) if request else None
        count_pairs(team, cache)
        if triplets_are_needed(team, cache):
            count_triplets(team, cache, count_job_rrr(team, cache))
        with team.together():
            return write_measurement(request, cache) if request and cache else None


def measure_mocks(team: Team, request: Request | None) -> None:
    """Measure the data vector of every mock, and write them all to one file."""
    if team.is_root:
        from mpicov.steps.mocks.vectors import MockVectors

    with _started(team, request):
        with team.together():
            vectors = MockVectors(request) if request else None
        measure_missing(team, vectors)
        with team.together():
            if vectors:
                vectors.write()


@contextmanager
def _started(team: Team, request: Request | None) -> Iterator[Display]:
    """Yield this rank's display, which also shows any compiling."""
    display = request.display if request else Display()
    n_nodes = sum(team.gather(team.node.is_root))
    ranks = f"{team.size} rank{'s' * (team.size > 1)}" + f" on {n_nodes} nodes" * (n_nodes > 1)
    display.note("starting", f"with {ranks}; reading the inputs")
    with compiling.shown(team, display):
        yield display
