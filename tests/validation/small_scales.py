"""The integrated rows against what is known without them.

box     a box from 0.2 Mpc/h, against terms from Hankel transforms
cube    the same cube as a distant survey with four randoms a galaxy, against the box, and against
        the box plus the variance of the cube's mean density, which a periodic box lacks
survey  cmass with its holes at 4-40 Mpc/h, integrated against sampled
job     any job file, likewise
"""

import time
import tomllib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import typer
from scipy import linalg, special

import mpicov
from mpicov.inputs.reading import read_inputs
from mpicov.integrals.mesh import Correlation, gauss
from mpicov.integrals.plan import make_plan
from mpicov.integrals.terms import integrate, typical
from mpicov.job.reading import read_job
from tests.benchmarks.console import WORK, Work, print_table
from tests.benchmarks.jobs import Job

DATA = Path(__file__).parents[1] / "data" / "small_scales_box"
HEADER = ["rows", "lowest eigenvalue", "highest", "rms − 1", "quoted δ", "CPU-s"]

app = typer.Typer(help=__doc__, add_completion=False, pretty_exceptions_enable=False)


def cells(name, matrix, truth, delta, seconds):
    values = linalg.eigvalsh(matrix, truth)
    extremes = (f"{value:.3f}" for value in values[[0, -1]])
    return [name, *extremes, f"{np.sqrt(np.mean((values - 1) ** 2)):.2%}", f"{delta:.2%}", seconds]


def mean_density_term(rows, side=1000.0):
    """Return x xᵀ Var δ̄ for a cube, by plain quadrature of ξ and its tail."""
    xi = Correlation(read_inputs(read_job(DATA / "wp.toml")).correlations[0, 0])
    nodes, weights = gauss(np.append(0, np.geomspace(0.3, side, 40)), 3)
    x, y, z = np.meshgrid(nodes, nodes, nodes)
    r, overlap = np.sqrt(x**2 + y**2 + z**2), 2 * weights * (1 - nodes / side)
    tail = (r > xi.reach) * xi.integral(xi.reach) * xi.reach / (4 * np.pi * r**4)
    variance = (xi(np.hypot(x, y), z) - tail) @ overlap @ overlap @ overlap / side**3
    means, (t, dt) = [], gauss(np.linspace(0, 1, 30) ** 2, 3)
    for row in rows:
        r = (row["r_low"] + (row["r_high"] - row["r_low"]) * t)[:, None]
        if row["ell"] < 0:
            values = 2 * row["s_high"] * xi(*np.broadcast_arrays(r, row["s_high"] * t))
        else:
            legendre = (2 * row["ell"] + 1) * special.eval_legendre(row["ell"], 1 - t)
            values = legendre * xi(r * np.sqrt(t * (2 - t)), r * (1 - t))
        means.append(np.average(values @ dt, weights=dt * r[:, 0] ** (1 + (row["ell"] >= 0))))
    return variance * np.outer(means, means)


def against_the_box(**changes):
    for name in ("multipoles", "wp"):
        keys = tomllib.loads((DATA / f"{name}.toml").read_text())
        keys["correlations"][0]["file"] = DATA / "xi.txt"
        started = time.process_time()
        result = mpicov.compute(**keys | {"output": None} | changes)
        seconds, terms = time.process_time() - started, np.load(DATA / f"{name}.npz")["terms"]
        truth = np.tensordot(result.q ** np.arange(3), terms.sum(axis=1), 1)
        yield cells(name, result.covariance(), truth, result.delta, seconds)
        if changes:
            truth = truth + 4 * (1 - result.q) ** 2 * mean_density_term(result.rows)
            yield cells(f"{name}, with δ̄", result.covariance(), truth, result.delta, "")


@app.command()
def box():
    print_table(HEADER, against_the_box())


@app.command()
def cube(batches: int = 32):
    randoms = 1000 * np.random.default_rng(0).random((4_000_000, 3)) + [-500, -500, 20_000]
    tracers = {"g": {"randoms": randoms, "n_galaxies": 1e6}}
    stop = {"delta": 0.02, "batches": batches}
    print_table(HEADER, against_the_box(periodic=None, tracers=tracers, samples=16, stop=stop))


@app.command()
def survey(seconds: float = 30, work: Work = WORK):
    sections = {"[two_point]": {"edges": [4, 6, 9, 13, 19, 28, 40], "ells": [0, 2, 4]}}
    cmass = Job("cmass", seconds, sections | {"[non_gaussian]": {"q": 0.6}})
    job(cmass.write(work, "integrated", seed=1, stop={"seconds": seconds}), seconds, work)


@app.command()
def job(file: Path, seconds: float = 30, work: Work = WORK):
    work.mkdir(exist_ok=True)
    with (
        patch("mpicov.integrals.plan.FEWEST_RANDOMS", np.inf),
        patch("mpicov.integrals.plan._COARSEST", 0),
    ):
        keys = {"output": work / "sampled.h5", "stop": {"seconds": seconds}}
        sampled = mpicov.run(file, overwrite=True, **keys).with_alpha(1, 0.6)
    inputs, started = read_inputs(read_job(file)), time.process_time()
    n_bins = len(inputs.statistics.two_point.edges) - 1
    plan = make_plan(
        inputs.statistics, inputs.tracers, inputs.correlations, inputs.box, n_bins=n_bins
    )
    _, terms, _, error = integrate(plan, sampled.setup["rr"])
    matrix, seconds = typical(inputs.statistics, terms[0]), time.process_time() - started
    quoted = np.hypot(error, sampled.delta)
    print_table(HEADER, [cells(file.stem, sampled.covariance(), matrix, quoted, seconds)])
    print(f"δ is {error:.2%} for the integrals, and {sampled.delta:.2%} for the samples")


if __name__ == "__main__":
    app()
