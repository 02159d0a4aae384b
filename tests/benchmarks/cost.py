"""Cost = δ² × CPU-seconds of sampling, which does not depend on the length of a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import mpicov
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import read_job
from mpicov.results.cuts import cut
from mpicov.results.result import Result
from mpicov.sampling.core.survey import SampledSurvey, build_survey
from tests.benchmarks.console import WORK, Released, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import Run, run
from tests.benchmarks.whitened import squared_distance, squared_noise

USUAL = [
    "cmass_two_point",
    "cmass_small_scales",
    "dense",
    "sparse",
    "cmass_from_zero",
    "cmass_three_point",
    "cmass_three_point_full",
]
HEADER = [
    "job",
    "code",
    "rows",
    "sampling CPU-s",
    "δ",
    "cost, scatter",
    "cost, seeds",
    "gain, scatter",
    "gain, seeds",
    "distance / noise",
    "set-up CPU-s",
    "peak MB",
]

Names = Annotated[list[str] | None, typer.Argument(help=f"By default {', '.join(USUAL)}.")]
Seeds = Annotated[int, typer.Option(help="The runs of each job.", min=2)]


@dataclass(frozen=True)
class Runs:
    """One code's runs of one job, each with its own seed."""

    runs: list[Run]

    @cached_property
    def results(self) -> list[Result]:
        return [scored_rows(each.result)[0] for each in self.runs]

    @cached_property
    def seconds(self) -> np.ndarray:
        return np.array([result.sampling_cpu_seconds for result in self.results])

    @cached_property
    def mean(self) -> np.ndarray:
        return np.average([result.covariance() for result in self.results], 0, self.seconds)

    def costs(self, reference: np.ndarray) -> np.ndarray:
        """Return the cost from the scatter of each run's samples, and from that of the runs."""
        noises = [squared_noise(result.sample_covariances(), reference) for result in self.results]
        errors = [squared_distance(r.covariance() - self.mean, reference) for r in self.results]
        return np.array([np.mean(self.seconds * noises), self.seconds @ errors / (len(errors) - 1)])

    def cells(self, *figures: object) -> list[object]:
        """Return a row of the table, with these figures in the middle."""
        return [
            len(self.mean),
            float(self.seconds.mean()),
            f"{np.median([result.delta for result in self.results]):.2%}",
            *figures,
            min(each.result.setup_cpu_seconds for each in self.runs),  # the first may compile
            self.runs[-1].peak_memory,
        ]


def cost(
    jobs: Names = None,
    released: Released = None,
    seconds: Seconds = None,
    seeds: Seeds = 2,
    work: Work = WORK,
) -> None:
    """The cost of each job on one rank. An uncompressed 3PCF keeps a < b.

    With --released, the two codes take turns. The gain is the released cost over this one's; for
    a non-Gaussian job, the released code runs the Gaussian one. The distance between the two
    codes' matrices should be about their noise. A matrix that is not positive definite has δ = inf.
    """
    check_names(jobs or USUAL, JOBS)
    rows = (row for name in jobs or USUAL for row in _measure(work, name, released, seconds, seeds))
    print_table(HEADER, rows)


def size(seconds: Seconds = None, work: Work = WORK) -> None:
    """cmass_two_point with its 6.4 million randoms, and with 64 million."""
    cost(["cmass_two_point", "cmass_tenfold"], seconds=seconds, work=work)


def _measure(
    work: Path, name: str, released: Path | None, seconds: float | None, n_seeds: int
) -> Iterator[list[object]]:
    job, new, old = JOBS[name], Runs([]), Runs([])
    stop = {"seconds": seconds or job.seconds}
    for seed in range(1, n_seeds + 1):
        new.runs.append(run(job.write(work, f"{name}_{seed}", seed=seed, stop=stop)))
        if released:
            file = job.gaussian().write(
                work, f"{name}_released_{seed}", seed=n_seeds + seed, stop=stop
            )
            old.runs.append(run(file, checkout=released))
    if not released:
        yield [name, "this", *new.cells(*new.costs(new.mean), "", "", "")]
        return
    same_model = job == job.gaussian()
    new_costs, old_costs = new.costs(new.mean), old.costs(new.mean if same_model else old.mean)
    noise = new_costs[0] / new.seconds.sum() + old_costs[0] / old.seconds.sum()
    distance = np.sqrt(squared_distance(new.mean - old.mean, new.mean) / noise)
    gains = old_costs / new_costs
    yield [name, "this", *new.cells(*new_costs, *gains, distance if same_model else "")]
    yield [
        name,
        "released" if same_model else "released, Gaussian",
        *old.cells(*old_costs, "", "", ""),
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
