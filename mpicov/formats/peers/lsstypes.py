"""lsstypes' correlation functions: pair counts, multipoles, wedges, bins and w_p."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.formats.peers.counts import CountsFile, RawCounts, Region, region
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.formats.xi.tabulated import Tabulated, joined_edges
from mpicov.results.description import Description
from mpicov.survey.pair_counts import centres

POLE, WEDGE = "count2_correlation_pole", "count2_correlation_wedge"
BINNED, WP = "count2_correlation_binned", "count2_correlation_wp"
COUNTS = ("count2_correlation", "count2_jackknife_correlation")


def type_of(node: Any) -> str | None:
    """Return the lsstypes type of an HDF5 group, or None if it has none."""
    name = node.get("name")
    return text_of(name) if isinstance(name, h5py.Dataset) and name.shape == () else None


def branches(tree: Any) -> dict[str, Any]:
    """Return the groups under a tree by their labels, in lsstypes' order."""
    return {label: tree[label] for label in tree["labels_values"].asstr()[...]}


def read_xi(file: h5py.File) -> CountsFile | Tabulated | ProjectedTable:
    """Read a correlation function: its counts, or else its values."""
    kind = type_of(file)
    if kind in COUNTS:
        said = Description.stored(np.empty(0), file.attrs, own=False)
        return replace(_counts_file(file), cuts=said.cuts, line_of_sight=said.line_of_sight)
    if kind == WP:
        raise InputError("it holds w_p(r_p), from which xi(r, mu) cannot be recovered")
    if kind == BINNED:
        (r, second), origin = _edges(file), "lsstypes' bins"
        xi = file["value"][...].reshape(len(r) - 1, -1)
        if axes(file)[0] == "rp":
            return ProjectedTable(centres(r), xi, centres(second), r, second, origin)
        return Tabulated(centres(r), xi, centres(second), (), r, second, origin)
    if kind in (POLE, POLE + "s", WEDGE + "s"):
        return _tabulated([file] if kind == POLE else list(branches(file).values()))
    raise InputError(f"it holds an lsstypes {kind}, not a two-point correlation function")


def axes(leaf: Any) -> list[str]:
    return list(leaf["coords_names"].asstr()[...])


def text_of(dataset: Any) -> str:
    return str(dataset.asstr()[()])


def _counts_file(file: h5py.File) -> CountsFile:
    if (estimator := text_of(file["meta/estimator"])) not in ("landyszalay", "natural"):
        raise InputError(f"the estimator is {estimator!r}, not 'landyszalay' or 'natural'")
    nodes = branches(file)
    if any(str(type_of(node)).startswith("count2_poles") for node in nodes.values()):
        return CountsFile("lsstypes", {name: _poles(node) for name, node in nodes.items()}, "ell")
    leaf = (
        nodes["DD"] if "coords_names" in nodes["DD"] else next(iter(branches(nodes["DD"]).values()))
    )
    raw = {name: _raw(node) for name, node in nodes.items()}
    return CountsFile("lsstypes", raw, "pi" if axes(leaf)[0] == "rp" else "mu")


def _edges(leaf: Any) -> list[np.ndarray]:
    """Return the edges on both axes. A leaf in s alone gets one bin of μ."""
    if (names := axes(leaf)) not in (["s", "mu"], ["rp", "pi"], ["s"]):
        raise InputError(f"the bins are in {', '.join(names)}, not in s and mu, or rp and pi")
    edges = [joined_edges(leaf[f"{axis}_edges"][...], axis) for axis in names]
    return [*edges, np.array([0.0, 1.0])][:2]


def _raw(node: Any) -> RawCounts:
    if not str(type_of(node)).endswith("jackknife"):
        return RawCounts(_edges(node), _counts(node), _norm(node), **_points([node]))
    labels = [label[3:] for label in branches(node) if label.startswith("ii-")]
    labels.sort(key=lambda label: (len(label), label))
    ii, ij, ji = ([node[f"{kind}-{label}"] for label in labels] for kind in ("ii", "ij", "ji"))
    regions = {
        label: region([_counts(leaf) for leaf in leaves], [_norm(leaf) for leaf in leaves])
        for label, *leaves in zip(labels, ii, ij, ji, strict=True)
    }
    total, norm = (np.sum([read(leaf) for leaf in ii + ij], axis=0) for read in (_counts, _norm))
    return RawCounts(_edges(ii[0]), total, norm, regions, **_points(ii))


def _poles(node: Any) -> RawCounts:
    """Read a tree with a count for each multipole, and put them side by side."""
    poles = {int(label): _raw(branch) for label, branch in branches(node).items()}
    first, parts = next(iter(poles.values())), list(poles.values())
    regions = {
        label: Region(*map(np.hstack, zip(*(pole.regions[label] for pole in parts), strict=True)))
        for label in first.regions
    }
    total, norm = (
        np.hstack([pole.total for pole in parts]),
        np.hstack([pole.norm for pole in parts]),
    )
    edges = [first.edges[0], np.array(list(poles))]
    return replace(first, edges=edges, total=total, norm=norm, regions=regions)


def _norm(leaf: Any) -> np.ndarray:
    shape = leaf["normalized_counts"].shape
    return np.broadcast_to(leaf["norm"][...], shape).reshape(shape[0], -1)


def _counts(leaf: Any) -> np.ndarray:
    norm = _norm(leaf)
    return np.where(norm == 0, 0, leaf["normalized_counts"][...].reshape(norm.shape)) * norm


def _points(leaves: list[Any]) -> dict[str, Any]:
    """Return the number and the weight of the points at each end. An auto count lists one end."""

    def ends(key: str, kind: type) -> tuple[Any, ...]:
        first, second = (sum(kind(leaf.attrs.get(key + n, 0)) for leaf in leaves) for n in "12")
        return first, second or first

    return {"sizes": ends("size", int), "weights": ends("wsum", float)}


def _tabulated(leaves: list[Any]) -> Tabulated:
    bins = leaves[0]["s_edges"][...]
    if not all(np.array_equal(leaf["s_edges"], bins) for leaf in leaves):
        raise InputError("its multipoles or wedges do not share their bins in s")
    r, xi = joined_edges(bins, "s"), np.column_stack([leaf["value"][...] for leaf in leaves])
    if type_of(leaves[0]) == POLE:
        ells = tuple(int(leaf["meta/ell"][()]) for leaf in leaves)
        return Tabulated(centres(r), xi, ells=ells, r_edges=r, origin="lsstypes' multipoles")
    mu = joined_edges(np.array([leaf["meta/mu_edges"][...] for leaf in leaves]), "mu")
    return Tabulated(centres(r), xi, centres(mu), (), r, mu, "lsstypes' wedges")
