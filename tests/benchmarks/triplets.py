"""The 3PCF estimator against the released one, against ENCORE, and against the machine's limit."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numba
import numpy as np
import typer
from threadpoolctl import threadpool_limits

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.measure.shell_moments import make_basis, sum_sides
from mpicov.measure.triplet_series import kernel_series
from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.sampler import count_randoms
from mpicov.simd.lanes import aligned
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.benchmarks import triplet_timer
from tests.benchmarks.console import WORK, Released, Size, Work, print_table
from tests.benchmarks.count_ranks import ROOT, print_scaling
from tests.benchmarks.encore import count_with_encore
from tests.benchmarks.pair_timer import read_tracer
from tests.benchmarks.surveys import CMASS_GALAXIES, cmass_patch, made, randoms_file
from tests.benchmarks.triplet_timer import BINNING, N_REGIONS, POLES

SIDES = 768  # about as many as one bin of a vertex holds

Binary = Annotated[
    Path | None,
    typer.Option(
        "--encore",
        help="ENCORE, built with AVX and NBIN = 10, in the folder that has its coupling_matrices.",
        exists=True,
        dir_okay=False,
        resolve_path=True,
    ),
]


def triplets(
    size: Size = 0.02,
    released: Released = None,
    binary: Binary = None,
    scaling: Annotated[bool, typer.Option(help="Also try two ranks, and ten copies.")] = True,
    work: Work = WORK,
) -> None:
    """CPU time for the 3PCF of a round patch of cmass: 20 to 160 Mpc/h, ℓ ≤ 4 and a fitted Φ.

    Φ is that of the whole survey, so the harmonics go as far as they do there. The first
    release needs up to two CPU-hours times --size, and ENCORE about half of that.
    """
    tables, rrr = cmass_patch(work, size), whole_rrr(work, BINNING)
    arrays = {"galaxies": tables[0], "randoms": tables[1], "rrr": rrr}
    arrays["rrr_poles"] = whole_rrr(work, replace(BINNING, ells=None, poles=POLES))
    _, *orders = kernel_series(BINNING, rrr, n_splits=2)
    print(f"{len(tables[0]):,} galaxies and {len(tables[1]):,} randoms")
    print("harmonics to order {}, and past {} from one split of the randoms\n".format(*orders))
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        for role, table in arrays.items():
            np.save(folder / f"{role}.npy", table)
        header = ["code", "CPU-s", "over mpicov's", "largest difference / rms"]
        print_table(header, _beside_others(folder, released, binary))
        header = ["order", "ns a side", "multiply-adds, GFLOP/s", "large sgemm", "share of it"]
        print_table(header, map(_limit, orders))
        if scaling:
            print_scaling(folder, "triplets", 2)


def whole_rrr(work: Path, binning: ThreePoint) -> np.ndarray:
    """Return the RRR of all of cmass, for the benchmark's multipoles or its poles."""

    def write(path: Path) -> None:
        table = np.load(randoms_file(work, "cmass"))
        tracer = Tracer("g", Catalogue(table[:, :3], table[:, 3]), CMASS_GALAXIES)
        np.save(
            path, count_randoms(build_survey([tracer], {}), Statistics(1, None, binning))["rrr"]
        )

    return np.load(made(work / f"cmass_rrr{'_poles' * bool(binning.poles)}.npy", write))


def _timed(folder: Path, checkout: Path, case: object = "fitted") -> tuple[float, np.ndarray]:
    command = [sys.executable, triplet_timer.__file__, folder, case]
    subprocess.check_call(map(str, command), env=os.environ | {"PYTHONPATH": str(checkout)})
    with np.load(folder / "timed.npz") as found:
        return float(found["seconds"]), found["vector"]


def _beside_others(
    folder: Path, released: Path | None, binary: Path | None
) -> Iterator[list[object]]:
    def row(name: str, seconds: float, vector: np.ndarray, ours: tuple) -> list[object]:
        if vector.shape != ours[1].shape:
            return [name, seconds, seconds / ours[0], ""]
        gap = np.abs(vector - ours[1]).max() / np.sqrt(np.mean(ours[1] ** 2))
        return [name, seconds, seconds / ours[0], f"{gap:.1e}"]

    ours = _timed(folder, ROOT)
    yield row("mpicov", *ours, ours)
    if released:
        yield row("released", *_timed(folder, released), ours)
    yield row(f"mpicov, in {N_REGIONS} regions", *_timed(folder, ROOT, "regions"), ours)
    yield row(f"mpicov, {len(POLES)} poles", *_timed(folder, ROOT, "poles"), ours)
    if binary:
        encore = count_with_encore(binary, read_tracer(folder, 2), BINNING.edges, folder)
        seconds, vector = _timed(folder, ROOT, encore.order)
        distinct = np.not_equal(*np.triu_indices(len(BINNING.edges) - 1))
        ours = seconds, vector.reshape(encore.order + 1, -1)[:, distinct]
        yield row(f"mpicov, Φ = 1, ℓ ≤ {encore.order}", *ours, ours)
        yield row("ENCORE", encore.seconds, encore.zeta, ours)


@numba.njit
def _sum_again(basis, sides: np.ndarray, repeats: int) -> None:
    for _ in range(repeats):
        sum_sides(basis, sides, sides.shape[1], basis.running[0])


def _limit(order: int) -> list[object]:
    """A side needs at least one multiply-add for each harmonic, and sgemm does nothing else.

    The two take turns, because the speed of a shared machine drifts.
    """
    basis, square = make_basis(order, 1), np.ones((1000, 1000), np.float32)
    sides, repeats = aligned(np.random.default_rng(0).normal(size=(4, SIDES))), 10_000
    _sum_again(basis, sides, 1)
    seconds = np.zeros(2)
    with threadpool_limits(1):
        for _ in range(20):
            start = time.process_time()
            _sum_again(basis, sides, repeats)
            middle = time.process_time()
            square @ square
            seconds += np.array([middle - start, time.process_time() - middle]) / 20
    each = seconds[0] / (repeats * SIDES)
    rate, limit = 2e-9 * (order + 1) ** 2 / each, 2e-9 * len(square) ** 3 / seconds[1]
    return [order, 1e9 * each, rate, limit, f"{rate / limit:.0%}"]
