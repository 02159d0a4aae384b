"""The wall time that a user waits for a 2PCF covariance."""

import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.console import WORK, Delta, Released, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import run


def launch(
    delta: Delta = 0.02, released: Released = None, ranks: int = 2, work: Work = WORK
) -> None:
    """Seconds from launch to a written cmass_two_point, with an empty numba cache and again."""
    job_file = JOBS["cmass_two_point"].write(work, "launch", seed=1, stop={"delta": delta})

    def row(name: str, checkout: Path | None) -> list[object]:
        with tempfile.TemporaryDirectory() as cache:
            options = {"ranks": ranks, "environment": {"NUMBA_CACHE_DIR": cache}}
            first, later = (run(job_file, checkout=checkout, **options) for _ in range(2))
        waits = first.seconds_to_result, later.seconds_to_result
        phases = later.seconds_to_sampling, later.result.sampling_seconds
        return [name, f"{later.result.delta:.2%}", waits[0] - waits[1], *phases, *waits]

    print_table(
        ["code", "δ", "compiling, s", "set-up, s", "sampling, s", "first run, s", "later run, s"],
        (row(*code) for code in _codes(released).items()),
    )


def setup(
    job: str = "cmass_two_point",
    released: Released = None,
    delta: Delta = 0,
    ranks: int = 2,
    repeats: int = 3,
    work: Work = WORK,
) -> None:
    """Seconds from launch to the first batch and to the result, and the root's peak memory.

    The codes take turns, after one that compiles. Without --delta they sample two batches.
    The job cmass_tenfold has 64 million randoms.
    """
    check_names([job], JOBS)
    codes, stop = _codes(released), {"delta": delta} if delta else {"batches": 2}
    small = JOBS[job.replace("tenfold", "two_point")].write(
        work, "warm_up", seed=1, stop={"batches": 2}
    )
    job_file = JOBS[job].write(work, "setup", seed=1, stop=stop)
    turns = [
        [run(file, ranks=ranks, checkout=checkout) for checkout in codes.values()]
        for file in [small] + [job_file] * repeats
    ]
    figures = [
        [
            (r.seconds_to_sampling, r.result.setup_cpu_seconds, r.seconds_to_result, r.peak_memory)
            for r in turn
        ]
        for turn in turns[1:]
    ]
    medians = np.median(figures, axis=0)
    print_table(
        ["code", "set-up, s", "its CPU-s", "in all, s", "peak MB", "gain in set-up", "in all"],
        (
            [name, *row, *(medians[-1] / row)[[0, 2]]]
            for name, row in zip(codes, medians, strict=True)
        ),
    )


def _codes(released: Path | None) -> dict[str, Path | None]:
    return {"this": None} | ({"released": released} if released else {})
