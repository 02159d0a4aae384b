"""Whether the quoted δ is true: many short runs, against their common mean."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mpicov.sampling.sampler import Sampler
from tests.benchmarks.console import WORK, Work, print_table
from tests.benchmarks.cost import Names, reopen
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.whitened import squared_distance

USUAL = ["cmass_small_scales"]
HEADER = ["job", "rms δ, quoted", "actual", "actual / quoted: median", "90%", "largest"]


def seeds(jobs: Names = None, runs: int = 50, batches: int = 8, work: Work = WORK) -> None:
    """The quoted δ beside the actual error of many seeds, for the results that `cost` has left.

    Rare, heavy draws would show as runs whose error is several times their δ.
    """
    check_names(jobs or USUAL, JOBS)
    with threadpool_limits(1):
        print_table(HEADER, ([n, *_figures(work, n, runs, batches)] for n in jobs or USUAL))


def _figures(work: Path, name: str, n_runs: int, n_batches: int) -> Iterator[object]:
    result, survey = reopen(work, name)
    sampler = Sampler(survey, result.statistics, result.setup)
    quoted, means = np.empty(n_runs), []
    for seed in range(n_runs):
        sums = np.array([sampler.batch(seed, index) for index in range(n_batches)])
        run = replace(result, sums=sums, batches=np.ones(n_batches, int))
        quoted[seed] = run.delta
        means.append(run.covariance())
    mean = np.mean(means, axis=0)
    actual = np.sqrt([squared_distance(m - mean, mean) * n_runs / (n_runs - 1) for m in means])
    yield from (f"{np.sqrt(np.mean(errors**2)):.2%}" for errors in (quoted, actual))
    yield from np.quantile(actual / quoted, [0.5, 0.9, 1])
