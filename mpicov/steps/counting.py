"""Counting a job's pairs and triplets on all ranks, unless the root has them on disk already."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from mpicov.errors import InputError
from mpicov.parallel import signals
from mpicov.parallel.loop import run_batches
from mpicov.parallel.team import Team
from mpicov.parallel.workers import ALONE, Addend, Workers
from mpicov.steps import compiling
from mpicov.survey.catalogue import Catalogue, Tracer

if TYPE_CHECKING:
    from mpicov.steps.counts_cache import CountsCache
    from mpicov.steps.partial_counts import PartialCounts

T = TypeVar("T")

# count(tracers, workers=...), which every rank calls.
Counter = Callable[..., T]

_TOY_POINTS = 64


class TeamWorkers(Workers):
    """A team's ranks, with the checkpoint that its root keeps. A signal raises `Interrupted`."""

    def __init__(self, team: Team, checkpoint: "PartialCounts | None") -> None:
        self.team, self.checkpoint = Team(team.comm), checkpoint

    def share(self, name: str, build: Callable[[], T], *, randoms_only: bool = False) -> T:
        if self.checkpoint:
            self.checkpoint.display.advance("counting", name)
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
    workers = TeamWorkers(team, checkpoint)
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


def count_pairs(team: Team, cache: "CountsCache | None") -> None:
    """Give the root's inputs the tables of ξ and the pair counts that come from its data."""
    with team.together():
        count = cache.pair_counter() if cache and not cache.recall_counts() else None
    if team.broadcast(count is not None):
        count = team.broadcast(count)
        counts = _count(team, cache, count, cache.pairs_checkpoint() if cache else None)
        with team.together():
            if cache:
                cache.keep_counts(counts)


def triplets_are_needed(team: Team, cache: "CountsCache | None") -> bool:
    """Tell whether the data's 3PCF is wanted and not yet stored."""
    with team.together():
        needed = cache is not None and not cache.recall_triplets()
    return team.broadcast(needed)


def count_triplets(team: Team, cache: "CountsCache | None", rrr: np.ndarray) -> None:
    """Give the root the 3PCF of its data, under the kernel that the randoms' RRR fixes."""
    count = team.broadcast(cache.triplet_counter(rrr) if cache else None)
    (vector,) = _count(team, cache, count, cache.triplets_checkpoint(rrr) if cache else None)
    with team.together():
        if cache:
            cache.keep_triplets(vector)


def compile_counter(team: Team, count: Counter[object], tracers: Sequence[Tracer]) -> None:
    """Compile a counter once for all ranks, so that its first task takes no longer than others."""
    with compiling.meanwhile(team, partial(count_toys, count, tracers)):
        if team.is_root:
            count_toys(count, tracers)


def count_toys(count: Counter[object], tracers: Sequence[Tracer]) -> None:
    """Run a counter on a few points of the same types as the tracers', so that it is compiled."""
    toys = [
        Tracer(
            t.name,
            _toy(t.randoms),
            _TOY_POINTS,
            t.data and _toy(t.data),
            t.shifted and _toy(t.shifted),
        )
        for t in tracers
    ]
    with np.errstate(all="ignore"), suppress(InputError):  # so few points may have no pairs
        count(toys, workers=ALONE)


def _count(
    team: Team, cache: "CountsCache | None", count: Counter[T], checkpoint: "PartialCounts | None"
) -> T:
    try:
        with team_workers(team, checkpoint) as workers:
            tracers = workers.team.share(cache.inputs.tracers if cache else None)
            compile_counter(team, count, tracers)
            return count(tracers, workers=workers)
    except signals.Interrupted:
        if checkpoint:
            checkpoint.note_interruption()
        raise


def _toy(catalogue: Catalogue) -> Catalogue:
    positions, regions = catalogue.positions[:_TOY_POINTS], catalogue.regions
    weights = np.ones_like(catalogue.weights[:_TOY_POINTS])
    return Catalogue(positions, weights, None if regions is None else regions[:_TOY_POINTS])
