"""The loop of sampling and of counting: rounds of batches, with checkpoints between them."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from mpicov.errors import InputError
from mpicov.parallel import schedule, signals
from mpicov.parallel.dispatch import Accumulator, Dispatcher
from mpicov.parallel.schedule import NoiseCheck
from mpicov.parallel.tally import Progress, Stop, Tally
from mpicov.parallel.team import Team
from mpicov.parallel.timeline import Recorder
from mpicov.parallel.workers import Addend


@dataclass(frozen=True, kw_only=True)
class Control:
    """What the root needs to steer the loop.

    Attributes
    ----------
    tally
        The batches done so far. It is updated in place.
    checkpoint
        Saves the tally: from time to time, and at the end if there is anything new.
    report
        Is told the progress after every round.
    noise
        Returns N_eff and δ, with δ = inf unless the matrix is positive definite. It is called only
        once every sample has a batch. An exact sum has none.
    gives_up
        Whether `noise` has shown that its target is out of reach. The loop then ends.
    checkpoint_seconds
        The time between checkpoints. By default a minute, or more if they are slow to write.
    """

    tally: Tally
    stop: Stop
    checkpoint: Callable[[Tally], None]
    report: Callable[[Progress], None]
    noise: Callable[[Tally], tuple[float, float]] | None = None
    gives_up: Callable[[], bool] = lambda: False
    checkpoint_seconds: float | None = None


def run_batches(team: Team, batch: Callable[[int], Addend], control: Control | None) -> bool:
    """Add batches to the root's tally until a target is reached or a signal asks to stop.

    Every rank calls this, and the root alone has a `control`. The value, on every rank, is
    whether the end was a signal.
    """
    interrupted, failure = False, None
    team.wait()  # Until all are here, a signal must end every rank in the same way.
    with (
        Recorder("sum") as recorder,
        signals.caught(urgent=False),
        threadpool_limits(1),
        team.private() as private,
    ):
        accumulator = Accumulator(
            private, recorder.timed(batch), control.tally if control else None
        )
        if control:
            recorder.stage.gathered = control.tally.sums.nbytes
            dispatcher = Dispatcher(accumulator, control.tally)
            try:
                interrupted = _Loop(dispatcher, control).run()
            except InputError as error:
                failure = str(error)
            dispatcher.dismiss()
        else:
            accumulator.serve()
        interrupted, failure = team.broadcast((interrupted, failure))
    if accumulator.is_orphan():
        os._exit(signals.EXIT_INTERRUPTED)  # MPI would wait for the launcher for ever.
    if failure is not None:
        raise InputError(failure)
    return interrupted


class _Loop:
    """The root's side of the loop. Its times are on the clock of `tally.seconds`."""

    def __init__(self, dispatcher: Dispatcher, control: Control) -> None:
        self.dispatcher, self.control = dispatcher, control
        self.tally, self.stop = control.tally, control.stop
        self.started = self.tally.seconds
        self.origin = time.monotonic() - self.started
        self.check = NoiseCheck()
        self.saved_batches = self.tally.total
        self.plan_checkpoint(cost=0)

    def now(self) -> float:
        return time.monotonic() - self.origin

    def run(self) -> bool:
        """Work to the end, save, and return whether the end was a signal."""
        while not (finished := self.is_finished()) and not self.dispatcher.signalled:
            self.step()
        self.save()
        return not finished

    def limit(self) -> float:
        if self.control.gives_up():
            return 0
        return schedule.batch_limit(self.tally, self.stop, self.check, self.dispatcher.size)

    def is_finished(self) -> bool:
        """Whether no batch is wanted. A predicted N_eff is not trusted, but measured."""
        if len(self.tally.pending(1, below=self.limit())):
            return False
        if self.stop.n_eff is not None and self.check.batches < self.tally.total:
            self.measure()
        return not len(self.tally.pending(1, below=self.limit()))

    def step(self) -> None:
        if self.control.noise and self.check.is_due(self.tally):
            self.measure()
        else:
            seconds = schedule.round_seconds(self.tally, self.stop, self.now() - self.started)
            seconds = min(seconds, self.control.checkpoint_seconds or math.inf)
            self.dispatcher.run_round(seconds, below=self.limit())
            self.tally.seconds = self.now()
            if self.now() >= self.next_checkpoint:
                self.save()
        rate = float(self.dispatcher.speeds().sum())
        with suppress(OSError):  # A closed terminal or a full log is no reason to lose the run.
            self.control.report(schedule.progress(self.tally, self.stop, self.check, rate))

    def measure(self) -> None:
        if not (self.control.noise and self.tally.batches.all()):
            return
        start = self.now()
        self.dispatcher.collect()
        n_eff, delta = self.control.noise(self.tally)
        if not (n_eff > 0 and delta < math.inf):
            n_eff, delta = 0.0, math.inf
        self.check = NoiseCheck(self.tally.total, n_eff, delta, self.now(), self.now() - start)

    def save(self) -> None:
        start = self.now()
        if self.tally.total > self.saved_batches:
            self.dispatcher.collect()
            self.control.checkpoint(self.tally)
            self.saved_batches = self.tally.total
        self.plan_checkpoint(cost=self.now() - start)

    def plan_checkpoint(self, *, cost: float) -> None:
        automatic = max(schedule.CHECKPOINT_SECONDS, cost / schedule.OVERHEAD)
        self.next_checkpoint = self.now() + (self.control.checkpoint_seconds or automatic)
