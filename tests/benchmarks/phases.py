"""Run a job under any launcher, and print how much of each phase its ranks spent on shared work.

Both times come from one run, so their ratio is free of the drift in a machine's speed.
"""

import json
import sys
import time
from collections.abc import Callable
from unittest.mock import patch

import mpicov
from mpicov.parallel.team import Team
from mpicov.sampling.sampler import Sampler


def time_phases(world: Team, job_file: str) -> dict[str, tuple[float, float]]:
    """Return each phase's seconds, and on the root the mean rank's in its tasks or batches."""
    tasks, batches, spread = [], [], Team.spread

    def timed_spread(team, task, n, combine):
        return spread(team, _timed(task, tasks), n, combine)

    def mean_seconds(spans):
        return sum(world.gather(sum(seconds for _, seconds in spans))) / world.size

    start = time.monotonic()
    with (
        patch.object(Team, "spread", timed_spread),
        patch.object(Sampler, "batch", _timed(Sampler.batch, batches)),
    ):
        mpicov.run(job_file, comm=world.comm, overwrite=True)
    first_batch, end = batches[0][0], time.monotonic()
    return {
        "set-up": (first_batch - start, mean_seconds(tasks)),
        "sampling and writing": (end - first_batch, mean_seconds(batches)),
    }


def _timed(function: Callable, spans: list[tuple[float, float]]) -> Callable:
    def call(*arguments):
        start = time.monotonic()
        value = function(*arguments)
        spans.append((start, time.monotonic() - start))
        return value

    return call


if __name__ == "__main__":
    world = Team.world()
    phases = time_phases(world, sys.argv[1])
    if world.is_root:
        print(json.dumps(phases))
