"""The root's decisions: who runs which batches, when to measure the noise, and when to stop."""

import math
from dataclasses import dataclass

import numpy as np

from mpicov.parallel.tally import Progress, Stop, Tally

# Ranks wait for each other about half a batch a round, and hear of a signal within one round.
SHORTEST_ROUND, LONGEST_ROUND = 0.25, 5.0

# A rank is dealt more than it is expected to finish, so that it does not run dry.
SURPLUS = 1.3

# Aim a little past the predicted N_eff, so that the last measurement is seldom repeated.
MARGIN = 1.02

# The noise is measured whenever the batches have grown by this factor.
CHECK_GROWTH = 1.5

# The share of the time that noise measurements may take, and likewise automatic checkpoints.
OVERHEAD = 0.01
CHECKPOINT_SECONDS = 60.0

# How far past `stop.seconds` a run may go to make its samples equal.
GRACE_SECONDS, GRACE_SHARE = 2.0, 0.05


@dataclass(frozen=True)
class NoiseCheck:
    """A measurement of the noise: when it ended, and the seconds that it took."""

    batches: int = 0
    n_eff: float = 0.0
    delta: float = math.inf
    ended: float = 0.0
    cost: float = 0.0

    def batches_for(self, n_eff: float) -> float:
        return self.batches * n_eff / self.n_eff if self.n_eff > 0 else math.inf

    def is_due(self, tally: Tally) -> bool:
        grown = tally.total >= CHECK_GROWTH * self.batches
        affordable = (tally.seconds - self.ended) * OVERHEAD >= self.cost
        return bool(tally.batches.all()) and grown and affordable


def deal(batches: np.ndarray, speeds: np.ndarray, n_samples: int) -> list[np.ndarray]:
    """Split the batches over the ranks in proportion to their speeds.

    Each rank gets a run of neighbouring samples, so it keeps few partial sums, however the numbers
    of ranks and samples compare. When they and the speeds are equal, this is round-robin.
    """
    by_sample = batches[np.argsort(batches % n_samples, kind="stable")]
    cuts = np.rint(np.cumsum(speeds)[:-1] / speeds.sum() * len(batches)).astype(int)
    return [np.sort(hand) for hand in np.split(by_sample, cuts)]


def round_length(elapsed: float) -> float:
    """Return the seconds of the next round. The first ones are short, as short jobs need."""
    return min(max(2 * elapsed, SHORTEST_ROUND), LONGEST_ROUND)


def round_seconds(tally: Tally, stop: Stop, elapsed: float) -> float:
    return min(round_length(elapsed), max(_deadline(stop) - tally.seconds, 0))


def batch_limit(tally: Tally, stop: Stop, check: NoiseCheck, n_ranks: int = 1) -> float:
    """Return the index under which batches are still wanted, as far as can be told now."""
    if tally.seconds >= _deadline(stop) and tally.total >= 2:
        return 0
    n = tally.n_samples
    wanted = math.inf
    if stop.seconds is not None and tally.total and tally.seconds:
        # The nearest whole number of batches a sample.
        wanted = tally.total * stop.seconds / tally.seconds - n / 2
    if stop.n_eff is not None:
        # The noise is first measured as soon as the samples are level, or short jobs overshoot.
        pause = check.n_eff >= stop.n_eff or not check.batches
        first = 0 if check.batches else n_ranks // n * n  # but no rank need idle till then
        wanted = min(wanted, first if pause else MARGIN * check.batches_for(stop.n_eff))
    level = n * np.ceil(max(wanted, tally.next_batch, 1) / n)
    return min(level, math.inf if stop.batches is None else stop.batches)


def progress(tally: Tally, stop: Stop, check: NoiseCheck, rate: float) -> Progress:
    """Return the state of a run that does `rate` batches a second."""
    growth = tally.total / check.batches if check.batches else 1.0
    wanted = min(
        math.inf if stop.batches is None else stop.batches,
        math.inf if stop.n_eff is None else check.batches_for(stop.n_eff),
    )
    allowed = math.inf if stop.seconds is None else stop.seconds
    left = min((wanted - tally.total) / rate if rate else math.inf, allowed - tally.seconds)
    fraction = max(tally.total / max(wanted, 1), tally.seconds / allowed if allowed else 1)
    n_eff, delta = check.n_eff * growth, check.delta / math.sqrt(growth)
    return Progress(tally.total, tally.seconds, n_eff, delta, max(left, 0), min(fraction, 1))


def _deadline(stop: Stop) -> float:
    if stop.seconds is None:
        return math.inf
    return stop.seconds + max(GRACE_SECONDS, GRACE_SHARE * stop.seconds)
