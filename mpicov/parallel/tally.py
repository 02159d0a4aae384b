"""Which batches are done, when to stop, and how far along a run is."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Tally:
    """The batches done so far: range(next_batch) without `skipped`.

    Batch b belongs to sample b mod n_samples.
    """

    sums: np.ndarray  # (n_samples, flat size)
    batches: np.ndarray  # (n_samples,) how many batches each sum holds
    next_batch: int = 0
    skipped: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    cpu_seconds: float = 0.0  # of sampling, summed over ranks and over earlier runs
    seconds: float = 0.0  # wall time of sampling, summed over earlier runs

    @classmethod
    def empty(cls, n_samples: int, flat_size: int) -> "Tally":
        return cls(np.zeros((n_samples, flat_size)), np.zeros(n_samples, np.int64))

    @property
    def n_samples(self) -> int:
        return len(self.batches)

    @property
    def total(self) -> int:
        """The number of batches done."""
        return int(self.batches.sum())

    def pending(self, count: int, *, below: float) -> np.ndarray:
        """Return the first batches that are not done: at most `count`, all under `below`."""
        fresh = np.arange(self.next_batch, self.next_batch + count)
        first = np.concatenate([self.skipped, fresh])[:count]
        return first[first < below]

    def mark_done(self, done: np.ndarray) -> None:
        """Count the batches. Their sums are added separately."""
        end = max(self.next_batch, int(done.max(initial=-1)) + 1)
        self.skipped = np.setdiff1d(np.append(self.skipped, np.arange(self.next_batch, end)), done)
        self.batches = self.batches + np.bincount(done % self.n_samples, minlength=self.n_samples)
        self.next_batch = end


@dataclass(frozen=True)
class Stop:
    """Sampling ends at whichever comes first. Each counts what earlier runs did as well."""

    n_eff: float | None = None
    seconds: float | None = None
    batches: int | None = None


@dataclass(frozen=True)
class Progress:
    """The state of a run. The noise is extrapolated from its last measurement: δ² ∝ 1/batches."""

    batches: int
    seconds: float
    n_eff: float  # 0 until the matrix is positive definite
    delta: float  # inf until then
    seconds_left: float  # inf while unknown
    fraction: float  # of the way to the nearest target, from 0 to 1
