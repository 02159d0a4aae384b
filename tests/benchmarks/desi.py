"""DESI's usual set-up on cmass: 45 bins over 20–200 Mpc/h, projected ℓ ≤ 4, 60 jackknife regions.

No galaxies are counted, so the counts are synthetic. RR is mpicov's own count of the randoms,
shared among the regions by their weight. DR and RD equal RR, and DD is RR (1 + ξ) with seeded
Gaussian scatter of the size of its shot noise. The run reads them and fits α as it would with real
counts, but that α means nothing, so the job keeps α = 1. Its ξ is the model's table.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline

from mpicov.formats.counts_file import save_counts
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.pair_counts import PairCounts, centres
from mpicov.survey.regions import assign_regions
from tests.benchmarks.console import WORK, Delta, Work, print_table
from tests.benchmarks.jobs import Job, bins
from tests.benchmarks.running import run, warm_up
from tests.benchmarks.surveys import SURVEYS, made, model_xi, randoms_file

N_REGIONS = 60
COUNTS = "desi_counts.h5"
TWO_POINT = {"[two_point]": bins(20, 200, 4, range(0, 5, 2), correction="projected")}
JOB = Job(
    "cmass",
    600,
    TWO_POINT
    | {
        "[tracers.g]": {"alpha": 1.0},
        "[[correlations]]": {"counts": COUNTS},
        "[jackknife]": {"regions": N_REGIONS},
    },
)


def desi(delta: Delta = 0.02, seconds: float = JOB.seconds, work: Work = WORK) -> None:
    """CPU time in all of DESI's set-up on cmass, with synthetic counts given, on one rank.

    Sampling stops at --seconds if it has not reached --delta.
    """
    made(work / COUNTS, _write_counts)
    warm_up(work, JOB)
    done = run(JOB.write(work, "desi", seed=1, stop={"delta": delta, "seconds": seconds}))
    result = done.result
    times = [result.setup_cpu_seconds, result.sampling_cpu_seconds, done.cpu_seconds]
    print_table(
        ["rows", "δ", "set-up CPU-s", "sampling CPU-s", "CPU-s in all", "peak MB"],
        [[len(result.rows), f"{result.delta:.2%}", *times, done.peak_memory]],
    )


def _write_counts(path: Path) -> None:
    result = warm_up(path.parent, replace(JOB, sections=TWO_POINT)).result
    points = np.load(randoms_file(path.parent, JOB.survey))
    weights, n_galaxies = points[:, 3], SURVEYS[JOB.survey].n_galaxies
    tracer = Tracer("g", Catalogue(points[:, :3], weights), n_galaxies)
    (tracer,), _ = assign_regions([tracer], N_REGIONS)
    shares = np.bincount(tracer.randoms.regions, weights) / weights.sum()

    rr = shares[:, None, None] * result.setup["rr"][0]
    r_edges, mu_edges = result.statistics.two_point.edges, np.linspace(0, 1, rr.shape[2] + 1)
    xi = RectBivariateSpline(*model_xi())(centres(r_edges), centres(mu_edges))
    # Ordered pairs have the variance 2 Σ w_i² w_j².
    scatter = np.sqrt(2 * rr * (1 + xi)) * np.average(weights, weights=weights)
    dd = np.random.default_rng(6).normal(rr * (1 + xi), scatter).clip(min=0)

    norm = (n_galaxies * weights.mean()) ** 2
    regions = {"DD": dd / norm} | dict.fromkeys(("DR", "RD", "RR"), rr / norm)
    totals = {name: counts.sum(axis=0) for name, counts in regions.items()}
    save_counts(path, {"g/g": PairCounts(r_edges, mu_edges, totals, regions)})
