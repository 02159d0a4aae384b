"""What a second rank gains in speed and costs in memory, and what that says of more ranks."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from tests.benchmarks.console import WORK, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import LOCAL_MPI, Run, launcher, run, warm_up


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
        ["ranks", "phase", "seconds", "serial or idle seconds", "their share"],
        (row for ranks in (1, 2) for row in _phase_rows(job_file, ranks)),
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


def _phase_rows(job_file: Path, ranks: int) -> Iterator[list[object]]:
    command = [*launcher(ranks), sys.executable, "-m", "tests.benchmarks.phases", job_file]
    output = subprocess.check_output(command, env=os.environ | LOCAL_MPI, stdin=subprocess.DEVNULL)
    for phase, (whole, shared) in json.loads(output).items():
        yield [ranks, phase, whole, whole - shared, f"{1 - shared / whole:.1%}"]
