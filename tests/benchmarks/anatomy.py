"""Where the sampler's time and variance go, and how fast its inner loops run."""

import cProfile
import pstats
import re
import time
import timeit
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from mpicov.sampling.kernels import histograms
from mpicov.sampling.sampler import Sampler
from mpicov.sampling.terms.two_point import quads
from mpicov.simd.lanes import WIDTH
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
    rng, profile, figures = np.random.default_rng(0), cProfile.Profile(), []
    for part, n_tiles in zip(sampler.parts, sampler.tiles, strict=True):
        start = time.process_time()
        terms = [profile.runcall(part.estimate, n_tiles, rng)[0] for _ in range(N_BATCHES)]
        seconds = time.process_time() - start
        samples = np.sum(terms, axis=1)[:, kept][:, :, kept]
        figures.append([seconds, squared_noise(samples, scored.covariance())])
    shares = np.array(figures) / np.sum(figures, axis=0)
    rows = zip(sampler.parts, shares, strict=True)
    print_table(["part", "time", "variance"], ([p.name, *map(_percent, s)] for p, s in rows))

    functions = pstats.Stats(profile).get_stats_profile()
    slowest = sorted(functions.func_profiles.items(), key=lambda item: -item[1].tottime)[:6]
    times = ([key, _percent(entry.tottime / functions.total_tt)] for key, entry in slowest)
    print_table(["function", "time"], times)
    if result.statistics.two_point:
        _print_inner_loops(next(part for part in sampler.parts if part.terms is quads), rng)


def _print_inner_loops(part, rng: np.random.Generator) -> None:
    _, groups, _ = part.tiling.tiles(3, rng)
    i, l = next(part.tiling.tuples(groups, rng)).corners
    clouds, model = l.group.clouds(), part.kernels
    arguments = model.survey.space, model.f.tables[0, 0], i.points, clouds, l.which
    loop = numba.njit(histograms.pair_sums.py_func, error_model="numpy")  # cached code has no text
    g, square = loop(*arguments), np.ones((2000, 2000), np.float32)
    arithmetic = re.findall(
        r"\bv(?:fn?m\w+|mul|add|sub|sqrt|div)([ps])s\b", loop.inspect_asm(loop.signatures[0])
    )
    n_points = WIDTH * np.diff(clouds.starts)[l.which].sum()
    other = g.copy()
    print_table(
        [
            "ns a cloud point",
            "float32 instructions, vector / scalar",
            "outer product, GFLOP/s",
            "large sgemm",
        ],
        [
            [
                1e9 * _best(lambda: loop(*arguments)) / n_points,
                f"{arithmetic.count('p')} / {arithmetic.count('s')}",
                2e-9 * g.size * g.shape[1] / _best(lambda: g.T @ other),
                2e-9 * len(square) ** 3 / _best(lambda: square @ square),
            ]
        ],
    )


def _best(function) -> float:
    return min(timeit.repeat(function, number=1, repeat=10))


def _percent(share: float) -> str:
    return f"{share:.0%}"
