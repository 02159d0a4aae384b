"""One file of mocks: its values, and what it says that they are."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.correlations import (
    IS_A_MATRIX,
    Contents,
    open_tree,
    read_contents,
    recorded,
    source_kind,
)
from mpicov.formats.peers import encore, lsstypes, lsstypes_observable, lsstypes_triplets
from mpicov.formats.peers.counts import CountsFile
from mpicov.formats.result_file import is_result, load
from mpicov.formats.rows import Vectors, bins_of, grid_rows
from mpicov.formats.text.table import TextTable
from mpicov.formats.unlabelled import layouts, named_vectors, plain_numbers, without_index
from mpicov.formats.vector_file import vectors_in_hdf5, vectors_in_text
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.formats.xi.text import Table, bare_xi, labelled_xi
from mpicov.results.conversion import is_projected, pairs_in
from mpicov.results.description import PERIODIC, Description
from mpicov.survey.pair_counts import PairCounts


@dataclass(frozen=True)
class MockFile:
    """A file's (n_mocks, N) values.

    Attributes
    ----------
    statistic : 2, 3 or None
        The one that the file holds, if the mocks' other rows may be in other files.
    bare : bool
        Only their number tells what the rows are.
    auto : bool or None
        Whether the pairs are of one tracer, if the file records that.
    randoms
        Is equal in files that were measured with the same randoms, or None if that is not known.
    """

    path: Path
    values: np.ndarray
    description: Description
    statistic: int | None = None
    bare: bool = False
    auto: bool | None = None
    randoms: int | None = None
    doubt: str | None = None


def read_file(path: Path, wanted: Description) -> MockFile:
    """Read a file. The wanted rows settle what it leaves open, and the bins of its counts."""
    contents = _contents(path, wanted)
    if isinstance(contents, np.ndarray):
        for held in layouts(wanted).values():
            if (vectors := _as_vectors(contents, held.rows)) is not None:
                return MockFile(path, vectors, held, bare=True)
        contents = _bare_table(contents, wanted.rows, list(layouts(wanted)))
    if isinstance(contents, Vectors):
        held = contents.description
        statistic, *others = np.unique(held.rows["statistic"]).tolist()
        is_table = held.tabulated and not held.tracers and len(pairs_in(held.rows)) == 1
        is_part = not others and (is_table or np.ptp(wanted.rows["statistic"]))
        randoms = 0 if held.shared_randoms else None
        return MockFile(path, *contents, statistic if is_part else None, randoms=randoms)
    if isinstance(contents, encore.Multipoles | lsstypes_triplets.Triplets):
        doubt = None if isinstance(contents, encore.Multipoles) else _triplet_doubts(wanted)
        return MockFile(path, *contents.cells(_sides(wanted, 3)), statistic=3, doubt=doubt)
    if isinstance(contents, CountsFile | PairCounts):
        return _from_counts(path, contents, wanted)
    doubt = None
    if isinstance(contents, ProjectedTable) and contents.pi is None and contents.pi_edges is None:
        if not wanted.wp:
            raise InputError("it holds w_p(r_p), but the covariance is of xi")
        low, high = wanted.rows[["s_low", "s_high"]][0].tolist()
        contents = replace(contents, pi_edges=np.array([low, high]))
        doubt = (
            f"it does not record its range of pi, so its w_p is taken to be over |pi| = {low:g} to "
            f"{high:g}, with both signs; a sum over pi > 0 alone must be doubled"
        )
    return MockFile(path, *contents.cells(_sides(wanted, 2)), statistic=2, doubt=doubt)


def _contents(path: Path, wanted: Description) -> Contents | Vectors | lsstypes_triplets.Triplets:
    kind = source_kind(path)
    if kind == "text" and not encore.is_encore(table := TextTable.open(path)):
        if (vectors := vectors_in_text(table) or named_vectors(table, wanted)) is not None:
            return vectors
        return labelled_xi(table) or plain_numbers(table)
    if kind == "hdf5" and is_result(path):
        if "vector" not in (result := load(path)).measured:
            raise InputError(IS_A_MATRIX)
        return Vectors(result.measured["vector"][None], Description.of(result))
    if kind == "hdf5":
        with open_tree(path) as file:
            if lsstypes.type_of(file) in lsstypes_triplets.KINDS:
                return lsstypes_triplets.read_triplets(file)
            if lsstypes.type_of(file) not in (None, *lsstypes.COUNTS):
                return lsstypes_observable.read_observable(file)
            if measured := vectors_in_hdf5(file):
                return measured
    return read_contents(path)


def _sides(wanted: Description, statistic: int) -> np.ndarray:
    """Return the radial edges of a statistic's wanted rows."""
    if not len(rows := wanted.rows[wanted.rows["statistic"] == statistic]):
        raise InputError(f"it holds a {statistic}PCF, but the covariance has no such rows")
    sides = ("r_low", "r_high", "s_low", "s_high")[: 2 * statistic - 2]
    return np.unique([rows[side] for side in sides])


def _triplet_doubts(wanted: Description) -> str:
    doubts = [lsstypes_triplets.equal_sides_doubt(wanted.rows)]
    three = wanted.statistics and wanted.statistics.three_point
    if three and not isinstance(three.correction, np.ndarray) and wanted.line_of_sight != PERIODIC:
        doubts.append(
            "lsstypes corrects for a survey's edges less fully than the covariance's estimator; "
            "give the job such a file as three_point.counts, and its covariance follows lsstypes"
        )
    return ". Also, ".join(filter(None, doubts))


def _from_counts(path: Path, source: CountsFile | PairCounts, wanted: Description) -> MockFile:
    """Join the counts into the rows' bins first, and only then divide by RR."""
    counts = source.normalised() if isinstance(source, CountsFile) else source
    edges, rows = _sides(wanted, 2), wanted.rows[wanted.rows["statistic"] == 2]
    if is_projected(rows).any():
        two = wanted.statistics.two_point if wanted.statistics and wanted.wp else None
        pi = two.pi_edges if two else np.union1d(rows["s_low"], rows["s_high"])
        counts, angle = counts.rebinned(edges, pi_edges=pi), {"s": bins_of(np.asarray(pi))}
    elif counts.pi_edges is None:
        width = rows["cos_high"][0] - rows["cos_low"][0]
        counts = counts.rebinned(edges, round(1 / width) if rows["ell"][0] < 0 else None)
        angle = {"cos": bins_of(counts.mu_edges)}
    else:
        raise InputError("it is binned in rp and pi, but the covariance in s and mu")
    cells = grid_rows(2, {"r": bins_of(edges)}, angle)
    held = replace(recorded(source), rows=cells, wp=0, tabulated=True)
    randoms = hash(counts.totals.get("SS", counts.totals["RR"]).tobytes())
    auto = getattr(source, "auto", None)
    return MockFile(path, counts.xi.reshape(1, -1), held, 2, auto=auto, randoms=randoms)


def _as_vectors(array: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Take (N,), (N, 1), (n_mocks, N), or (n_mocks, n_angles, n_r) either way round, as vectors."""
    array, size = without_index(array, len(rows)), len(rows)
    # In place of radial bins, a 3PCF has pairs of sides.
    sides = ["r_low", "s_low"] if np.all(rows["statistic"] == 3) else ["r_low"]
    n_r = len(set(rows[sides].tolist()))
    if array.ndim == 3 and array.shape[1:] != (size / n_r, n_r):
        if len(array) > 1 and np.all(array[..., 0] == array[0, :, 0]):
            return None  # tables, whose first column is r
        array = array.swapaxes(1, 2)
    if array.shape == (size, 1) or array.shape[1:] == (size / n_r, n_r):
        return array.reshape(-1, size)
    if array.ndim not in (1, 2) or array.shape[-1] != size or _has_separations(array):
        return None
    if array.shape == (size, size) and np.allclose(array, array.T, rtol=1e-3, atol=0):
        raise InputError(IS_A_MATRIX)
    return array.reshape(-1, size)


def _has_separations(array: np.ndarray) -> bool:
    """Tell whether a first column rises as only r does, and no list of mocks."""
    if array.ndim != 2 or len(array) < 8:
        return False
    return bool(np.all(np.diff(array[:, 0]) > 0) and array[-1, 0] > max(5, 2 * array[0, 0]))


def _bare_table(array: np.ndarray, rows: np.ndarray, lengths: list[int]) -> Table:
    """Take bare columns as r, μ and ξ; as r and just the rows' multipoles; or as r_p and w_p.

    `lengths` are those that a whole vector could have had.
    """
    ells = sorted(set(rows["ell"][rows["statistic"] == 2].tolist()))
    if array.ndim == 2 and len(array) > 1 and array.shape[1] > 1 and np.all(array[:, 0] >= 0):
        if is_projected(rows).any():
            if array.shape[1] == 2:
                return ProjectedTable(array[:, 0], array[:, 1])
        elif array.shape[1] == 3 and len(np.unique(array[:, 0])) < len(array):
            return bare_xi(array, None)
        elif ells == list(range(0, 2 * array.shape[1] - 2, 2)):
            return bare_xi(array, ells)
    advice = "a table of multipoles needs a header such as r xi0 xi2 xi4"
    if array.ndim == 2 and len(array) in lengths:
        advice = f"if each column is a mock, transpose it; {advice}"
    raise InputError(
        f"its numbers have shape {array.shape}, but each mock needs a row of "
        f"{' or '.join(map(str, lengths))} values; {advice}"
    )
