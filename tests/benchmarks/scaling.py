"""What a second rank gains in speed and costs in memory, and what that says of more ranks."""

import time
from pathlib import Path
from unittest.mock import patch

import mpicov
from mpicov.parallel.team import Team
from mpicov.sampling.sampler import Sampler
from tests.benchmarks.console import WORK, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import Run, run, warm_up


def scaling(
    job: str = "cmass_two_point", seconds: Seconds = 30, repeats: int = 5, work: Work = WORK
) -> None:
    """One rank against two, in speed and memory, and the serial share of each phase.

    One and two ranks take turns, because the speed of a shared machine drifts.
    """
    check_names([job], JOBS)
    warm_up(work, JOBS[job])
    job_file = JOBS[job].write(work, "scaling", seed=1, stop={"seconds": seconds})
    print_table(
        [
            "set-up on 1 and 2 ranks, s",
            "batches / s",
            "speed-up",
            "PSS in all, MB",
            "added by the second rank, MB",
        ],
        (_compare(run(job_file), run(job_file, ranks=2)) for _ in range(repeats)),
    )
    print_table(
        ["phase", "seconds", "serial seconds", "serial share", "limit of the speed-up"],
        (
            [name, whole, whole - shared, f"{1 - shared / whole:.2%}", whole / (whole - shared)]
            for name, (whole, shared) in _time_phases(job_file).items()
        ),
    )


def _compare(*runs: Run) -> list[object]:
    rates = [done.result.batches.sum() / done.result.sampling_seconds for done in runs]
    memory = [sum(rank.proportional for rank in done.sampling_memory) for done in runs]
    return [
        ", ".join(f"{done.seconds_to_sampling:.1f}" for done in runs),
        ", ".join(f"{rate:.2f}" for rate in rates),
        rates[1] / rates[0],
        ", ".join(f"{size:.0f}" for size in memory),
        memory[1] - memory[0],
    ]


def _time_phases(job_file: Path) -> dict[str, tuple[float, float]]:
    """Return each phase's seconds on one rank, and those in tasks and batches, which ranks share.

    Both come from one run: two runs differ by more than the serial share of the sampling.
    """
    tasks, batches, spread = [], [], Team.spread

    def timed(function, spans):
        def call(*arguments):
            start = time.monotonic()
            value = function(*arguments)
            spans.append((start, time.monotonic() - start))
            return value

        return call

    def timed_spread(team, task, n, combine):
        return spread(team, timed(task, tasks), n, combine)

    start = time.monotonic()
    with (
        patch.object(Team, "spread", timed_spread),
        patch.object(Sampler, "batch", timed(Sampler.batch, batches)),
    ):
        mpicov.run(job_file, overwrite=True)
    first_batch, end = batches[0][0], time.monotonic()
    return {
        "set-up": (first_batch - start, sum(seconds for _, seconds in tasks)),
        "sampling and writing": (end - first_batch, sum(seconds for _, seconds in batches)),
    }
