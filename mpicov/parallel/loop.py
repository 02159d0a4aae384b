"""The sampling loop: rounds of batches, with noise measurements and checkpoints between them."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from mpicov.errors import InputError
from mpicov.parallel import schedule, signals
from mpicov.parallel.dispatch import Dispatcher, Worker
from mpicov.parallel.memory import check_memory, choose_n_samples
from mpicov.parallel.schedule import Check
from mpicov.parallel.tally import Progress, Stop, Tally
from mpicov.parallel.team import Team

__all__ = ["Progress", "Stop", "Tally", "check_memory", "choose_n_samples", "sample"]


def sample(
    team: Team,
    batch: Callable[[int], np.ndarray],
    tally: Tally | None,
    stop: Stop,
    *,
    noise: Callable[[Tally], tuple[float, float]],
    checkpoint: Callable[[Tally], None],
    report: Callable[[Progress], None],
    checkpoint_seconds: float | None = None,
) -> tuple[Tally, bool]:
    """Add batches to a tally until a target is reached or a signal asks to stop.

    Parameters
    ----------
    batch
        Returns the flat terms of the batch with a given index. It runs on every rank; the other
        arguments matter on the root alone.
    tally
        The batches done so far. It is updated in place.
    noise
        Returns N_eff and δ, with δ = inf unless the matrix is positive definite. It is called only
        once every sample has a batch.
    checkpoint
        Saves the tally: from time to time, and at the end if there is anything new.
    report
        Is told the progress after every round.
    checkpoint_seconds
        The time between checkpoints. By default a minute, or more if they are slow to write.

    Returns
    -------
    tally, interrupted
        On every rank, but only the root has the sums.
    """
    start = team.broadcast(_without_sums(tally) if tally and team.is_root else None)
    tally = tally if tally and team.is_root else start
    interrupted, failure = False, None
    with signals.caught(urgent=False), threadpool_limits(1), team.private() as private:
        worker = Worker(private, batch, tally)
        if team.is_root:
            dispatcher = Dispatcher(worker, tally)
            try:
                interrupted = _Run(
                    dispatcher, stop, noise, checkpoint, report, checkpoint_seconds
                ).lead()
            except InputError as error:
                failure = str(error)
            dispatcher.dismiss()
        else:
            worker.serve()
        end, interrupted, failure = team.broadcast((_without_sums(tally), interrupted, failure))
    if worker.is_orphan():
        os._exit(signals.EXIT_INTERRUPTED)  # MPI would wait for the launcher for ever.
    if failure is not None:
        raise InputError(failure)
    return tally if team.is_root else end, interrupted


def _without_sums(tally: Tally) -> Tally:
    return replace(tally, sums=np.empty((tally.n_samples, 0)))


@dataclass
class _Run:
    """The root's side of the loop. Its times are on the clock of `tally.seconds`."""

    dispatcher: Dispatcher
    stop: Stop
    noise: Callable[[Tally], tuple[float, float]]
    checkpoint: Callable[[Tally], None]
    report: Callable[[Progress], None]
    checkpoint_seconds: float | None

    def __post_init__(self) -> None:
        self.tally = self.dispatcher.tally
        self.started = self.tally.seconds
        self.origin = time.monotonic() - self.started
        self.check = Check()
        self.saved_batches = self.tally.total
        self.plan_checkpoint(cost=0)

    def now(self) -> float:
        return time.monotonic() - self.origin

    def lead(self) -> bool:
        """Sample to the end, save, and return whether the end was a signal."""
        while not (finished := self.is_finished()) and not self.dispatcher.signalled:
            self.step()
        self.save()
        return not finished

    def limit(self) -> float:
        return schedule.batch_limit(self.tally, self.stop, self.check)

    def is_finished(self) -> bool:
        """Whether no batch is wanted. A predicted N_eff is not trusted, but measured."""
        if len(self.tally.pending(1, below=self.limit())):
            return False
        if self.stop.n_eff is not None and self.check.batches < self.tally.total:
            self.measure()
        return not len(self.tally.pending(1, below=self.limit()))

    def step(self) -> None:
        if self.check.is_due(self.tally):
            self.measure()
        else:
            seconds = schedule.round_seconds(self.tally, self.stop, self.now() - self.started)
            seconds = min(seconds, self.checkpoint_seconds or math.inf)
            self.dispatcher.run_round(seconds, below=self.limit())
            self.tally.seconds = self.now()
            if self.now() >= self.next_checkpoint:
                self.save()
        rate = float(self.dispatcher.speeds().sum())
        with suppress(OSError):  # A closed terminal or a full log is no reason to lose the run.
            self.report(schedule.progress(self.tally, self.stop, self.check, rate))

    def measure(self) -> None:
        if not self.tally.batches.all():
            return
        start = self.now()
        self.dispatcher.collect()
        n_eff, delta = self.noise(self.tally)
        if not (n_eff > 0 and delta < math.inf):
            n_eff, delta = 0.0, math.inf
        self.check = Check(self.tally.total, n_eff, delta, self.now(), self.now() - start)

    def save(self) -> None:
        start = self.now()
        if self.tally.total > self.saved_batches:
            self.dispatcher.collect()
            self.checkpoint(self.tally)
            self.saved_batches = self.tally.total
        self.plan_checkpoint(cost=self.now() - start)

    def plan_checkpoint(self, *, cost: float) -> None:
        automatic = max(schedule.CHECKPOINT_SECONDS, cost / schedule.OVERHEAD)
        self.next_checkpoint = self.now() + (self.checkpoint_seconds or automatic)
