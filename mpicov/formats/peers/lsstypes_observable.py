"""lsstypes' observables, which say what their rows are, and the covariance matrices of them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import IO, Any

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import join_rows, with_poles
from mpicov.formats.peers import lsstypes_triplets as triplets
from mpicov.formats.peers.lsstypes import BINNED, POLE, WEDGE, WP, axes, branches, type_of
from mpicov.formats.rows import Vectors, data_and_randoms, grid_rows
from mpicov.results.conversion import is_projected
from mpicov.results.description import Description
from mpicov.results.result import Result


def read_observable(node: Any) -> Vectors:
    """Read a correlation function, or a tree of them."""
    leaves = list(_leaves(node, ()))
    values = np.concatenate([leaf["value"][...].ravel() for leaf, _ in leaves])
    return Vectors(values[None], replace(_described(node, leaves), tabulated=True))


def read_covariance(file: h5py.File) -> tuple[np.ndarray, Description]:
    """Read a covariance. Poles in Slepian's basis become ours."""
    if (kind := type_of(file)) != "covariance_matrix":
        raise InputError(f"it holds an lsstypes {kind}, not a covariance_matrix")
    leaves = list(_leaves(file["observable"], ()))
    matrix, held = file["value"][...], _described(file, leaves)
    if any(type_of(leaf) == triplets.POLE and triplets.is_slepian(leaf) for leaf, _ in leaves):
        change, rows = triplets.from_slepian_rows(held.rows)
        return change @ matrix @ change.T, replace(held, rows=rows)
    return matrix, held


def write_covariance(stream: IO[bytes], result: Result, settings: dict[str, Any]) -> None:
    """Write a covariance, with the data and the counts of randoms that rebin it."""
    rows, covariance, values = result.rows, result.covariance(), data_and_randoms(result)
    description, alphas = Description.of(result), [result.alpha[name] for name in result.tracers]
    if (in_pi := is_projected(rows)).any():
        # lsstypes' w_p sums over one range of π, which can have both signs only if it starts at 0.
        halves = np.where(in_pi & (rows["s_low"] > 0) & bool(description.wp), 0.5, 1)
        covariance, values = (
            covariance * np.outer(halves, halves),
            values * np.c_[halves, halves**0],
        )
        keys = [
            np.where(in_pi, rows[name], np.inf) for name in ("s_low", "r_low", "second", "first")
        ]
        order = np.lexsort(keys)  # a leaf in (r_p, π) has r_p outermost
        covariance, rows, values = covariance[np.ix_(order, order)], rows[order], values[order]
    with h5py.File(stream, "w") as file:
        # lsstypes can save numbers and words as text, but no array or numpy boolean.
        file.attrs.update({key: 1 if v is True else v for key, v in settings.items()})
        file.attrs["shot_noise_rescaling"] = alphas[0] if len(alphas) == 1 else str(alphas)
        file.update(name="covariance_matrix", value=covariance)
        groups, orders = [file.create_group("observable")], np.unique(rows["statistic"])
        if len(orders) > 1:
            groups = _write_tree(
                groups[0], "tree_base", "observables", ["correlation2", "correlation3"]
            )
        for group, own in zip(groups, (rows["statistic"] == n for n in orders), strict=True):
            if rows["statistic"][own][0] == 3:
                _write_poles(group, rows[own], values[own])
            else:
                _write_pairs(group, rows[own], values[own], description)


def _leaves(node: Any, pair: tuple[Any, ...]) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Yield each leaf with its tracers: their numbers in our own files, or else their names."""
    if "tracer_indices" in node.attrs:  # of an earlier release
        pair = tuple(map(int, node.attrs["tracer_indices"]))
    elif "first_tracer" in node.attrs:
        pair = int(node.attrs["first_tracer"]), int(node.attrs["second_tracer"])
    if "labels_values" not in node:
        yield node, pair
        return
    by_tracer = np.ravel(node["labels_names"].asstr()[()]).tolist() == ["tracers"]
    for label, branch in branches(node).items():
        names = label.split("_")
        yield from _leaves(branch, (names[0], names[-1]) if by_tracer and len(names) < 3 else pair)


def _described(root: Any, leaves: list[tuple[Any, tuple[Any, ...]]]) -> Description:
    names = list(
        dict.fromkeys(name for _, pair in leaves for name in pair if isinstance(name, str))
    )
    parts = [_rows(leaf) for leaf, _ in leaves]
    for rows, (_, pair) in zip(parts, leaves, strict=True):
        rows["first"], rows["second"] = sorted(
            names.index(n) if n in names else n for n in pair or (0, 0)
        )
    rows = join_rows(*parts)
    if len(np.unique(np.nan_to_num(rows.tolist()), axis=0)) < len(rows):
        raise InputError("it covers several correlation functions: save the one to compare")
    settings = {"tracers": names} | dict(root.attrs)
    held = Description.stored(rows, settings, own="shot_noise_rescaling" in settings and not names)
    # lsstypes sums Δπ ξ over the range that it was given. An earlier release always doubled that.
    ranges = [leaf["meta/pi_edges"][...] for leaf, _ in leaves if type_of(leaf) == WP]
    doubled = "tracer_indices" in leaves[0][0].attrs
    return replace(held, wp=0 if not ranges else 2 if ranges[0][0] < 0 or doubled else 1)


def _rows(leaf: Any) -> np.ndarray:
    if (kind := type_of(leaf)) == triplets.POLE:
        return triplets.leaf_rows(leaf)
    if kind not in (POLE, WEDGE, BINNED, WP) or axes(leaf)[0] not in ("s", "rp"):
        raise InputError(f"it holds an lsstypes {kind}, not a correlation function in s or rp")
    first, *second = (leaf[f"{axis}_edges"][...] for axis in axes(leaf))
    angle: dict[str, Any] = {"ell": [leaf["meta/ell"][()] if kind == POLE else 0]}
    if kind == WP:
        low, high = leaf["meta/pi_edges"][...]
        if low < 0 and not np.isclose(low, -high):
            raise InputError(f"its w_p is over pi = {low:g} to {high:g}, which is not even in pi")
        angle = {"s": [[max(low, 0), high]]}
    elif kind == WEDGE:
        angle = {"cos": [leaf["meta/mu_edges"][...]]}
    elif second:
        angle = {"s" if axes(leaf)[0] == "rp" else "cos": second[0]}
    return grid_rows(2, {"r": first}, angle)


def _write_tree(group: Any, kind: str, axis: str, labels: list[str]) -> list[Any]:
    group.update(name=kind, labels_names=axis, labels_values=labels)
    return [group.create_group(label) for label in labels]


def _write_leaf(leaf: Any, kind: str, bins: dict[str, np.ndarray], values: np.ndarray) -> None:
    """Write the (n, ..., 2) edges of each axis, and each cell's value and count of randoms."""
    shape, randoms = (
        [len(edges) for edges in bins.values()],
        "RRR0" if kind == triplets.POLE else "RR0",
    )
    leaf.update(name=kind, coords_names=list(bins), values_names=["value", randoms, "norm"])
    for axis, edges in bins.items():
        leaf.update({axis: edges.mean(axis=-1), f"{axis}_edges": edges})
    leaf.update({"value": values[:, 0].reshape(shape), randoms: values[:, 1].reshape(shape)})
    leaf.update(norm=np.ones(shape))


def _limits(rows: np.ndarray, side: str) -> np.ndarray:
    return np.column_stack([rows[f"{side}_low"], rows[f"{side}_high"]])


def _runs(rows: np.ndarray, *fields: str) -> dict[tuple[Any, ...], list[int]]:
    keys = rows[list(fields)].tolist()
    return {key: list(run) for key, run in groupby(range(len(rows)), keys.__getitem__)}


def _write_pairs(
    group: Any, rows: np.ndarray, values: np.ndarray, description: Description
) -> None:
    runs, groups = _runs(rows, "first", "second"), [group]
    if len(runs) > 1:
        # lsstypes reads a label a_b as the tuple (a, b), and splits labels at hyphens.
        names = [re.sub(r"[^A-Za-z0-9+]", ".", name) for name in description.tracers]
        groups = _write_tree(
            group, "tree_base", "tracers", [f"{names[a]}_{names[b]}" for a, b in runs]
        )
    for own, ((first, second), run) in zip(groups, runs.items(), strict=True):
        own.attrs.update(first_tracer=first, second_tracer=second)
        if is_projected(rows).any():
            _write_projected(own, rows[run], values[run], wp=bool(description.wp))
        else:
            _write_angles(own, rows[run], values[run])


def _write_angles(group: Any, rows: np.ndarray, values: np.ndarray) -> None:
    runs = _runs(rows, "ell", "cos_low", "cos_high")
    if rows["ell"][0] >= 0:
        kind, axis, labels = POLE, "ells", [str(ell) for ell, *_ in runs]
    else:
        kind, axis, labels = WEDGE, "wedges", [f"w{c + 1}" for c in range(len(runs))]
    leaves = _write_tree(group, kind + "s", axis, labels)
    for leaf, ((ell, *cosines), run) in zip(leaves, runs.items(), strict=True):
        _write_leaf(leaf, kind, {"s": _limits(rows[run], "r")}, values[run])
        leaf.create_group("meta").update({"ell": ell} if ell >= 0 else {"mu_edges": cosines})


def _write_projected(leaf: Any, rows: np.ndarray, values: np.ndarray, *, wp: bool) -> None:
    rp, pi = (np.unique(_limits(rows, side), axis=0) for side in "rs")
    if len(rp) * len(pi) != len(rows):
        raise InputError("lsstypes needs the same bins of pi at every rp")
    _write_leaf(leaf, WP if wp else BINNED, {"rp": rp} if wp else {"rp": rp, "pi": pi}, values)
    if wp:
        leaf.create_group("meta").update(pi_edges=[pi[0, 0] or -pi[0, 1], pi[0, 1]])


def _write_poles(group: Any, rows: np.ndarray, values: np.ndarray) -> None:
    """Each pole lists its pairs of bins, since they are not the whole square."""
    runs = _runs(with_poles(rows), "ell", "ell2", "L")
    leaves = _write_tree(group, triplets.POLE + "s", "ells", ["_".join(map(str, p)) for p in runs])
    for leaf, (pole, run) in zip(leaves, runs.items(), strict=True):
        sides = np.stack([_limits(rows[run], side) for side in "rs"], axis=1)
        _write_leaf(leaf, triplets.POLE, {"s": sides}, values[run])
        leaf.create_group("meta").update(ell=pole, basis="sugiyama")
