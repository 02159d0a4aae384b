"""The time on many ranks, predicted from a run on one and checked against a run on two."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import mpicov
from mpicov.parallel.replay import RANK_COUNTS, stage_seconds, wall_seconds
from mpicov.parallel.timeline import Stage
from tests.benchmarks.console import WORK, Delta, Size, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import LOCAL_MPI, run, warm_up
from tests.benchmarks.surveys import cmass_patch, xi_file

WHOLE = """\
output = "job.h5"
seed = 1
tracers.g = { data = "../galaxies.npy", randoms = "../randoms.npy" }
two_point = { edges = { start = 20, stop = 160, step = 14 }, ells = [0, 2] }
three_point = { edges = { start = 20, stop = 160, step = 14 }, ells = [0, 1, 2, 3, 4] }
non_gaussian = {}
jackknife.regions = 60
"""
# The ξ of a part of the sky is too noisy for a positive-definite matrix.
MODEL = 'correlations = [{ tracers = ["g", "g"], file = "../xi.txt", values = "points" }]\n'
WARM_UP_GALAXIES = 1500
KINDS = {"threads": "reading and sorting", "spread": "set-up", "sum": "counting and sampling"}


def scaling(
    job: Annotated[str, typer.Option(help="`whole` starts from cmass's catalogues.")] = "whole",
    size: Size = 1.0,
    delta: Delta = 0.1,
    two: Annotated[bool, typer.Option(help="Also run on two real ranks.")] = True,
    work: Work = WORK,
) -> None:
    """Record a job on one rank, and replay its timeline on up to 1,024.

    The whole job counts pairs and triplets, and makes a joint matrix with Q and a jackknife. Only
    that one follows --size. The timeline is left in the work folder as scaling.json.
    """
    check_names([job], ["whole", *JOBS])
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=work) as folder:
        if job == "whole":
            write = _whole_job(Path(folder), work, size)
        else:
            warm_up(work, JOBS[job])
            write = partial(JOBS[job].write, work, "scaling", seed=1)
        job_file = write(stop={"delta": delta, "seconds": 1200})
        stages = record(job_file, work / "scaling.json")
        result = mpicov.load(job_file.with_suffix(".h5"))
        print(f"{(batches := int(result.batches.sum()))} batches gave δ = {result.delta:.1%}\n")
        print_table(
            [
                "ranks",
                "predicted s",
                "times as fast",
                "serial, s",
                *(f"{k}, s" for k in KINDS.values()),
            ],
            (_prediction(stages, ranks) for ranks in RANK_COUNTS),
        )
        if two:
            done, predicted = (
                run(write(stop={"batches": batches}), ranks=2),
                wall_seconds(stages, 2),
            )
            row = [done.seconds_to_result, predicted, done.seconds_to_result / predicted]
            added = done.sampling_memory[1].proportional
            print_table(["two ranks, s", "predicted", "ratio", "second rank, MB"], [[*row, added]])


def record(job_file: Path, path: Path) -> list[Stage]:
    """Run a job afresh on one rank, and return its timeline."""
    command = [sys.executable, "-m", "tests.benchmarks.recorded", path, "run", job_file]
    with path.with_suffix(".log").open("w") as log:
        options = {"env": os.environ | LOCAL_MPI, "stdout": log, "stderr": log}
        if subprocess.run([*command, "--overwrite"], **options).returncode:
            sys.exit(f"the run failed; see {log.name}")
    return [Stage(**stage) for stage in json.loads(path.read_text())]


def _prediction(stages: list[Stage], ranks: int) -> list[object]:
    whole = wall_seconds(stages, ranks)
    parts = [sum(stage_seconds(s, ranks) for s in stages if s.kind == kind) for kind in KINDS]
    return [ranks, whole, wall_seconds(stages, 1) / whole, whole - sum(parts), *parts]


def _whole_job(folder: Path, work: Path, size: float) -> Callable[..., Path]:
    """Compile on a thinned survey. Return what writes the job, in a folder without counts."""

    def write(*, stop: dict[str, float], model: bool = size < 1) -> Path:
        job = Path(tempfile.mkdtemp(dir=folder)) / "job.toml"
        limits = "".join(f"stop.{key} = {value}\n" for key, value in stop.items())
        job.write_text(WHOLE + MODEL * model + limits)
        return job

    shutil.copy(xi_file(work, "cmass"), folder / "xi.txt")
    catalogues = dict(zip(("galaxies", "randoms"), cmass_patch(work, size), strict=True))
    for step in len(catalogues["galaxies"]) // WARM_UP_GALAXIES, 1:
        for name, points in catalogues.items():
            np.save(folder / f"{name}.npy", points[::step])
        if step > 1:
            run(write(stop={"batches": 2}, model=True))
    return write
