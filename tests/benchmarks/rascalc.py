"""RascalC beside mpicov, on the same machine, randoms, ξ, bins and Φ."""

import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mpicov.estimators.two_point import fit_correction
from mpicov.formats.peers.rascalc import row_order
from mpicov.results.result import Result
from tests.benchmarks.console import WORK, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS
from tests.benchmarks.running import run, wait_for_cpu_seconds
from tests.benchmarks.surveys import SURVEYS, made, model_xi, randoms_file, xi_file
from tests.benchmarks.whitened import squared_distance, squared_noise

JOB = JOBS["cmass_two_point"]

Binary = Annotated[
    Path,
    typer.Argument(
        help="RascalC 3.2's program for accumulated Legendre multipoles.",
        exists=True,
        dir_okay=False,
        resolve_path=True,
    ),
]
Loops = Annotated[int, typer.Option(help="RascalC's loops, each of which is a sample.", min=2)]
Draws = Annotated[tuple[int, int, int], typer.Option(help="RascalC's N2, N3 and N4.")]


def rascalc(
    binary: Binary,
    loops: Loops = 3,
    draws: Draws = (5, 10, 20),
    seconds: Seconds = 60,
    work: Work = WORK,
) -> None:
    """RascalC's cost on cmass_two_point beside mpicov's, both whitened by mpicov's matrix."""
    result = run(JOB.write(work, "beside_rascalc", seed=1, stop={"seconds": seconds})).result
    output = work / "rascalc"
    options = _write_inputs(work, result) | dict(zip(("N2", "N3", "N4"), draws, strict=True))
    loop_seconds = _run_binary(binary, options | {"maxloops": loops}, output)
    theirs = np.array([_read_loop(output, loop, result) for loop in range(loops)])
    _print_comparison(result, theirs, loop_seconds)


def _write_inputs(work: Path, result: Result) -> dict[str, object]:
    """Write RascalC's input files, and return its options, with the recommended grid."""
    two_point, n_galaxies = result.statistics.two_point, SURVEYS[JOB.survey].n_galaxies
    randoms, (r, mu, _) = np.load(randoms_file(work, JOB.survey), mmap_mode="r"), model_xi()
    # RascalC's Φ is for pairs of randoms, each of which stands for f galaxies.
    phi = fit_correction(two_point, result.setup["rr"][0]) * (n_galaxies / len(randoms)) ** 2
    half_step = (r[1] - r[0]) / 2
    tables = {
        "phi_file": phi,
        "binfile": np.column_stack([two_point.edges[:-1], two_point.edges[1:]]),
        "binfile_cf": np.column_stack([r - half_step, r + half_step]),
    }
    for option, table in tables.items():
        np.savetxt(work / f"rascalc_{option}.txt", table)
    return {option: work / f"rascalc_{option}.txt" for option in tables} | {
        "in": made(work / f"{JOB.survey}.txt", lambda path: np.savetxt(path, randoms, "%.9g")),
        "cor": xi_file(work, JOB.survey),
        "norm": n_galaxies,
        "max_l": max(two_point.ells),
        "mbin_cf": len(mu),
        "nside": 301,
        "xicut": 200,
        "cf_loops": 0,
        "nthread": 1,
        "loopspersample": 1,
        "seed": 1,
    }


def _run_binary(binary: Path, options: dict[str, object], output: Path) -> float:
    """Return the CPU-seconds of RascalC's loops, without its set-up."""
    shutil.rmtree(output, ignore_errors=True)
    words = [word for key, value in options.items() for word in (f"-{key}", str(value))]
    log, start = output.with_suffix(".log"), time.monotonic()
    with log.open("w") as stream:
        command = [binary, *words, "-output", f"{output}/"]
        process = subprocess.Popen(command, stdout=stream, stderr=subprocess.STDOUT)
        busy = wait_for_cpu_seconds(process) / (time.monotonic() - start)
    wall_seconds = re.findall(r"Loop \d+ time: (\d+) s", log.read_text())
    if process.returncode or not wall_seconds:
        sys.exit(f"{binary} did not finish its loops: see {log}")
    return busy * sum(map(int, wall_seconds))


def _read_loop(output: Path, loop: int, result: Result) -> np.ndarray:
    """Return one loop's covariance at α = 1, in mpicov's row order."""
    terms = [next(output.glob(f"CovMatricesAll/c{points}_*_{loop}.txt")) for points in (2, 3, 4)]
    matrix, order = sum(map(np.loadtxt, terms)), np.argsort(row_order(result.rows))
    return ((matrix + matrix.T) / 2)[np.ix_(order, order)]


def _print_comparison(result: Result, theirs: np.ndarray, loop_seconds: float) -> None:
    reference = result.covariance()
    samples = [theirs, result.sample_covariances()]
    seconds = np.array([loop_seconds, result.sampling_cpu_seconds])
    noises = np.array([squared_noise(estimates, reference) for estimates in samples])
    costs, deltas = noises * seconds, [f"{delta:.2%}" for delta in np.sqrt(noises)]
    print_table(
        ["code", "samples", "sampling CPU-s", "δ", "cost"],
        zip(["RascalC", "mpicov"], map(len, samples), seconds, deltas, costs, strict=True),
    )
    distance = np.sqrt(squared_distance(theirs.mean(axis=0) - reference, reference))
    expected = np.sqrt(noises.sum())
    traces = np.trace(theirs, axis1=1, axis2=2) / np.trace(reference)
    row = [
        costs[0] / costs[1],
        f"{distance:.2%}",
        f"{expected:.2%}",
        f"{traces.mean():.4f} ± {traces.std(ddof=1) / np.sqrt(len(traces)):.4f}",
        "yes" if distance < 1.2 * expected else "no",
    ]
    header = ["cost ratio", "whitened distance", "from the two noises", "trace, RascalC / mpicov"]
    print_table([*header, "distance under 1.2 × noise"], [row])
