"""The time from catalogues to a matrix: pairs, triplets, set-up and sampling in one run."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from tests.benchmarks.console import WORK, Delta, Released, Size, Work, print_table
from tests.benchmarks.running import Run, run
from tests.benchmarks.surveys import cmass_patch, xi_file

JOB = """\
output = "job.h5"
seed = 1
tracers.g = {{ data = "{folder}/galaxies.npy", randoms = "{folder}/randoms.npy" }}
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


class Timed(NamedTuple):
    name: str
    ranks: int
    done: Run
    seconds_to_pairs: float

    def seconds(self, size: float = 1) -> list[float]:
        """Return the three phases' wall times, with the first two divided by `size`."""
        ends = [0, self.seconds_to_pairs, self.done.seconds_to_sampling]
        return [*np.diff(ends) / size, self.done.seconds_to_result - ends[-1]]


def whole_job(
    size: Size = 1.0,
    released: Released = None,
    delta: Delta = 0.05,
    ranks: Annotated[int, typer.Option(help="The ranks of a second run; 1 for none.")] = 2,
    work: Work = WORK,
) -> None:
    """Seconds from cmass's galaxies and randoms to a Gaussian joint matrix, with 60 regions.

    The pairs are counted as far as a measured ξ needs, but the sampler takes the model's ξ: that of
    a small patch is too noisy for a positive-definite matrix.

    At full size the released code takes two CPU-hours. Counting shrinks with --size and sampling
    does not, so a smaller survey gives a smaller gain. The last column then estimates the gain at
    full size, by dividing the times before sampling by the size.
    """
    codes = [("this", 1, None)] + [("this", ranks, None)] * (ranks > 1)
    codes += [("released", 1, released)] * bool(released)
    galaxies, randoms = cmass_patch(work, size)
    print(f"{size:.0%} of the sky: {len(galaxies):,} galaxies and {len(randoms):,} randoms\n")
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        shutil.copy(xi_file(work, "cmass"), folder / "xi.txt")
        step = len(galaxies) // WARM_UP_GALAXIES
        _write_catalogues(folder, galaxies[::step], randoms[::step])
        for checkout in {None, released}:
            _timed(folder, "batches = 2", "warm-up", 1, checkout)
        _write_catalogues(folder, galaxies, randoms)
        runs = [_timed(folder, f"delta = {delta}, seconds = {MOST_SECONDS}", *code) for code in codes]
    phases = ["reading and pairs, s", "set-up and triplets, s", "sampling, s", "in all, s"]
    gains = ["gain"] + ["estimated gain at full size"] * (size < 1)
    header = ["code", "ranks", "δ", *phases, "CPU-s", "peak MB", *gains]
    print_table(header, _rows(runs, runs[-1] if released else runs[0], size))
    if released:
        new, old = runs[0].done.result, runs[-1].done.result
        gap = np.abs(new.measured["vector"] - old.measured["vector"])
        worst = np.max(gap / np.sqrt(np.abs(np.diag(old.covariance()))))
        print(f"The two codes' data vectors differ by at most {worst:.2g} of an error bar.")


def _rows(runs: list[Timed], reference: Timed, size: float) -> Iterator[list[object]]:
    for each in runs:
        gains = [sum(reference.seconds(s)) / sum(each.seconds(s)) for s in dict.fromkeys([1, size])]
        times = [*each.seconds(), each.done.seconds_to_result, each.done.cpu_seconds]
        delta = f"{each.done.result.delta:.2%}"
        yield [each.name, each.ranks, delta, *times, each.done.peak_memory, *gains]


def _timed(inputs: Path, stop: str, name: str, ranks: int, checkout: Path | None) -> Timed:
    """Run the job in a new folder, where it finds no stored counts."""
    job = Path(tempfile.mkdtemp(dir=inputs)) / "job.toml"
    job.write_text(JOB.format(folder=inputs, stop=stop))
    done = run(job, ranks=ranks, checkout=checkout)
    log = map(str.split, job.with_suffix(".log").read_text().splitlines())
    return Timed(name, ranks, done, next(float(line[0]) for line in log if "stored" in line[1:2]))


def _write_catalogues(folder: Path, galaxies: np.ndarray, randoms: np.ndarray) -> None:
    np.save(folder / "galaxies.npy", galaxies)
    np.save(folder / "randoms.npy", randoms)
