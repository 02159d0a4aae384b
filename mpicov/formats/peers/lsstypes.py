"""The HDF5 files of lsstypes: pair counts, multipoles, wedges and covariance matrices."""

import re
from itertools import groupby
from typing import IO, Any

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW, shell_volumes
from mpicov.formats.peers.counts import RawCounts, normalised, region_counts
from mpicov.formats.rows import locate_rows, pairs_in, square
from mpicov.formats.tabulated import Tabulated, joined_edges
from mpicov.survey.pair_counts import PairCounts, centres

_POLE, _WEDGE = "count2_correlation_pole", "count2_correlation_wedge"


def type_of(node: Any) -> str | None:
    """Return the lsstypes type of an HDF5 group, or None if it has none."""
    name = node.get("name")
    return _text(name) if isinstance(name, h5py.Dataset) and name.shape == () else None


def read_xi(file: h5py.File) -> PairCounts | Tabulated:
    """Read a correlation function: its counts, or else its multipoles, wedges or bins."""
    kind = type_of(file)
    if kind in ("count2_correlation", "count2_jackknife_correlation"):
        if (estimator := _text(file["meta/estimator"])) not in ("landyszalay", "natural"):
            raise InputError(f"the estimator is {estimator!r}, not 'landyszalay' or 'natural'")
        return normalised({name: _raw(node) for name, node in _branches(file).items()})
    if kind == "count2_correlation_binned":
        r, mu = _edges(file)
        return Tabulated(centres(r), file["value"][...], centres(mu), r_edges=r, mu_edges=mu)
    if kind in (_POLE + "s", _WEDGE + "s"):
        return _tabulated(list(_branches(file).values()))
    raise InputError(f"it holds an lsstypes {kind}, not a two-point correlation function")


def read_covariance(file: h5py.File, rows: np.ndarray) -> np.ndarray:
    """Return the wanted rows of a covariance of multipoles or wedges."""
    if (kind := type_of(file)) != "covariance_matrix":
        raise InputError(f"it holds an lsstypes {kind}, not a covariance_matrix")
    held = _rows(file["observable"])
    indices = locate_rows(held, rows)
    return square(file["value"], len(held))[np.ix_(indices, indices)]


def write_covariance(
    stream: IO[bytes],
    covariance: np.ndarray,
    rows: np.ndarray,
    tracers: tuple[str, ...],
    *,
    vector: np.ndarray | None,
    weights: np.ndarray | None,
    attributes: dict[str, Any],
) -> None:
    """Write a 2PCF covariance. `vector` is the data, and `weights` the RR that rebins its rows."""
    if weights is None:
        weights = shell_volumes(np.column_stack([rows["r_low"], rows["r_high"]]))[:, 0]
    values = np.column_stack([np.zeros(len(rows)) if vector is None else vector, weights])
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
            _write_angles(group, rows[own], values[own])


def _text(dataset: Any) -> str:
    return str(dataset.asstr()[()])


def _branches(tree: Any) -> dict[str, Any]:
    return {label: tree[label] for label in tree["labels_values"].asstr()[...]}


def _edges(leaf: Any) -> list[np.ndarray]:
    axes = list(leaf["coords_names"].asstr()[...]) if "coords_names" in leaf else ["ell"]
    if axes != ["s", "mu"]:
        raise InputError(f"the bins are in {', '.join(axes)}, where s and mu are needed")
    return [joined_edges(leaf[f"{axis}_edges"][...], axis) for axis in axes]


def _raw(node: Any) -> RawCounts:
    if type_of(node) != "count2_jackknife":
        return RawCounts(_edges(node), node["normalized_counts"][...], (), 1.0)
    labels = [label[3:] for label in _branches(node) if label.startswith("ii-")]
    labels.sort(key=lambda label: (len(label), label))
    ii, ij, ji = ([node[f"{kind}-{label}"] for label in labels] for kind in ("ii", "ij", "ji"))
    regions = [region_counts(*map(_counts, three)) for three in zip(ii, ij, ji, strict=True)]
    total = np.sum([_counts(leaf) for leaf in ii + ij], axis=0)
    return RawCounts(_edges(ii[0]), total, regions, sum(leaf["norm"][...] for leaf in ii + ij))


def _counts(leaf: Any) -> np.ndarray:
    norm = leaf["norm"][...]
    return np.where(norm == 0, 0, leaf["normalized_counts"][...]) * norm


def _tabulated(leaves: list[Any]) -> Tabulated:
    bins = leaves[0]["s_edges"][...]
    if not all(np.array_equal(leaf["s_edges"], bins) for leaf in leaves):
        raise InputError("its multipoles or wedges do not share their bins in s")
    r, xi = joined_edges(bins, "s"), np.column_stack([leaf["value"][...] for leaf in leaves])
    if type_of(leaves[0]) == _POLE:
        ells = tuple(int(leaf["meta/ell"][()]) for leaf in leaves)
        return Tabulated(centres(r), xi, ells=ells, r_edges=r)
    mu = joined_edges(np.array([leaf["meta/mu_edges"][...] for leaf in leaves]), "mu")
    return Tabulated(centres(r), xi, centres(mu), r_edges=r, mu_edges=mu)


def _rows(node: Any, pair: tuple[int, ...] = (0, 0)) -> np.ndarray:
    """Return what each element of an observable means."""
    pair, kind = tuple(node.attrs.get("tracer_indices", pair)), type_of(node)
    if "labels_values" in node:
        rows = np.concatenate([_rows(branch, pair) for branch in _branches(node).values()])
        if len(np.unique(rows[list(ROW.names or ())[:-2]])) < len(rows):
            raise InputError("it covers several correlation functions: save the one to compare")
        return rows
    if kind not in (_POLE, _WEDGE):
        raise InputError(f"it is the covariance of a {kind}, not of 2PCF multipoles or wedges")
    angle = (node["meta/ell"][()], 0, 1) if kind == _POLE else (-1, *node["meta/mu_edges"])
    return np.array([(2, *pair, *angle, *r, np.nan, np.nan) for r in node["s_edges"][...]], ROW)


def _write_tree(group: Any, kind: str, axis: str, labels: list[str]) -> list[Any]:
    group.update(name=kind, labels_names=axis, labels_values=labels)
    return [group.create_group(label) for label in labels]


def _write_angles(group: Any, rows: np.ndarray, values: np.ndarray) -> None:
    angles = rows[["ell", "cos_low", "cos_high"]].tolist()
    runs = {angle: list(run) for angle, run in groupby(range(len(rows)), angles.__getitem__)}
    if rows["ell"][0] >= 0:
        kind, axis, labels = _POLE, "ells", [str(ell) for ell, *_ in runs]
    else:
        kind, axis, labels = _WEDGE, "wedges", [f"w{c + 1}" for c in range(len(runs))]
    leaves = _write_tree(group, kind + "s", axis, labels)
    for leaf, ((ell, *cosines), run) in zip(leaves, runs.items(), strict=True):
        bins = np.column_stack([rows["r_low"][run], rows["r_high"][run]])
        leaf.update(name=kind, coords_names=["s"], values_names=["value", "RR0", "norm"])
        leaf.update(s=bins.mean(axis=1), s_edges=bins, norm=np.ones(len(run)))
        leaf.update(value=values[run, 0], RR0=values[run, 1])
        leaf.create_group("meta").update({"ell": ell} if ell >= 0 else {"mu_edges": cosines})
