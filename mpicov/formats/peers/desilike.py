"""The pickled .npy files of desilike: an ObservableCovariance, or an ObservableArray."""

from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW
from mpicov.formats.rows import locate_rows, pairs_in, square
from mpicov.formats.xi.tabulated import Tabulated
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


def read_covariance(state: Any, rows: np.ndarray) -> np.ndarray:
    """Return the wanted rows of an ObservableCovariance.

    It must hold one set of ξ's multipoles for each tracer pair, in order. Other observables, such
    as a power spectrum, are passed over.
    """
    if not (isinstance(state, dict) and {"value", "observables"} <= set(state)):
        raise InputError("it is a pickle, but not a covariance saved by desilike")
    observables, pairs = state["observables"], pairs_in(rows)
    if (found := sum(map(_is_xi, observables))) != len(pairs):
        names = ", ".join(repr(observable.get("name")) for observable in observables)
        raise InputError(
            f"{found} of its observables ({names}) are multipoles of xi, "
            f"but the result has {len(pairs)}"
        )
    wanted = np.union1d(rows["r_low"], rows["r_high"])
    held = np.concatenate(
        [_rows(own, pairs.pop(0) if _is_xi(own) else None, wanted) for own in observables]
    )
    usable = np.flatnonzero(held["statistic"] == 2)
    indices = usable[locate_rows(held[usable], rows)]
    return square(state["value"], len(held))[np.ix_(indices, indices)]


def _is_xi(observable: dict[str, Any]) -> bool:
    """Whatever its name, no power spectrum reaches k = 2, and every ξ reaches r = 2."""
    multipoles = all(isinstance(ell, int) for ell in observable["projs"])
    return multipoles and observable.get("name") != "power" and observable["edges"][0][-1] > 2


def _rows(
    observable: dict[str, Any], pair: tuple[int, int] | None, wanted: np.ndarray
) -> np.ndarray:
    """Return an observable's rows, with ℓ outermost; without a `pair`, as many blank ones."""
    if pair is None:
        return np.zeros(sum(len(edges) - 1 for edges in observable["edges"]), ROW)
    rows = []
    for ell, own in zip(observable["projs"], observable["edges"], strict=True):
        nearest = wanted[np.abs(wanted - own[:, None]).argmin(axis=1)]
        edges = np.where(np.abs(nearest - own) < _EDGE_ERROR * np.diff(own).min(), nearest, own)
        rows += [
            (2, *pair, ell, 0, 1, *edges[a : a + 2], np.nan, np.nan) for a in range(len(own) - 1)
        ]
    return np.array(rows, ROW)
