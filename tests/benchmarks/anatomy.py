"""Where the sampler's time and variance go, and how fast its inner loops run."""

import cProfile
import pstats
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mpicov.sampling.sampler import Sampler
from tests.benchmarks.console import WORK, Work, print_table
from tests.benchmarks.cost import Names, reopen, scored_rows
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.whitened import squared_noise

USUAL = ["cmass_two_point", "cmass_three_point", "cmass_three_point_full"]
N_BATCHES = 24


def anatomy(jobs: Names = None, work: Work = WORK) -> None:
    """Each part's and function's share, for the results that `cost` has left."""
    check_names(jobs or USUAL, JOBS)
    with threadpool_limits(1):
        for name in jobs or USUAL:
            print(f"{name}\n")
            _dissect(work, name)


def _dissect(work: Path, name: str) -> None:
    result, field = reopen(work, name)
    sampler, (scored, kept) = Sampler(field, result.statistics, result.setup), scored_rows(result)
    sampler.batch(0, 0)

    def factor(key):
        return (not key.jackknife) * (result.q or 0) ** key.q

    rng, profile, figures = np.random.default_rng(0), cProfile.Profile(), []
    for part, n_tiles in zip(sampler.parts, sampler.tiles, strict=True):
        start = time.process_time()
        sums = [profile.runcall(part.sample, n_tiles, rng) for _ in range(N_BATCHES)]
        seconds = time.process_time() - start
        samples = np.array([each.matrix(len(kept), factor) for each in sums])[:, kept][:, :, kept]
        figures.append([seconds, squared_noise(samples, scored.covariance())])
    shares = np.array(figures) / np.sum(figures, axis=0)
    rows = zip(sampler.parts, shares, strict=True)
    print_table(["part", "time", "variance"], ([p.name, *map(_percent, s)] for p, s in rows))

    functions = pstats.Stats(profile).get_stats_profile()
    slowest = sorted(functions.func_profiles.items(), key=lambda item: -item[1].tottime)[:6]
    times = ([key, _percent(entry.tottime / functions.total_tt)] for key, entry in slowest)
    print_table(["function", "time"], times)


def _percent(share: float) -> str:
    return f"{share:.0%}"
