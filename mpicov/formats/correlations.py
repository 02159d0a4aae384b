"""The input ξ, from any file that can hold it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.counts_file import stored_counts
from mpicov.formats.files import holds_objects, kind_of, load_npy, open_hdf5, open_npz, reading
from mpicov.formats.peers import encore, lsstypes, pycorr
from mpicov.formats.tabulated import Tabulated
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi_text import bare_xi, labelled_xi
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts, centres

Contents = PairCounts | Tabulated | encore.Multipoles | np.ndarray


def read_correlation(
    path: Path,
    *,
    values: Literal["points", "bin-averages"] = "bin-averages",
    ells: Sequence[int] | None = None,
) -> CorrelationTable | PairCounts:
    """Read ξ(r, μ) or its multipoles, or the pair counts that it is made of.

    `values` says what a table's entries are; counts are always in bins. `ells` names the
    multipoles of columns that have no header. Counts keep their own bins, and are not wrapped.
    """
    with reading(path):
        contents = read_contents(Path(path))
        if isinstance(contents, encore.Multipoles):
            raise InputError("it holds a 3PCF, not xi")
        if isinstance(contents, np.ndarray):
            if contents.ndim != 2 or not contents.size:
                raise InputError(f"an array of shape {contents.shape} is not a table of xi")
            contents = bare_xi(contents, ells)
        elif ells is not None and sorted(ells) != sorted(getattr(contents, "ells", ())):
            raise InputError(f"`ells` = {list(ells)} is not what the file says it holds")
        if isinstance(contents, PairCounts):
            return contents
        return contents.table(averages=values == "bin-averages")


def read_contents(path: Path) -> Contents:
    """Return the correlation function in a file, or its bare numbers if it does not label them."""
    kind = kind_of(path)
    if kind == "text":
        table = TextTable.open(path)
        if encore.is_encore(table):
            return encore.read_measurement(table)
        return labelled_xi(table) or table.array()
    if kind == "npy":
        return pycorr.read_counts(path) if holds_objects(path) else _real(load_npy(path))
    if kind == "npz":
        with open_npz(path) as arrays:
            return _from_arrays(arrays)
    if kind == "hdf5":
        with open_hdf5(path) as file:
            return _from_hdf5(file)
    raise InputError("a correlation function is not read from FITS: save it as text or .npz")


def _from_hdf5(file: Any) -> Contents:
    if lsstypes.type_of(file):
        return lsstypes.read_xi(file)
    if "format" not in file.attrs:
        return _from_arrays(file)
    counts = stored_counts(file).counts
    if len(counts) != 1:
        raise InputError(f"it holds the counts of {len(counts)} tracer pairs, where one is needed")
    return next(iter(counts.values()))


def _from_arrays(arrays: Mapping[str, Any]) -> Tabulated | np.ndarray:
    """Read `xi` and its axes, or else a lone array."""

    def axis(*names: str) -> tuple[np.ndarray | None, np.ndarray | None]:
        for name in names:
            if f"{name}_edges" in arrays:
                edges = _real(arrays[f"{name}_edges"])
                return centres(edges), edges
        return next((_real(arrays[name]) for name in names if name in arrays), None), None

    if len(arrays) == 1:
        return _real(next(iter(arrays.values())))
    (r, r_edges), (mu, mu_edges) = axis("s", "r"), axis("mu")
    if "xi" not in arrays or r is None or (mu is None and "ells" not in arrays):
        raise InputError(
            f"it holds {', '.join(arrays) or 'nothing'}, but needs xi, s_edges (or s), "
            "and mu_edges (or mu, or ells)"
        )
    xi = _real(arrays["xi"])
    if mu is not None:
        return Tabulated(r, xi, mu, r_edges=r_edges, mu_edges=mu_edges)
    ells = tuple(np.asarray(arrays["ells"]).tolist())
    return Tabulated(r, xi.swapaxes(-1, -2), ells=ells, r_edges=r_edges)


def _real(array: Any) -> np.ndarray:
    if array.dtype.kind not in "fiu":
        raise InputError(f"it holds an array of {array.dtype}, not of real numbers")
    return np.array(array, dtype=float)
