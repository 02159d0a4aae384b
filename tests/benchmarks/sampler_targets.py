"""Whole jobs of the sampler on one rank, each beside a release that has the same model.

python -m tests.benchmarks.sampler_targets to-delta --released ../released
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mpicov.results.cuts import cut
from tests.benchmarks.console import WORK, Delta, Released, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, Job, bins, check_names
from tests.benchmarks.running import Run, run
from tests.benchmarks.surveys import made, randoms_file

THREE_MULTIPOLES = Job("cmass", 30, {"[two_point]": bins(40, 180, 4, range(0, 5, 2))})
FEW_RANDOMS = 4000

Repeats = Annotated[int, typer.Option(help="The runs of each code, whose median is given.", min=1)]


def to_delta(
    released: Released = None, delta: Delta = 0.01, repeats: Repeats = 2, work: Work = WORK
) -> None:
    """CPU-seconds in all, from cmass's randoms to a 2PCF matrix with ℓ = 0, 2, 4."""
    rows = {
        code: np.median([_phases(each) for each in runs], axis=0)
        for code, runs in _turns(work, THREE_MULTIPOLES, released, {"delta": delta}, repeats)
    }
    _print_times(["δ, %", "set-up CPU-s", "sampling CPU-s", "CPU-s in all"], rows)


def joint_setup(released: Released = None, repeats: Repeats = 1, work: Work = WORK) -> None:
    """CPU-seconds of the set-up of cmass_joint_q, from reading the randoms to the first batch."""
    rows = {
        code: np.median([[each.result.setup_cpu_seconds] for each in runs], axis=0)
        for code, runs in _turns(work, JOBS["cmass_joint_q"], released, {"batches": 2}, repeats)
    }
    _print_times(["set-up CPU-s"], rows)


def large_matrix(
    job: str = "cmass_three_point_fine",
    released: Released = None,
    seconds: Seconds = None,
    work: Work = WORK,
) -> None:
    """CPU-minutes to δ = 10% for a 3PCF with Q, from the δ of a shorter run.

    That run must reach a positive definite matrix, or its δ is inf. Near that limit δ is too high.
    """
    check_names([job], JOBS)
    with_q = replace(JOBS[job], sections=JOBS[job].sections | {"[non_gaussian]": {"q": 0.6}})

    def rows() -> Iterator[list[object]]:
        for code, (done,) in _turns(work, with_q, released, {"seconds": seconds or with_q.seconds}):
            for result in cut(done.result, distinct_sides=True), done.result:
                times = result.setup_cpu_seconds, result.sampling_cpu_seconds
                minutes = (times[0] + times[1] * (result.delta / 0.1) ** 2) / 60
                yield [code, len(result.rows), *times, f"{result.delta:.1%}", minutes]

    print_table(["code", "rows", "set-up CPU-s", "sampling CPU-s", "δ", "CPU-min to 10%"], rows())


def _turns(
    work: Path, job: Job, released: Path | None, stop: dict[str, float], repeats: int = 1
) -> Iterator[tuple[str, list[Run]]]:
    """Let each code compile on a few of the randoms, and then take turns at the job."""
    codes = {"this": None} | ({"released": released} if released else {})
    few = made(
        work / f"{job.survey}_few.npy",
        lambda path: np.save(path, np.load(randoms_file(work, job.survey))[:FEW_RANDOMS]),
    )
    tracer = {"[tracers.g]": {"randoms": few.name, "n_galaxies": FEW_RANDOMS // 2}}
    small = replace(job, sections=job.sections | tracer)
    for checkout in codes.values():
        run(small.write(work, "warm_up", seed=1, stop={"batches": 2}), checkout=checkout)
    turns = [
        [run(job.write(work, code, seed=seed, stop=stop), checkout=codes[code]) for code in codes]
        for seed in range(1, repeats + 1)
    ]
    return zip(codes, map(list, zip(*turns, strict=True)), strict=True)


def _phases(done: Run) -> list[float]:
    result = done.result
    return [
        100 * result.delta,
        result.setup_cpu_seconds,
        result.sampling_cpu_seconds,
        done.cpu_seconds,
    ]


def _print_times(header: list[str], rows: dict[str, np.ndarray]) -> None:
    last = list(rows.values())[-1][-1]
    print_table(
        ["code", *header, "times as fast as the last"],
        ([code, *row, last / row[-1]] for code, row in rows.items()),
    )


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    for command in to_delta, joint_setup, large_matrix:
        app.command()(command)
    app()
