"""What the root rank is asked to do, and where its messages go."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar, cast

from mpicov.parallel.tally import Progress
from mpicov.parallel.team import Team

if TYPE_CHECKING:
    from mpicov.job.schema import Job

T = TypeVar("T")

_log = logging.getLogger("mpicov")


class Display:
    """Python's own channels: the "mpicov" logger, and warnings."""

    def note(self, label: str, text: str) -> None:
        _log.info("%s: %s", label, text)

    def warn(self, text: str) -> None:
        warnings.warn(text, RuntimeWarning, stacklevel=2)

    def sampled(self, progress: Progress) -> None:
        _log.debug("%s", progress)

    def counted(self, step: str, done: int, total: int) -> None:
        _log.debug("%s: %d of %d", step, done, total)


@dataclass(frozen=True)
class Request:
    """A job, and what to do with it. The other ranks have None in its place."""

    job: "Job"
    display: Display = field(default_factory=Display)
    step: Literal["run", "measure"] = "run"
    overwrite: bool = False
    vector_file: Path | None = None  # where "measure" writes
    picture: Path | None = None  # where "run" draws the result


def on_root(team: Team, function: Callable[[], T]) -> T:
    """Return a value that only the root has, and so only the root may use."""
    return cast(T, team.on_root(function))


def from_root(team: Team, function: Callable[[], T]) -> T:
    """Return the root's small value on every rank."""
    return team.broadcast(team.on_root(function))
