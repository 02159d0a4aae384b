"""A record of a run on one rank: each task, each serial stretch, and what ranks would be sent."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from mpicov.parallel.messages import n_bytes

T = TypeVar("T")
U = TypeVar("U")

# The work of `side_by_side`, `Team.spread`, `run_batches`, `Team.share` and `Team.broadcast`.
Kind = Literal["threads", "spread", "sum", "share", "broadcast"]


@dataclass
class Stage:
    """Something that ranks do together. Times are in seconds."""

    kind: Kind
    before: float = 0.0  # the serial stretch since the last stage
    serial: float = 0.0  # in this stage, but in none of its tasks
    tasks: list[float] = field(default_factory=list)
    n_tasks: int = 0  # more than were timed, if those stand for others
    gathered: int = 0  # the bytes that the root would receive
    sent: int = 0  # the bytes that it would send to all


@dataclass
class Timeline:
    """The stages of a run. The last is empty, and follows the last serial stretch."""

    clock: Callable[[], float]
    last: float
    stages: list[Stage] = field(default_factory=list)

    def lap(self) -> float:
        before, self.last = self.last, self.clock()
        return self.last - before


_timeline = ContextVar[Timeline | None]("timeline", default=None)


@contextmanager
def recording(clock: Callable[[], float] = time.perf_counter) -> Iterator[list[Stage]]:
    """Yield a list that gains the stages of the block."""
    token = _timeline.set(timeline := Timeline(clock, clock()))
    try:
        yield timeline.stages
        timeline.stages.append(Stage("broadcast", timeline.lap()))
    finally:
        _timeline.reset(token)


class Recorder:
    """Times one stage, if a run is being recorded. Stages inside it count as its own time."""

    def __init__(self, kind: Kind) -> None:
        self.stage, self.timeline = Stage(kind), _timeline.get()

    def __enter__(self) -> "Recorder":
        if self.timeline:
            self.stage.before = self.timeline.lap()
            _timeline.set(None)
        return self

    def __exit__(self, *_: object) -> None:
        if self.timeline:
            _timeline.set(self.timeline)
            self.stage.serial = self.timeline.lap() - sum(self.stage.tasks)
            self.timeline.stages.append(self.stage)

    def timed(self, task: Callable[[T], U]) -> Callable[[T], U]:
        """Return the task, which now records its time."""
        if (timeline := self.timeline) is None:
            return task

        def run(item: T) -> U:
            start, value = timeline.clock(), task(item)
            self.stage.tasks.append(timeline.clock() - start)
            self.stage.n_tasks += 1
            self.stage.gathered += n_bytes(value) if self.stage.kind == "spread" else 0
            return value

        return run

    def send(self, value: T) -> T:
        """Return a value that all ranks would get."""
        self.stage.sent += n_bytes(value) if self.timeline else 0
        return value
