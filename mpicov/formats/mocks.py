"""Mocks' correlation functions, brought into the rows of a covariance matrix."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW
from mpicov.formats.correlations import read_contents
from mpicov.formats.counts_file import FORMAT as COUNTS
from mpicov.formats.counts_file import stored_counts
from mpicov.formats.files import kind_of, open_hdf5, reading
from mpicov.formats.peers import encore
from mpicov.formats.rows import describe_row, locate_rows, pairs_in
from mpicov.formats.tabulated import Tabulated
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi_text import bare_xi
from mpicov.survey.pair_counts import PairCounts, centres

_WHOLE = 0  # in place of a statistic, for a file that holds every row
_MEASURED_COLUMNS = (*(ROW.names or ()), "value")


def read_mocks(paths: Sequence[Path], rows: np.ndarray) -> np.ndarray:
    """Return the (n_mocks, N) vectors in some files, in the given `ROW` records.

    A file holds one mock or a stack of them: whole vectors, a measurement of mpicov's, pair
    counts, ξ(r, μ), multipoles, or ENCORE's 3PCF. Finer bins are joined. For joint rows, the
    k-th file of the 2PCF goes with the k-th of the 3PCF.
    """
    if not paths:
        raise InputError("no files of mocks were given")
    found = defaultdict(list)
    for path in paths:
        with reading(path):
            statistic, vectors = _read(Path(path), rows)
            found[statistic].append(_finite(vectors, _part(rows, statistic)))
    stacks = [*found.pop(_WHOLE, [])]
    if found:
        stacks.append(_side_by_side(found, rows))
    return np.concatenate(stacks)


def _part(rows: np.ndarray, statistic: int) -> np.ndarray:
    part = rows if statistic == _WHOLE else rows[rows["statistic"] == statistic]
    if not len(part):
        raise InputError(f"it holds a {statistic}PCF, but the covariance has no such rows")
    if statistic != _WHOLE and len(pairs_in(part)) > 1:
        raise InputError(
            f"it holds one correlation function, but the covariance has {len(pairs_in(part))} "
            "tracer pairs: give whole vectors or mpicov's measurements, or cut to one tracer"
        )
    return part


def _read(path: Path, rows: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the statistic that a file holds, and its vectors."""
    if (measured := _measurement(path)) is not None:
        return _WHOLE, measured["vector"][..., locate_rows(measured["rows"], rows)]
    contents = read_contents(path)
    if isinstance(contents, encore.Multipoles):
        return 3, contents.project(_part(rows, 3))
    if isinstance(contents, np.ndarray):
        if (vectors := _as_vectors(contents, rows)) is not None:
            return _WHOLE, vectors
        contents = _as_table(contents, rows)
    if isinstance(contents, PairCounts):
        contents = _estimate(contents, _part(rows, 2))
    return 2, contents.project(_part(rows, 2))


def _measurement(path: Path) -> dict[str, np.ndarray] | None:
    """Return the vector and its rows from a file that mpicov wrote, or None for any other."""
    kind = kind_of(path)
    if kind == "text":
        table = TextTable.open(path)
        if table.names(_MEASURED_COLUMNS.__contains__) == _MEASURED_COLUMNS:
            *labels, vector = table.array().T
            return {"vector": vector, "rows": np.rec.fromarrays(labels, ROW)}
    if kind != "hdf5":
        return None
    with open_hdf5(path) as file:
        if "measured/vector" in file and "rows" in file:  # a result of a job with data
            return {"vector": file["measured/vector"][...], "rows": file["rows"][...]}
        if str(file.attrs.get("format")) == COUNTS and "arrays/rows" in file:
            return stored_counts(file).arrays
    return None


def _as_vectors(array: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Take (N,), (N, 1), (n_mocks, N) or (n_mocks, n_angles, n_r) as whole vectors."""
    n_angles = len(set(rows[["statistic", "first", "second", "ell", "cos_low"]].tolist()))
    if array.shape == (len(rows), 1) or (array.ndim in (1, 2) and array.shape[-1] == len(rows)):
        return array.reshape(-1, len(rows))
    if array.ndim == 3 and array.shape[1:] == (n_angles, len(rows) / n_angles):
        return array.reshape(-1, len(rows))
    return None


def _as_table(array: np.ndarray, rows: np.ndarray) -> Tabulated:
    """Take bare columns as r, μ and ξ, or as r and just the multipoles 0, 2, ... of the rows."""
    ells = sorted(set(rows["ell"][rows["statistic"] == 2].tolist()))
    if array.ndim == 2 and len(array) > 1 and array.shape[1] > 1 and np.all(array[:, 0] >= 0):
        if array.shape[1] == 3 and len(np.unique(array[:, 0])) < len(array):
            return bare_xi(array, None)
        if ells == list(range(0, 2 * array.shape[1] - 2, 2)):
            return bare_xi(array, ells)
    raise InputError(
        f"its numbers have shape {array.shape}, but each mock needs a row of {len(rows)} values; "
        "a table of multipoles needs a header such as r xi0 xi2 xi4"
    )


def _estimate(counts: PairCounts, rows: np.ndarray) -> Tabulated:
    """Join the counts into the rows' bins first, and only then divide by RR."""
    width = rows["cos_high"][0] - rows["cos_low"][0]
    edges = np.union1d(rows["r_low"], rows["r_high"])
    joined = counts.rebinned(edges, round(1 / width) if rows["ell"][0] < 0 else None)
    mu = joined.mu_edges
    return Tabulated(centres(edges), joined.xi, centres(mu), r_edges=edges, mu_edges=mu)


def _finite(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    vectors = vectors.reshape(-1, len(rows))
    if not len(vectors):
        raise InputError("it holds no mocks")
    for mock, row in np.argwhere(~np.isfinite(vectors))[:1]:
        which = f" of mock {mock} (counted from 0)" if len(vectors) > 1 else ""
        raise InputError(f"{describe_row(rows[row])}{which} is not finite")
    return vectors


def _side_by_side(found: dict[int, list[np.ndarray]], rows: np.ndarray) -> np.ndarray:
    sizes = {int(s): sum(map(len, found.get(s, []))) for s in np.unique(rows["statistic"])}
    if len(set(sizes.values())) > 1:
        raise InputError(
            f"the files hold {sizes[2]} mocks of the 2PCF and {sizes[3]} of the 3PCF, but a "
            "joint matrix needs both for each mock; or cut the result to one statistic"
        )
    return np.hstack([np.concatenate(found[statistic]) for statistic in sizes])
