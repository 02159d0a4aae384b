"""Cost = δ² × CPU-seconds of sampling, which does not depend on the length of a run."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import mpicov
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import read_job
from mpicov.results.cuts import cut
from mpicov.results.result import Result
from mpicov.sampling.drawing.survey import SampledSurvey, build_survey
from tests.benchmarks.console import WORK, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import run
from tests.benchmarks.whitened import squared_distance, squared_noise

USUAL = [
    "cmass_two_point",
    "cmass_three_point",
    "cmass_three_point_full",
    "dense",
    "sparse",
    "cmass_from_zero",
]
HEADER = [
    "job",
    "rows",
    "sampling CPU-s",
    "δ",
    "positive definite",
    "cost, scatter",
    "cost, two seeds",
    "set-up CPU-s",
    "peak MB",
]

Names = Annotated[list[str] | None, typer.Argument(help=f"By default {', '.join(USUAL)}.")]


def cost(jobs: Names = None, seconds: Seconds = None, work: Work = WORK) -> None:
    """The cost of each job, from two seeds on one rank. An uncompressed 3PCF keeps a < b."""
    check_names(jobs or USUAL, JOBS)
    print_table(HEADER, (_measure(work, name, seconds) for name in jobs or USUAL))


def size(seconds: Seconds = None, work: Work = WORK) -> None:
    """cmass_two_point with its 6.4 million randoms, and with 64 million."""
    cost(["cmass_two_point", "cmass_tenfold"], seconds, work)


def _measure(work: Path, name: str, seconds: float | None) -> list[object]:
    job = JOBS[name]
    stop = {"seconds": seconds or job.seconds}
    runs = [run(job.write(work, f"{name}_{seed}", seed=seed, stop=stop)) for seed in (1, 2)]
    results = [scored_rows(each.result)[0] for each in runs]
    compiled = runs[1]  # The first run may have had to compile.
    return [
        name,
        len(results[0].rows),
        ", ".join(f"{result.sampling_cpu_seconds:.0f}" for result in results),
        ", ".join(f"{result.delta:.2%}" for result in results),
        ", ".join("yes" if np.isfinite(result.delta) else "no" for result in results),
        *_costs(*results),
        compiled.result.setup_cpu_seconds,
        compiled.peak_memory,
    ]


def scored_rows(result: Result) -> tuple[Result, np.ndarray]:
    """Return the result on the rows that count towards its cost, and their mask."""
    three_point = result.statistics.three_point
    if three_point and not three_point.compress:
        result = cut(result, distinct_sides=True)
    return result, np.ones(len(result.rows), bool) if result.selection is None else result.selection


def reopen(work: Path, name: str) -> tuple[Result, SampledSurvey]:
    """Return the result that `cost` has left for a job, and the sampler's inputs."""
    inputs = read_inputs(read_job(work / f"{name}_1.toml"))
    return mpicov.load(work / f"{name}_1.h5"), build_survey(inputs.tracers, inputs.correlations)


def _costs(first: Result, second: Result) -> tuple[float, float]:
    """Return the cost from the samples' scatter and from the difference, whitened by the mean."""
    mean = (first.covariance() + second.covariance()) / 2
    seconds = np.array([first.sampling_cpu_seconds, second.sampling_cpu_seconds])
    noises = [squared_noise(result.sample_covariances(), mean) for result in (first, second)]
    # The difference has δ₁² + δ₂² = cost (1 / t₁ + 1 / t₂).
    distance = squared_distance(first.covariance() - second.covariance(), mean)
    return float(np.mean(noises * seconds)), float(distance / np.sum(1 / seconds))
