"""The integrated rows against what is known without them.

box     a box from 0.2 Mpc/h, against terms from Hankel transforms
cube    the same cube as a distant survey with four randoms a galaxy, against the box
survey  cmass with its holes at 4-40 Mpc/h, integrated against sampled
job     any job file, likewise
"""

import time
import tomllib
from pathlib import Path
from unittest.mock import patch

import numpy as np
import typer
from scipy import linalg

import mpicov
from mpicov.inputs.reading import read_inputs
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


def against_the_box(**changes):
    for name in ("multipoles", "wp"):
        keys = tomllib.loads((DATA / f"{name}.toml").read_text())
        keys["correlations"][0]["file"] = DATA / "xi.txt"
        started = time.process_time()
        result = mpicov.compute(**keys | {"output": None} | changes)
        seconds, terms = time.process_time() - started, np.load(DATA / f"{name}.npz")["terms"]
        truth = np.tensordot(result.q ** np.arange(3), terms.sum(axis=1), 1)
        yield cells(name, result.covariance(), truth, result.delta, seconds)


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
