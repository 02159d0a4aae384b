"""Predicting the wall time on many ranks, by replaying the timeline of a run on one.

Every core is taken to be as fast as that of the recorded run, however many share the memory.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from mpicov.parallel import schedule
from mpicov.parallel.cores import MOST_THREADS
from mpicov.parallel.dealing import RANKS_FOR_A_DEALER
from mpicov.parallel.messages import nap
from mpicov.parallel.timeline import Stage

# What is assumed of the machine. A message is that slow within a node, as between nodes.
RANKS_A_NODE, BYTES_A_SECOND, MESSAGE_SECONDS = 128, 2e9, 5e-5

RANK_COUNTS = [2**power for power in range(11)]


def wall_seconds(stages: Sequence[Stage], n_ranks: int) -> float:
    """Return the time that the recorded run would take on this many ranks."""
    return sum(stage.before + stage_seconds(stage, n_ranks) for stage in stages)


def useful_ranks(stages: Sequence[Stage]) -> int:
    """Return the most of RANK_COUNTS that would be at work for half of the time."""
    alone = wall_seconds(stages, 1)
    return max(n for n in RANK_COUNTS if n * wall_seconds(stages, n) <= 2 * alone)


def stage_seconds(stage: Stage, n_ranks: int) -> float:
    """Return the time of one stage, without the serial stretch before it."""
    tasks = np.array(stage.tasks or [0.0])
    if n_ranks == 1:
        return stage.serial + float(tasks.mean()) * stage.n_tasks
    if stage.kind == "threads":  # The main thread's own work overlaps theirs.
        shared = (stage.serial + tasks.sum()) / min(n_ranks, MOST_THREADS)
        return max(stage.serial, tasks.max(), shared)
    copies = math.log2(n_ranks)
    if stage.kind == "share":  # into the root's node, and then down a tree of nodes
        copies = 1 / min(n_ranks, MOST_THREADS) + math.log2(math.ceil(n_ranks / RANKS_A_NODE))
    seconds = stage.serial + _meeting(stage.before, n_ranks) + copies * stage.sent / BYTES_A_SECOND
    if stage.kind == "spread":
        work = _dealt(tasks, n_ranks - (n_ranks >= RANKS_FOR_A_DEALER))
        messages = 2 * len(tasks) * MESSAGE_SECONDS + stage.gathered / BYTES_A_SECOND
        seconds += work + messages + _meeting(work, n_ranks)
    if stage.kind == "sum":  # Partial sums go up a tree of ranks.
        seconds += _rounds(tasks, stage.n_tasks, n_ranks) + copies * stage.gathered / BYTES_A_SECOND
    return seconds


def _meeting(waited: float, n_ranks: int) -> float:
    """Return the time for news to pass down a tree of ranks, which nap while they wait."""
    return math.log2(n_ranks) * (4 * MESSAGE_SECONDS + nap(waited))


def _dealt(tasks: np.ndarray, n_ranks: int) -> float:
    """Return when the last task ends, if each goes to the first rank that falls free."""
    ends = [0.0] * n_ranks
    for seconds in tasks.tolist():
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)


def _rounds(tasks: np.ndarray, n_tasks: int, n_ranks: int) -> float:
    """Follow `Dispatcher.run_round`. The timed tasks are repeated until there are `n_tasks`."""
    tasks, elapsed, done = np.maximum(tasks, 1e-6), 0.0, 0
    while done < n_tasks:
        seconds = schedule.round_length(elapsed)
        expected = n_ranks * seconds / tasks.mean() if done else 0
        dealt = min(int(schedule.SURPLUS * expected) + n_ranks, n_tasks - done)
        hands = tasks[np.arange(done, done + dealt) % len(tasks)]
        hands = np.append(hands, np.zeros(-dealt % n_ranks)).reshape(-1, n_ranks)
        hands *= hands.cumsum(axis=0) - hands < seconds
        length, count = float(hands.sum(axis=0).max()), int(np.count_nonzero(hands))
        alike = max((n_tasks - done) // (8 * count), 1) if seconds == schedule.LONGEST_ROUND else 1
        elapsed += alike * (length + 2 * _meeting(length, n_ranks))
        done += alike * count
    return elapsed
