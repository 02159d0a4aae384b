"""The errors that all samples share, and that δ therefore misses."""

from pathlib import Path
from unittest.mock import patch

import numpy as np

from mpicov.sampling.random_counts import counts
from mpicov.sampling.sampler import Sampler
from tests.benchmarks.console import WORK, Work, print_table
from tests.benchmarks.cost import Names, reopen, scored_rows
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.whitened import squared_distance

USUAL = ["cmass_two_point", "cmass_from_zero", "cmass_three_point", "cmass_three_point_full"]
N_BATCHES = 12


def corrections(jobs: Names = None, work: Work = WORK) -> None:
    """How far the matrix moves with other draws for RR and RRR.

    It repeats the same batches of the results that `cost` has left, so the sampling noise cancels.
    """
    check_names(jobs or USUAL, JOBS)
    header = ["job", "noise of RR or RRR"]
    print_table(header, (_shift(work, name) for name in jobs or USUAL))


def _shift(work: Path, name: str) -> list[str]:
    result, field = reopen(work, name)
    statistics, (scored, kept) = result.statistics, scored_rows(result)

    def matrix(setup: dict[str, np.ndarray]) -> np.ndarray:
        sampler = Sampler(field, statistics, setup)
        flat = np.mean([sampler.batch(1, index) for index in range(N_BATCHES)], axis=0)
        return statistics.split(flat)[0].sum(axis=0)[kept][:, kept]

    usual = matrix(result.setup)
    with patch.object(counts, "SEED", 1):
        recounted = matrix(result.setup | counts.count_randoms(field, statistics))
    shift = squared_distance(recounted - usual, scored.covariance()) / 2  # two noises
    return [name, f"{np.sqrt(shift):.2%}"]
