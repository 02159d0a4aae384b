"""The steps of a run, in order. Every rank takes them all.

The root (rank 0) alone has the request, reads and writes the files, and gets the outcome. Its part
is behind `OnRoot`, and the other ranks never import that code. After a signal, each of these
functions saves what is done and raises `Interrupted` on every rank.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast

import numpy as np

from mpicov.parallel.loop import run_batches
from mpicov.parallel.memory import MatrixSize, plan_samples
from mpicov.parallel.signals import Interrupted
from mpicov.parallel.team import OnRoot, Team
from mpicov.steps import compiling
from mpicov.steps.counting import count_pairs
from mpicov.steps.display import Display
from mpicov.steps.mocks.dealing import measure_missing
from mpicov.steps.request import Outline, Request
from mpicov.steps.setup import make_batches, set_up
from mpicov.steps.triplets import measure_triplets

if TYPE_CHECKING:
    from mpicov.results.result import Result
    from mpicov.steps.run_state import RunState


def run(team: Team, request: Request | None) -> "Result | None":
    """Compute, resume or extend a covariance."""
    if team.is_root:
        from mpicov.steps import run_state

    with _started(team, request) as (root, display):
        started = time.process_time()

        # Read the inputs and any earlier result, and see that the sums will fit.
        state = root.do(lambda request: run_state.RunState(request))
        outline = state.ask(lambda own: own.outline())
        size = MatrixSize(outline.statistics.flat_size(), len(outline.statistics.rows()))
        n_samples = plan_samples(team, size, outline.n_samples)
        batch = _prepare(state, outline, display)
        setup_seconds = sum(team.gather(time.process_time() - started))

        # Sample until a target is reached, with checkpoints on the way.
        control = state.do(lambda own: own.start_sampling(n_samples, setup_seconds))
        interrupted = run_batches(team, batch, control.value)
        team.release()
        if interrupted:
            state.do(lambda own: own.note_interruption())
            raise Interrupted

        # Fit α, and write the result.
        return state.do(lambda own: own.finish()).value


def _prepare(
    state: "OnRoot[RunState]", outline: Outline, display: Display
) -> Callable[[int], np.ndarray]:
    # Count the data's pairs, which give ξ unless the job has a table of it.
    cache = state.do(lambda own: own.cache)
    count_pairs(cache)

    # Sort the randoms. Unless an earlier run has: count them, integrate, and tune the sampler.
    inputs = cache.do(lambda own: own.inputs)
    setup, survey = set_up(inputs, outline.statistics, outline.setup, display)
    state.do(lambda own: own.judge_setup(setup))

    # Count the data's triplets, for its 3PCF or for Q.
    if not outline.setup:
        measure_triplets(cache, setup)
    state.do(lambda own: own.keep_setup(setup))
    return make_batches(survey, outline.statistics, setup, outline.seed)


def measure(team: Team, request: Request | None) -> np.ndarray | None:
    """Measure the data vector, without the covariance."""
    if team.is_root:
        from mpicov.steps import vector

    with _started(team, request) as (root, _):
        cache = root.do(lambda request: vector.open_measurement(request))
        count_pairs(cache)
        measure_triplets(cache, None)
        return cache.do(lambda own: vector.write_measurement(cast(Request, request), own)).value


def measure_mocks(team: Team, request: Request | None) -> None:
    """Measure the data vector of every mock, and write them all to one file."""
    if team.is_root:
        from mpicov.steps.mocks import vectors

    with _started(team, request) as (root, display):
        mocks = root.do(lambda request: vectors.MockVectors(request))
        measure_missing(mocks, display)
        mocks.do(lambda own: own.write())


@contextmanager
def _started(team: Team, request: Request | None) -> Iterator[tuple[OnRoot[Request], Display]]:
    """Yield the request, and this rank's display, which also shows any compiling."""
    display = request.display if request else Display()
    n_nodes = sum(team.gather(team.node.is_root))
    ranks = f"{team.size} rank{'s' * (team.size > 1)}" + f" on {n_nodes} nodes" * (n_nodes > 1)
    display.note("starting", f"with {ranks}; reading the inputs")
    with compiling.shown(display):
        yield OnRoot(team, request), display
