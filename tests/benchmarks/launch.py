"""The wall time that a user waits for a 2PCF covariance."""

import tempfile

import numpy as np

from tests.benchmarks.console import WORK, Delta, Released, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import run


def launch(delta: Delta = 0.02, ranks: int = 2, work: Work = WORK) -> None:
    """Seconds from launch to a written cmass_two_point, with an empty numba cache and again."""
    job_file = JOBS["cmass_two_point"].write(work, "launch", seed=1, stop={"delta": delta})
    with tempfile.TemporaryDirectory() as cache:
        runs = {
            name: run(job_file, ranks=ranks, environment={"NUMBA_CACHE_DIR": cache})
            for name in ("first", "compiled")
        }
    compiled = runs["compiled"].seconds_to_sampling
    print_table(
        ["run", "δ", "compiling, s", "set-up, s", "sampling, s", "launch to result, s"],
        (
            [
                name,
                f"{done.result.delta:.2%}",
                done.seconds_to_sampling - compiled,
                compiled,
                done.result.sampling_seconds,
                done.seconds_to_result,
            ]
            for name, done in runs.items()
        ),
    )


def setup(
    job: str = "cmass_two_point",
    released: Released = None,
    ranks: int = 2,
    repeats: int = 3,
    work: Work = WORK,
) -> None:
    """Seconds from launch to the first batch. The codes take turns, after one that compiles."""
    check_names([job], JOBS)
    job_file = JOBS[job].write(work, "setup", seed=1, stop={"batches": 2})
    codes = {"this": None} | ({"released": released} if released else {})
    turns = [
        [run(job_file, ranks=ranks, checkout=checkout) for checkout in codes.values()]
        for _ in range(1 + repeats)
    ]
    times = [[(r.seconds_to_sampling, r.result.setup_cpu_seconds) for r in t] for t in turns[1:]]
    medians = np.median(times, axis=0)
    print_table(
        ["code", "set-up, s", "CPU-s", "times as fast as the last"],
        ([name, *row, medians[-1, 0] / row[0]] for name, row in zip(codes, medians, strict=True)),
    )
