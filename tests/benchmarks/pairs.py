"""The pair counter against the released one, against FCFC, and against the machine's limit."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import numba
import numpy as np
import typer

from mpicov.measure.bins import Bins
from mpicov.measure.corrfunc import Corrfunc
from mpicov.measure.counter import Counter
from mpicov.measure.pairwise import pair_weights
from mpicov.measure.sides import SortedCatalogue, sort_side
from mpicov.measure.tasks import Tasks
from mpicov.parallel.workers import ALONE
from mpicov.simd.wide import WIDTH, native_width, scatter_add
from mpicov.survey.catalogue import Catalogue
from tests.benchmarks import fcfc, pair_timer
from tests.benchmarks.console import WORK, Released, Size, Work, print_table
from tests.benchmarks.count_ranks import ROOT, print_scaling
from tests.benchmarks.surveys import cmass_patch

REGIONS = 60  # of the whole survey
EVEN_BINS = Bins(np.linspace(0, 200, 51), 100)

Binary = Annotated[
    Path | None,
    typer.Option(
        "--fcfc",
        help="FCFC_2PT, built in single precision with SIMD for this CPU.",
        exists=True,
        dir_okay=False,
        resolve_path=True,
    ),
]


def pairs(
    size: Size = 0.05,
    released: Released = None,
    binary: Binary = None,
    scaling: Annotated[bool, typer.Option(help="Also try two ranks, and ten copies.")] = True,
    work: Work = WORK,
) -> None:
    """CPU time to count the pairs of a round patch of cmass, beside other counters.

    The jackknife regions are as large as the whole survey's 60. The released code needs one to two
    CPU-hours times --size, and ten copies of the whole survey need about 15 GB.
    """
    tables, n_regions = cmass_patch(work, size), max(2, round(REGIONS * size))
    print(f"{len(tables[0]):,} galaxies, {len(tables[1]):,} randoms, {n_regions} regions\n")
    with tempfile.TemporaryDirectory(dir=work) as name:
        folder = Path(name)
        for role, table in zip(("galaxies", "randoms"), tables, strict=True):
            np.save(folder / f"{role}.npy", table)
        differences = ["CPU-s", "over mpicov's", "difference in all", "in the worst cell"]
        rows = _with_jackknife(folder, n_regions, released)
        print_table(["DD, DR and RR by region, in a job's bins", *differences], rows)
        rows = _without_jackknife(folder, tables, binary)
        print_table(["DD and DR in 50 x 100 even bins", *differences], rows)
        header = ["ns a pair in the bins", "tried / in the bins", "ns a pair tried", "adding alone"]
        print_table([f"DR, {native_width()} lanes", *header, "share of that limit"], _limit(tables))
        if scaling:
            print_scaling(folder, "pairs", n_regions)


def _compared(name: str, seconds: float, counts: np.ndarray, ours: tuple) -> list[object]:
    """Return a row. A difference is relative to the larger of the two values."""
    gaps, larger = np.abs(counts - ours[1]), np.maximum(counts, ours[1]) + 1e-300
    differences = gaps.sum() / larger.sum(), np.max(gaps / larger)
    return [name, seconds, seconds / ours[0], *(f"{value:.1e}" for value in differences)]


def _with_jackknife(folder: Path, n_regions: int, released: Path | None) -> Iterator[list[object]]:
    def timed(checkout: Path) -> tuple[float, np.ndarray]:
        command = [sys.executable, pair_timer.__file__, folder, n_regions, folder / "timed.npz"]
        subprocess.check_call(map(str, command), env=os.environ | {"PYTHONPATH": str(checkout)})
        with np.load(folder / "timed.npz") as found:
            return float(found["seconds"]), found["counts"]

    ours = timed(ROOT)
    yield _compared("mpicov", *ours, ours)
    if released:
        yield _compared("released", *timed(released), ours)
        yield _compared("mpicov again", *timed(ROOT), ours)


def _sorted(table: np.ndarray, weights: np.ndarray) -> SortedCatalogue:
    return sort_side(Catalogue(table[:, :3], weights), n_regions=0, n_splits=1, seed=0, box=None)


def _dd_and_dr(tables: list[np.ndarray], engine: type = Counter) -> tuple[float, np.ndarray]:
    """Return the CPU-seconds of sorting and counting, and the counts over their norms."""
    start, counts = time.process_time(), []
    data, randoms = (_sorted(table, table[:, 3]) for table in tables)
    for anchors in (data, randoms):
        tasks = Tasks(anchors, data, EVEN_BINS, None, engine(EVEN_BINS, None))
        norm = anchors.weights.sum() * data.weights.sum() - (anchors is data) * data.squared_weight
        counts.append(ALONE.add_up("", tasks, len(tasks), (1, *EVEN_BINS.shape))[0, 0] / norm)
    return time.process_time() - start, np.array(counts)


def _pairwise(table: np.ndarray) -> tuple[float, float]:
    """Return the CPU-seconds of DD with pairwise weights, and their ratio to those without."""
    bits, seconds = np.random.default_rng(0).integers(2**64, size=(len(table), 2), dtype="u8"), []
    for own in (None, bits):
        data = Catalogue(table[:, :3], table[:, 3].astype(float), None, own)
        side = sort_side(data, n_regions=0, n_splits=1, seed=0, box=None, numbered=own is not None)
        engine = Counter(EVEN_BINS, None, pair_weights(data, data, None))
        tasks = Tasks(side, side, EVEN_BINS, None, engine)
        tasks(0)  # loads the compiled code
        start = time.process_time()
        ALONE.add_up("", tasks, len(tasks), (1, *engine.shape))
        seconds.append(time.process_time() - start)
    return seconds[1], seconds[1] / seconds[0]


def _without_jackknife(
    folder: Path, tables: list[np.ndarray], binary: Path | None
) -> Iterator[list[object]]:
    _dd_and_dr([table[:100] for table in tables])  # loads the compiled code
    ours = _dd_and_dr(tables)
    yield _compared("mpicov", *ours, ours)
    yield ["mpicov, DD with 128 bitweights", *_pairwise(tables[0]), "", ""]
    if find_spec("Corrfunc"):
        yield _compared("mpicov through Corrfunc", *_dd_and_dr(tables, Corrfunc), ours)
    if binary:
        for tree in fcfc.TREES:
            yield _compared(f"FCFC, {tree}", *fcfc.count(binary, folder, EVEN_BINS, tree), ours)
        yield _compared("mpicov again", *_dd_and_dr(tables), ours)


@numba.njit
def _add_alone(sums: np.ndarray, cells: np.ndarray, weights: np.ndarray, repeats: int) -> None:
    for _ in range(repeats):
        for at in range(0, len(cells), WIDTH):
            scatter_add(sums, cells, at, weights, weights[0])


def _limit(tables: list[np.ndarray]) -> Iterator[list[object]]:
    """The limit is the time to add weights to cells that are known, and in the fastest cache.

    The two take turns, because the speed of a shared machine drifts.
    """
    data, randoms = (_sorted(table, np.ones(len(table))).leaves for table in tables)
    cells = np.random.default_rng(0).integers(1000, size=1024, dtype=np.int32)
    arguments, repeats = (np.zeros(1000), cells, np.ones(WIDTH)), 10_000
    _add_alone(*arguments, 1)
    for name, bins in [("50 x 100 even bins", EVEN_BINS), ("a job's bins", pair_timer.PLAN.bins)]:
        counter, totals = Counter(bins, None), np.zeros(4)
        for first in np.linspace(0, len(randoms.points) - 100, 40, dtype=int):
            start = time.process_time()
            inside = counter.histogram(randoms, data, np.array([[first, first + 100, 0]])).sum()
            middle = time.process_time()
            _add_alone(*arguments, repeats)
            adding = (time.process_time() - middle) / (40 * repeats * len(cells))
            totals += [1e9 * (middle - start), inside, counter.sums.sum(), 1e9 * adding]
        ns, inside, tried, limit = totals
        yield [name, ns / inside, tried / inside, ns / tried, limit, f"{limit * tried / ns:.0%}"]
