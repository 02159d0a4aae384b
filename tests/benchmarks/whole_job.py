"""The time from catalogues to a matrix: pairs, triplets, set-up and sampling in one run."""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from tests.benchmarks.console import WORK, Delta, Released, Size, Work, print_table
from tests.benchmarks.running import Run, run
from tests.benchmarks.surveys import cmass_patch, xi_file

JOB = """\
output = "job.h5"
seed = 1
tracers.g = {{ data = "{folder}/galaxies.npy", randoms = "{folder}/randoms.npy", alpha = 1 }}
correlations = [{{ tracers = ["g", "g"], file = "{folder}/xi.txt", values = "points" }}]
two_point = {{ edges = {{ start = 20, stop = 160, step = 14 }}, ells = [0] }}
three_point = {{ edges = {{ start = 20, stop = 160, step = 14 }}, ells = [0, 1, 2, 3, 4] }}
jackknife.regions = 60
stop = {{ {stop} }}
"""
# Of sampling. A run that ends on this shows a larger δ than was asked for.
MOST_SECONDS = 1200
# The first run of each code compiles, on a thinned survey.
WARM_UP_GALAXIES = 1500


def whole_job(
    size: Size = 1.0,
    released: Released = None,
    delta: Delta = 0.05,
    ranks: Annotated[int, typer.Option(help="Ranks for both codes; this one also runs on 1.")] = 2,
    work: Work = WORK,
) -> None:
    """Seconds from cmass's galaxies and randoms to a Gaussian joint matrix, with 60 regions.

    The pairs are counted as far as a measured ξ needs, but the sampler takes the model's ξ: that of
    a small patch is too noisy for a positive-definite matrix.

    At full size the released code takes two CPU-hours. The gain is in wall time, over the last
    row. Counting shrinks with --size, while the set-up and the sampling do not, so the gain on a
    part of the sky is not that of the whole.
    """
    codes = [("this", 1, None)] + [("this", ranks, None)] * (ranks > 1)
    codes += [("released", ranks, released)] * bool(released)
    galaxies, randoms = cmass_patch(work, size)
    print(f"{size:.0%} of the sky: {len(galaxies):,} galaxies and {len(randoms):,} randoms\n")
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        shutil.copy(xi_file(work, "cmass"), folder / "xi.txt")
        step = len(galaxies) // WARM_UP_GALAXIES
        _write_catalogues(folder, galaxies[::step], randoms[::step])
        for checkout in {None, released}:
            _run(folder, "batches = 2", 1, checkout)
        _write_catalogues(folder, galaxies, randoms)
        stop = f"delta = {delta}, seconds = {MOST_SECONDS}"
        runs = [_run(folder, stop, *code[1:]) for code in codes]
    reference, _ = runs[-1]
    phases = ["reading and pairs, s", "set-up and triplets, s", "sampling, s", "in all, s"]
    print_table(
        ["code", "ranks", "δ", *phases, "CPU-s", "peak MB", "gain"],
        ([*code[:2], *_cells(*done, reference)] for code, done in zip(codes, runs, strict=True)),
    )
    if released:
        new, old = runs[0][0].result, reference.result
        gap = np.abs(new.measured["vector"] - old.measured["vector"])
        worst = np.max(gap / np.sqrt(np.abs(np.diag(old.covariance()))))
        print(f"The two codes' data vectors differ by at most {worst:.2g} of an error bar.")


def _run(inputs: Path, stop: str, ranks: int, checkout: Path | None) -> tuple[Run, float]:
    """Run the job in a new folder, without stored counts. Also return the seconds to its pairs."""
    job = Path(tempfile.mkdtemp(dir=inputs)) / "job.toml"
    job.write_text(JOB.format(folder=inputs, stop=stop))
    done = run(job, ranks=ranks, checkout=checkout)
    log = map(str.split, job.with_suffix(".log").read_text().splitlines())
    return done, next(float(line[0]) for line in log if "stored" in line[1:2])


def _cells(done: Run, seconds_to_pairs: float, reference: Run) -> list[object]:
    ends = [0, seconds_to_pairs, done.seconds_to_sampling, done.seconds_to_result]
    totals = [done.seconds_to_result, done.cpu_seconds, done.peak_memory]
    gain = reference.seconds_to_result / done.seconds_to_result
    return [f"{done.result.delta:.2%}", *np.diff(ends), *totals, gain]


def _write_catalogues(folder: Path, galaxies: np.ndarray, randoms: np.ndarray) -> None:
    np.save(folder / "galaxies.npy", galaxies)
    np.save(folder / "randoms.npy", randoms)
