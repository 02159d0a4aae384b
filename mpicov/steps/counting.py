"""Counting a job's pairs and triplets on all ranks, unless the root has them on disk already."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from mpicov.parallel import signals
from mpicov.parallel.loop import run_batches
from mpicov.parallel.team import OnRoot, Team
from mpicov.parallel.workers import Addend, Workers
from mpicov.steps.display import Display

if TYPE_CHECKING:
    from mpicov.steps.counts_cache import CountsCache
    from mpicov.steps.partial_counts import PartialCounts

T = TypeVar("T")
U = TypeVar("U")

# count(tracers, workers=...), which every rank calls.
Counter = Callable[..., T]


class TeamWorkers(Workers):
    """A team's ranks, with the checkpoint that its root keeps. A signal raises `Interrupted`."""

    def __init__(
        self, team: Team, display: Display, checkpoint: "PartialCounts | None" = None
    ) -> None:
        self.team, self.display, self.checkpoint = Team(team.comm), display, checkpoint
        self.stages = 0

    def spread(self, task: Callable[[int], T], n: int, combine: Callable[[Iterable[T]], U]) -> U:
        def shown(results: Iterable[T]) -> Iterator[T]:
            for done, result in enumerate(results, 1):
                self.display.advance("preparing", f"stage {self.stages}, {done} of {n} parts")
                yield result

        self.stages += 1
        return self.team.spread(task, n, lambda results: combine(shown(results)))

    def share(self, name: str, build: Callable[[], T], *, randoms_only: bool = False) -> T:
        self.display.advance("counting", name)
        shared = self.team.share(self.team.on_root(build))
        self.stop_if_signalled()
        return shared

    def add_up(
        self,
        name: str,
        task: Callable[[int], Addend],
        n: int,
        shape: tuple[int, ...],
        *,
        randoms_only: bool = False,
    ) -> np.ndarray:
        # Neighbouring tasks are alike. Shuffled, any run of them takes about the same time.
        order = np.random.default_rng(0).permutation(n)
        control = self.checkpoint.control(name, n, math.prod(shape)) if self.checkpoint else None
        if run_batches(self.team, lambda index: task(int(order[index])), control):
            raise signals.Interrupted
        return self.team.broadcast(control.tally.sums.reshape(shape) if control else None)

    def stop_if_signalled(self) -> None:
        if self.team.any(signals.received()):
            raise signals.Interrupted


@contextmanager
def team_workers(team: Team, checkpoint: "PartialCounts | None") -> Iterator[TeamWorkers]:
    """Yield workers whose shared memory is freed after the block. A signal saves their sums."""
    workers = TeamWorkers(team, checkpoint.display if checkpoint else Display(), checkpoint)
    team.wait()  # as in `run_batches`
    with signals.caught(urgent=False):
        try:
            yield workers
            workers.stop_if_signalled()
        except signals.Interrupted:
            if checkpoint:
                checkpoint.write()
            raise
    workers.team.release()


def count_pairs(cache: "OnRoot[CountsCache]") -> None:
    """Give the root's inputs the tables of ξ and the pair counts that come from its data."""
    if count := cache.ask(lambda own: None if own.recall_counts() else own.pair_counter()):
        counts = count_on_team(cache, count, cache.do(lambda own: own.pairs_checkpoint()).value)
        cache.do(lambda own: own.keep_counts(counts))


def count_on_team(
    cache: "OnRoot[CountsCache]", count: Counter[T], checkpoint: "PartialCounts | None"
) -> T:
    """Return count(the root's tracers) on every rank. The root alone has the checkpoint."""
    try:
        with team_workers(cache.team, checkpoint) as workers:
            tracers = workers.team.share(cache.do(lambda own: own.inputs.tracers).value)
            return count(tracers, workers=workers)
    except signals.Interrupted:
        if checkpoint:
            checkpoint.note_interruption()
        raise
