"""A run's messages and progress: a bar on a terminal, plain lines in a batch log."""

import os
import sys
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TextIO

from mpicov.parallel.launcher import LAUNCHERS
from mpicov.steps.display import Display

LAUNCHER_NAMES = ("mpiexec", "mpirun", "orterun", "prterun")
ERASE_LINE = "\x1b[2K"

# A log gets a line after this share of the time so far, within these limits in seconds.
LINE_SHARE, LINE_SECONDS = 0.2, (5.0, 300.0)


class Style(StrEnum):
    auto = "auto"
    bar = "bar"
    lines = "lines"


def choose_display(style: Style) -> Display:
    return Bar() if style == Style.bar or (style == Style.auto and on_terminal()) else Lines()


def on_terminal() -> bool:
    """Tell whether somebody is watching the output."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    # MPICH gives its ranks pipes, and Open MPI terminals, wherever its own output goes.
    if any(name in os.environ for name in LAUNCHERS):
        return _launcher_output().startswith(("/dev/pts/", "/dev/tty"))
    return sys.stdout.isatty()


def _launcher_output() -> str:
    """Return where the mpiexec above this process writes, if Linux can tell."""
    process = Path("/proc") / str(os.getppid())
    try:
        while not (process / "comm").read_text().startswith(LAUNCHER_NAMES):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = process.with_name(parent)
        return str((process / "fd/1").readlink())
    except OSError:
        return ""


class Lines(Display):
    """Plain lines, which grow rarer as a step goes on."""

    def __init__(self) -> None:
        self.step = ""
        self.started = self.shown = time.monotonic()

    def note(self, label: str, text: str) -> None:
        self.shown = time.monotonic()
        _write(sys.stdout, f"{label:<17} {text}\n")

    def warn(self, text: str) -> None:
        _write(sys.stderr, f"mpicov: warning: {text}\n")

    def advance(self, step: str, text: str, fraction: float | None = None) -> None:
        now = time.monotonic()
        if step != self.step:
            self.step, self.started = step, now
        if now - self.shown >= self._interval(now - self.started):
            self.shown = now
            self._show(step, text, fraction)

    def _interval(self, elapsed: float) -> float:
        return min(max(LINE_SHARE * elapsed, LINE_SECONDS[0]), LINE_SECONDS[1])

    def _show(self, step: str, text: str, fraction: float | None) -> None:
        self.note(step, text if fraction is None else f"{fraction:.0%}, {text}")


class Bar(Lines):
    """One line that is redrawn in place. It keeps no state in the terminal, so a kill is clean."""

    def note(self, label: str, text: str) -> None:
        _write(sys.stdout, ERASE_LINE)
        super().note(label, text)

    def warn(self, text: str) -> None:
        _write(sys.stdout, ERASE_LINE)
        super().warn(text)

    def _interval(self, elapsed: float) -> float:
        return 0.1

    def _show(self, step: str, text: str, fraction: float | None) -> None:
        from rich.console import Console
        from rich.progress_bar import ProgressBar
        from rich.table import Column, Table

        row = Table.grid(*(Column(no_wrap=True) for _ in range(3)), padding=(0, 1))
        bar = ProgressBar(1, fraction or 0, 12, pulse=fraction is None, finished_style="green")
        row.add_row(step, bar, text)
        console = Console(force_terminal=True)
        with console.capture() as capture:
            console.print(row)
        _write(sys.stdout, f"{ERASE_LINE}{capture.get().rstrip()}\r")


def _write(stream: TextIO, text: str) -> None:
    """A closed pipe or a full log must not cost the run its samples."""
    with suppress(OSError):
        stream.write(text)
        stream.flush()
