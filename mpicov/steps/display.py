"""Where a run's messages and progress go."""

import logging
import math
import warnings
from datetime import timedelta

from mpicov.parallel.tally import Progress

_log = logging.getLogger("mpicov")


class Display:
    """Shows nothing, as on the ranks other than the root."""

    def note(self, label: str, text: str) -> None:
        """Show one line of the run's log."""

    def warn(self, text: str) -> None:
        """Show something that the user should look into."""

    def advance(self, step: str, text: str, fraction: float | None = None) -> None:
        """Show how far a step has come. This is called often, so most calls may be dropped."""

    def sampled(self, progress: Progress) -> None:
        self.advance("sampling", describe_progress(progress), progress.fraction)


class Logged(Display):
    """Python's own channels: the "mpicov" logger, and warnings."""

    def note(self, label: str, text: str) -> None:
        _log.info("%s: %s", label, text)

    def warn(self, text: str) -> None:
        warnings.warn(text, RuntimeWarning, stacklevel=2)

    def advance(self, step: str, text: str, fraction: float | None = None) -> None:
        _log.debug("%s: %s", step, text)


def describe_progress(progress: Progress) -> str:
    noise = f"delta {100 * progress.delta:.3g}%, N_eff {progress.n_eff:.2g}"
    if math.isinf(progress.delta):
        noise = "noise not yet known"
    return f"{progress.batches} batches, {noise}{time_left(progress.seconds_left)}"


def time_left(seconds: float) -> str:
    return f", {timedelta(seconds=round(seconds))} left" if seconds < 1e9 else ""
