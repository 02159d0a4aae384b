"""lsstypes' covariance matrices: the matrix, and an observable that says what its rows are."""

import re
from itertools import groupby
from typing import IO, Any

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW
from mpicov.formats.peers.lsstypes import BINNED, POLE, WEDGE, WP, axes, branches, type_of
from mpicov.formats.rows import is_projected, locate_rows, pairs_in, square


def read_covariance(file: h5py.File, rows: np.ndarray, *, wp: bool) -> np.ndarray:
    """Return the wanted rows of a 2PCF's covariance. `wp` tells that they are rows of w_p."""
    if (kind := type_of(file)) != "covariance_matrix":
        raise InputError(f"it holds an lsstypes {kind}, not a covariance_matrix")
    held = _rows(file["observable"], wp)
    indices = locate_rows(held, rows)
    return square(file["value"], len(held))[np.ix_(indices, indices)]


def write_covariance(
    stream: IO[bytes],
    covariance: np.ndarray,
    rows: np.ndarray,
    tracers: tuple[str, ...],
    *,
    vector: np.ndarray | None,
    weights: np.ndarray,
    wp: bool,
    attributes: dict[str, Any],
) -> None:
    """Write a 2PCF covariance. `vector` is the data, and `weights` the RR that rebins its rows."""
    values = np.column_stack([np.zeros(len(rows)) if vector is None else vector, weights])
    if is_projected(rows):  # a leaf in (r_p, π) has r_p outermost
        order = np.lexsort([rows[name] for name in ("s_low", "r_low", "second", "first")])
        covariance, rows, values = covariance[np.ix_(order, order)], rows[order], values[order]
    with h5py.File(stream, "w") as file:
        file.attrs.update(attributes)
        file.update(name="covariance_matrix", value=covariance)
        observable = file.create_group("observable")
        pairs = pairs_in(rows)
        groups = [observable]
        if len(pairs) > 1:
            # lsstypes reads a label a_b as the tuple (a, b), and splits labels at hyphens.
            names = [re.sub(r"[^A-Za-z0-9+]", ".", name) for name in tracers]
            labels = [f"{names[first]}_{names[second]}" for first, second in pairs]
            groups = _write_tree(observable, "tree_base", "tracers", labels)
        for pair, group in zip(pairs, groups, strict=True):
            own = (rows["first"] == pair[0]) & (rows["second"] == pair[1])
            group.attrs["tracer_indices"] = pair
            if is_projected(rows):
                _write_projected(group, rows[own], values[own], wp=wp)
            else:
                _write_angles(group, rows[own], values[own])


def _rows(node: Any, wp: bool, pair: tuple[int, ...] = (0, 0)) -> np.ndarray:
    """Return what each element of an observable means."""
    pair, kind = tuple(node.attrs.get("tracer_indices", pair)), type_of(node)
    if "labels_values" in node:
        rows = np.concatenate([_rows(branch, wp, pair) for branch in branches(node).values()])
        if len(np.unique(np.nan_to_num(rows.tolist()), axis=0)) < len(rows):
            raise InputError("it covers several correlation functions: save the one to compare")
        return rows
    if kind not in (POLE, WEDGE, BINNED, WP) or (kind == WP) != wp:
        raise InputError(f"it is the covariance of a {kind}, which is not what the result holds")
    none, radial = (np.nan, np.nan), node[f"{axes(node)[0]}_edges"][...]
    if kind == WP:  # lsstypes integrates over both signs of π
        cells = [(-1, *none, *r, *np.maximum(node["meta/pi_edges"], 0)) for r in radial]
    elif axes(node) == ["rp", "pi"]:
        cells = [(-1, *none, *r, *pi) for r in radial for pi in node["pi_edges"][...]]
    elif axes(node) == ["s", "mu"]:
        cells = [(-1, *mu, *r, *none) for r in radial for mu in node["mu_edges"][...]]
    else:
        angle = (node["meta/ell"][()], 0, 1) if kind == POLE else (-1, *node["meta/mu_edges"])
        cells = [(*angle, *r, *none) for r in radial]
    return np.array([(2, *pair, *cell) for cell in cells], ROW)


def _write_tree(group: Any, kind: str, axis: str, labels: list[str]) -> list[Any]:
    group.update(name=kind, labels_names=axis, labels_values=labels)
    return [group.create_group(label) for label in labels]


def _write_leaf(leaf: Any, kind: str, bins: dict[str, np.ndarray], values: np.ndarray) -> None:
    """Write the (n, 2) edges of each axis, and a value and an RR for each cell."""
    shape = [len(edges) for edges in bins.values()]
    leaf.update(name=kind, coords_names=list(bins), values_names=["value", "RR0", "norm"])
    for axis, edges in bins.items():
        leaf.update({axis: edges.mean(axis=1), f"{axis}_edges": edges})
    leaf.update(value=values[:, 0].reshape(shape), RR0=values[:, 1].reshape(shape))
    leaf.update(norm=np.ones(shape))


def _bins(rows: np.ndarray, side: str) -> np.ndarray:
    return np.unique(np.column_stack([rows[f"{side}_low"], rows[f"{side}_high"]]), axis=0)


def _write_angles(group: Any, rows: np.ndarray, values: np.ndarray) -> None:
    angles = rows[["ell", "cos_low", "cos_high"]].tolist()
    runs = {angle: list(run) for angle, run in groupby(range(len(rows)), angles.__getitem__)}
    if rows["ell"][0] >= 0:
        kind, axis, labels = POLE, "ells", [str(ell) for ell, *_ in runs]
    else:
        kind, axis, labels = WEDGE, "wedges", [f"w{c + 1}" for c in range(len(runs))]
    leaves = _write_tree(group, kind + "s", axis, labels)
    for leaf, ((ell, *cosines), run) in zip(leaves, runs.items(), strict=True):
        _write_leaf(leaf, kind, {"s": _bins(rows[run], "r")}, values[run])
        leaf.create_group("meta").update({"ell": ell} if ell >= 0 else {"mu_edges": cosines})


def _write_projected(leaf: Any, rows: np.ndarray, values: np.ndarray, *, wp: bool) -> None:
    rp, pi = _bins(rows, "r"), _bins(rows, "s")
    if len(rp) * len(pi) != len(rows):
        raise InputError("lsstypes needs the same bins of pi at every rp")
    if not wp:
        _write_leaf(leaf, BINNED, {"rp": rp, "pi": pi}, values)
        return
    _write_leaf(leaf, WP, {"rp": rp}, values)
    low, high = pi[0]
    leaf.create_group("meta").update(pi_edges=[low or -high, high])
