"""A correlation function, from any file that can hold it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.counts_file import stored_counts
from mpicov.formats.files import (
    Kind,
    folder_of,
    holds_objects,
    kind_of,
    load_npy,
    open_hdf5,
    open_npz,
    reading,
)
from mpicov.formats.peers import desilike, encore, lsstypes, pycorr
from mpicov.formats.peers.counts import CountsFile
from mpicov.formats.peers.lsstypes_folder import open_folder
from mpicov.formats.peers.pickles import load_pickled
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.formats.xi.tabulated import Tabulated
from mpicov.formats.xi.text import Columns, Table, bare_xi, labelled_xi, picked_xi
from mpicov.results.description import Description, cuts_of
from mpicov.survey.pair_counts import PairCounts, centres

Source = PairCounts | CountsFile | Table
Contents = Source | encore.Multipoles | np.ndarray

_SAME_RR = 0.02

IS_A_MATRIX = (
    "it holds a covariance matrix, not xi or mocks: `fit` and `compare` take it as --matrix"
)


def read_source(
    paths: Sequence[Path], *, ells: Sequence[int] | None = None, columns: Columns | None = None
) -> Source:
    """Read one table of ξ or file of counts, or add up several files of counts.

    `columns` picks some of a table's columns, and `ells` names the multipoles among them.
    """
    total, footprints = None, list[tuple[np.ndarray, list[float]]]()
    for path in map(Path, paths):
        with reading(path):
            source = _source(path, ells, columns)
            if ells is not None and sorted(ells) != sorted(held := getattr(source, "ells", ())):
                holds = f": the multipoles {list(held)}" if held else ""
                raise InputError(f"`ells` = {list(ells)} is not what the file says it holds{holds}")
            if len(paths) == 1:
                return source
            if not isinstance(source, CountsFile):
                raise InputError(
                    "only pycorr's and lsstypes' counts can be added up: give one file"
                )
            total = source if total is None else total + source
        _norms_of(source, footprints).append(np.max(source.raw["DD"].norm) / source.n_splits)
    assert total is not None
    return replace(total, pair_weight=float(sum(np.mean(norms) for _, norms in footprints)))


def recorded(source: object) -> Description:
    """Return what a file's counts record of their pairs. A table records nothing."""
    if isinstance(source, CountsFile):
        return Description(cuts=source.cuts, line_of_sight=source.line_of_sight)
    return Description(cuts=cuts_of(source) if isinstance(source, PairCounts) else None)


def read_contents(path: Path) -> Contents:
    """Return the correlation function in a file, or its bare numbers if it does not label them."""
    kind = source_kind(path)
    if kind == "text":
        table = TextTable.open(path)
        if encore.is_encore(table):
            return encore.read_measurement(table)
        return labelled_xi(table) or table.array()
    if kind == "npy":
        if not holds_objects(path):
            return _real(load_npy(path))
        state = load_pickled(path)
        return (
            desilike.read_xi(state) if desilike.is_observable(state) else pycorr.read_counts(state)
        )
    if kind == "npz":
        with open_npz(path) as arrays:
            return _from_arrays(arrays)
    if kind == "hdf5":
        with open_tree(path) as file:
            return _from_hdf5(file)
    raise InputError("a correlation function is not read from FITS: save it as text or .npz")


def source_kind(path: Path) -> Kind:
    """Return a file's format. One of lsstypes' text folders counts as HDF5."""
    return "hdf5" if folder_of(Path(path)) else kind_of(path)


@contextmanager
def open_tree(path: Path) -> Iterator[Any]:
    """Open an HDF5 file, or one of lsstypes' text folders as if it were one."""
    folder = folder_of(Path(path))
    with open_folder(folder) if folder else open_hdf5(path) as file:
        yield file


def _norms_of(counts: CountsFile, footprints: list[tuple[np.ndarray, list[float]]]) -> list[float]:
    """Return the list of DD's norms for the files of one footprint, which have the same RR.

    The weights of two caps add up. Those of two mocks, or of two sets of randoms, do not.
    """
    rr = counts.raw["RR"]
    shells = np.sum(rr.total / rr.norm, axis=1)
    for own, norms in footprints:
        if np.abs(own - shells).sum() < _SAME_RR * own.sum():
            return norms
    footprints.append((shells, []))
    return footprints[-1][1]


def _source(path: Path, ells: Sequence[int] | None, columns: Columns | None) -> Source:
    if columns and source_kind(path) == "text":
        return picked_xi(TextTable.open(path), columns, ells)
    contents = read_contents(path)
    if isinstance(contents, encore.Multipoles):
        raise InputError("it holds a 3PCF, not xi")
    if isinstance(contents, np.ndarray):
        if contents.ndim != 2 or not contents.size:
            raise InputError(f"an array of shape {contents.shape} is not a table of xi")
        return picked_xi(contents, columns, ells) if columns else bare_xi(contents, ells)
    if columns:
        raise InputError("`columns` picks from a text table or a plain array, not from this")
    return contents


def _from_hdf5(file: Any) -> Contents:
    if lsstypes.type_of(file):
        return lsstypes.read_xi(file)
    if "format" not in file.attrs:
        return _from_arrays(file)
    counts = stored_counts(file).counts
    if len(counts) != 1:
        raise InputError(f"it holds the counts of {len(counts)} tracer pairs, where one is needed")
    return next(iter(counts.values()))


def _from_arrays(arrays: Mapping[str, Any]) -> Table | np.ndarray:
    """Read `xi` or `wp` and their axes, or else a lone array."""

    def axis(*names: str) -> tuple[np.ndarray | None, np.ndarray | None]:
        for name in names:
            if f"{name}_edges" in arrays:
                edges = _real(arrays[f"{name}_edges"])
                return centres(edges), edges
        return next((_real(arrays[name]) for name in names if name in arrays), None), None

    if len(arrays) == 1:
        return _real(next(iter(arrays.values())))
    (r, r_edges), (mu, mu_edges) = axis("s", "r"), axis("mu")
    (rp, rp_edges), (pi, pi_edges) = axis("rp"), axis("pi")
    if "xi" in arrays and r is not None and (mu is not None or "ells" in arrays):
        xi, origin = _real(arrays["xi"]), "the array xi"
        if mu is not None:
            return Tabulated(r, xi, mu, (), r_edges, mu_edges, origin)
        ells = tuple(np.asarray(arrays["ells"]).tolist())
        return Tabulated(r, xi.swapaxes(-1, -2), ells=ells, r_edges=r_edges, origin=origin)
    if "xi" in arrays and rp is not None and pi is not None:
        return ProjectedTable(rp, _real(arrays["xi"]), pi, rp_edges, pi_edges, "the array xi")
    if "wp" in arrays and rp is not None:
        return ProjectedTable(rp, _real(arrays["wp"]), None, rp_edges, pi_edges, "the array wp")
    if any("covariance" in name for name in arrays):
        raise InputError(IS_A_MATRIX)
    raise InputError(
        f"it holds {', '.join(arrays) or 'nothing'}, but needs xi, s_edges (or s), "
        "and mu_edges (or mu, or ells)"
    )


def _real(array: Any) -> np.ndarray:
    if array.dtype.kind not in "fiu":
        raise InputError(f"it holds an array of {array.dtype}, not of real numbers")
    return np.array(array, dtype=float)
