"""The wall time that a user waits for a 2PCF covariance."""

import tempfile

from tests.benchmarks.console import WORK, Delta, Work, print_table
from tests.benchmarks.jobs import JOBS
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
