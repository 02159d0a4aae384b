"""The root's checkpoint of a count that is under way."""

import functools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

import mpicov.measure
from mpicov.errors import InputError
from mpicov.formats.counts_file import load_counts, save_counts
from mpicov.inputs.fingerprint import digest
from mpicov.parallel.loop import Control
from mpicov.parallel.tally import Progress, Stop, Tally
from mpicov.steps.display import Display, time_left

# A sum that is finished in less time is not worth a file.
SHORTEST_SAVED_SECONDS = 1.0


class PartialCounts:
    """The sums of one measurement, finished or not, in a file that any number of ranks resumes.

    Parameters
    ----------
    folder
        Where the file is kept. With None, nothing is.
    subject
        Anything that `digest` takes, which tells what is counted. It names the file.
    """

    def __init__(
        self, folder: Path | None, subject: object, display: Display, seconds: float | None = None
    ) -> None:
        self.path = folder and folder / f"counting-{digest([subject, _counters_source()])}.h5"
        self.display, self.checkpoint_seconds = display, seconds
        self.arrays: dict[str, np.ndarray] = {}
        if self.path and self.path.exists():
            try:
                self.arrays = load_counts(self.path).arrays
                display.note("resuming", f"the count in {self.path}")
            except InputError as error:
                display.warn(f"counting from the start, because of {error}")

    def control(self, name: str, n_tasks: int, size: int) -> Control:
        """Return how to carry on the sum of this name, whose tasks each give `size` numbers."""
        key, tally = digest([name, int(n_tasks), int(size)]), Tally.empty(1, size)
        if key in self.arrays:
            tally.sums[0] = self.arrays[key]
            tally.mark_done(np.flatnonzero(self.arrays[f"{key}_done"]))
        return Control(
            tally=tally,
            stop=Stop(batches=n_tasks),
            checkpoint=functools.partial(self._save, key, n_tasks),
            report=self._reporter(name, n_tasks),
            checkpoint_seconds=self.checkpoint_seconds,
        )

    def write(self) -> None:
        """Write the sums so far. A file that cannot be written is no reason to stop counting."""
        try:
            if self.path and self.arrays:
                save_counts(self.path, {}, self.arrays)
        except InputError as error:
            self.display.warn(f"the count has no checkpoint: {error}")
            self.path = None

    def note_interruption(self) -> None:
        saved = f"the count so far is in {self.path}; run the command again to resume"
        self.display.note("interrupted", saved if self.path and self.arrays else "nothing is saved")

    def remove(self) -> None:
        """Delete the file, once the finished counts are stored."""
        with suppress(OSError):
            if self.path:
                self.path.unlink()

    def _reporter(self, name: str, n_tasks: int) -> Callable[[Progress], None]:
        def report(progress: Progress) -> None:
            text = f"{name}, {progress.batches} of {n_tasks} parts"
            left = time_left(progress.seconds_left)
            self.display.advance("counting", text + left, progress.fraction)

        return report

    def _save(self, key: str, n_tasks: int, tally: Tally) -> None:
        done = np.arange(n_tasks) < tally.next_batch
        done[tally.skipped] = False
        self.arrays |= {key: tally.sums[0].copy(), f"{key}_done": done}
        if not done.all() or tally.seconds >= SHORTEST_SAVED_SECONDS:
            self.write()


@functools.cache
def _counters_source() -> list[str]:
    """Return the counters' code: another version of it may cut a count into other tasks."""
    folder = Path(mpicov.measure.__file__).parent
    return [path.read_text(encoding="utf-8") for path in sorted(folder.rglob("*.py"))]
