"""The pickled .npy files of desilike: an ObservableCovariance, or an ObservableArray."""

from dataclasses import replace
from typing import IO, Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW
from mpicov.formats.rows import bins_of, data_and_randoms, grid_rows
from mpicov.formats.xi.tabulated import Tabulated, joined_edges
from mpicov.results.conversion import pairs_in
from mpicov.results.description import Description
from mpicov.results.mocks import checked_matrix
from mpicov.results.result import Result
from mpicov.survey.pair_counts import centres

# Without edges, desilike makes them up from the mean separations. This share of a bin is allowed.
_EDGE_ERROR = 0.1


def is_observable(state: Any) -> bool:
    return isinstance(state, dict) and {"edges", "projs", "value"} <= set(state)


def read_xi(state: dict[str, Any]) -> Tabulated:
    """Read the multipoles of an ObservableArray."""
    if not _is_xi(state):
        raise InputError(f"it holds desilike's {state.get('name')!r}, not multipoles of xi")
    edges = np.array(state["edges"][0], dtype=float)
    if not all(np.array_equal(own, edges) for own in state["edges"]):
        raise InputError("its multipoles do not share their bins in s")
    xi, ells = np.column_stack(state["value"]), tuple(state["projs"])
    return Tabulated(centres(edges), xi, ells=ells, r_edges=edges, origin="desilike's multipoles")


def read_covariance(state: Any, wanted: Description) -> tuple[np.ndarray, Description]:
    """Read an ObservableCovariance, which has ξ's multipoles for each tracer pair, in order.

    Other observables, such as a power spectrum, are passed over.
    """
    if not (isinstance(state, dict) and {"value", "observables"} <= set(state)):
        raise InputError("it is a pickle, but not a covariance saved by desilike")
    observables, pairs = state["observables"], pairs_in(wanted.rows)
    if observables and all("pair" in own.get("attrs", {}) for own in observables):
        pairs = [own["attrs"]["pair"] for own in observables]
    if (found := sum(map(_is_xi, observables))) != len(pairs):
        names = ", ".join(repr(observable.get("name")) for observable in observables)
        raise InputError(
            f"{found} of its observables ({names}) are multipoles of xi, "
            f"but the result has {len(pairs)}"
        )
    edges, parts = np.union1d(wanted.rows["r_low"], wanted.rows["r_high"]), []
    for own in observables:
        if _is_xi(own):
            parts.append(_rows(own, edges))
            parts[-1]["first"], parts[-1]["second"] = pairs.pop(0)
        else:
            parts.append(np.zeros(sum(len(edges) - 1 for edges in own["edges"]), ROW))
    used = (rows := np.concatenate(parts))["statistic"] == 2
    held = Description.stored(rows[used], state.get("attrs") or {}, own=False)
    matrix = checked_matrix(state["value"], len(rows), "the matrix")[np.ix_(used, used)]
    return matrix, replace(held, tracers=held.tracers or wanted.tracers)


def write_covariance(stream: IO[bytes], result: Result, settings: dict[str, Any]) -> None:
    """Write an ObservableCovariance."""
    rows, values, observables = result.rows, data_and_randoms(result), []
    if rows["ell"][0] < 0:
        raise InputError("desilike's format holds multipoles of xi; use lsstypes' for other rows")
    for pair in pairs_in(rows):
        own = (rows["first"] == pair[0]) & (rows["second"] == pair[1])
        poles = {ell: own & (rows["ell"] == ell) for ell in rows["ell"][own].tolist()}
        edges = [joined_edges(np.c_[rows["r_low"], rows["r_high"]][k], "r") for k in poles.values()]
        value, weights = ([column[k] for k in poles.values()] for column in values.T)
        observables.append(
            {"name": "correlation", "attrs": {"pair": pair}, "projs": list(poles), "edges": edges}
            | {"x": list(map(centres, edges)), "value": value, "weights": weights}
        )
    state: Any = {"value": result.covariance(), "observables": observables, "attrs": settings}
    np.save(stream, state)


def _is_xi(observable: dict[str, Any]) -> bool:
    """Whatever its name, no power spectrum reaches k = 2, and every ξ reaches r = 2."""
    multipoles = all(isinstance(ell, int) for ell in observable["projs"])
    return multipoles and observable.get("name") != "power" and observable["edges"][0][-1] > 2


def _rows(observable: dict[str, Any], wanted: np.ndarray) -> np.ndarray:
    """Return an observable's rows, with ℓ outermost."""
    rows = []
    for ell, own in zip(observable["projs"], observable["edges"], strict=True):
        nearest = wanted[np.abs(wanted - own[:, None]).argmin(axis=1)]
        edges = np.where(np.abs(nearest - own) < _EDGE_ERROR * np.diff(own).min(), nearest, own)
        rows.append(grid_rows(2, {"ell": [ell]}, {"r": bins_of(edges)}))
    return np.concatenate(rows)
