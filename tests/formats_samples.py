"""Small files in other codes' layouts, made from known numbers, and ways to read them."""

import json
from dataclasses import replace

import h5py
import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.formats.correlations import read_source
from mpicov.formats.files import reading
from mpicov.formats.matrices import load_matrix
from mpicov.formats.mocks import load_mocks
from mpicov.formats.peers.counts import CountsFile
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.formats.xi.tabulated import Tabulated
from mpicov.results.description import Description

R_EDGES, MU_EDGES = np.linspace(0, 40, 5), np.linspace(-1, 1, 9)

_FULL = ThreePoint(np.array([20.0, 30, 40, 50]), ells=(0, 1)).rows()
ENCORE_ROWS = _FULL[_FULL["r_low"] < _FULL["s_low"]]


def read_correlation(path, *, values="bin-averages", **options):
    """Return the table of ξ in a file, or its normalised counts."""
    source = read_source([path], **options)
    with reading(path):
        if isinstance(source, Tabulated):
            return source.table(averages=values == "bin-averages")
        if isinstance(source, ProjectedTable):
            return source.table()
        return source.normalised() if isinstance(source, CountsFile) else source


def described(rows, statistics=None, tracers=()):
    whole = Description.of_job(statistics, (), {}) if statistics else Description()
    return replace(whole, rows=rows, tracers=tuple(tracers))


def read_mocks(paths, rows, *, warn=None, **known):
    return load_mocks(paths, described(rows, **known), warn).values


def read_covariance(path, rows, **known):
    return load_matrix(path, described(rows, **known))


def pycorr_state(names=("D1D2", "D1R2", "R1D2", "R1R2"), *, n_regions=0, seed=0):
    """The dictionary that pycorr pickles."""
    rng = np.random.default_rng(seed)

    def counter():
        wcounts = rng.uniform(1, 2, (4, 8))
        edges = [R_EDGES, MU_EDGES]
        return {
            "mode": "smu",
            "edges": edges,
            "wcounts": wcounts,
            "wnorm": rng.uniform(5, 6, ())[()],
        }

    state = {"name": "landyszalay"} | {name: counter() for name in names}
    for name in names if n_regions else ():
        for kind in ("auto", "cross12", "cross21"):
            state[name][kind] = {np.int64(region): counter() for region in range(n_regions)}
    return state


def pycorr_counts(edges, counts, *, mode="smu", norm=1.0, size=1000, **attributes):
    """pycorr's dictionary for the given normalised counts, such as {"DD": ..., "RR": ...}."""
    common = {"mode": mode, "edges": list(edges), "wnorm": norm, "size1": size, "size2": size}
    state = {
        f"{name[0]}1{name[1]}2": common | attributes | {"wcounts": values * norm}
        for name, values in counts.items()
    }
    return state | {"name": "landyszalay" if "DR" in counts else "natural"}


def write_lsstypes_counts(path, edges, counts, *, norm=1.0, size=1000):
    """`edges` is {axis: edges}. A count is an array, or {ell: array} for counts in multipoles."""

    def write(group, values):
        if isinstance(values, dict):
            group.update(name="count2_poles", labels_values=list(map(str, values)))
            for ell, pole in values.items():
                write(group.create_group(str(ell)), pole)
            return
        group.update(name="count2", coords_names=list(edges), normalized_counts=values)
        group.update({f"{axis}_edges": np.c_[e[:-1], e[1:]] for axis, e in edges.items()})
        group["norm"] = np.full(values.shape, norm)
        group.attrs.update(size1=size, size2=size)

    with h5py.File(path, "w") as file:
        estimator = "landyszalay" if "DR" in counts else "natural"
        file.update({"name": "count2_correlation", "meta/estimator": estimator})
        file["labels_values"] = list(counts)
        for name, values in counts.items():
            write(file.create_group(name), values)
    return path


def write_text_folder(group, folder):
    """Save an HDF5 group in lsstypes' text format."""
    folder.mkdir()
    attributes = {key: np.array(value).tolist() for key, value in group.attrs.items()}
    (folder / "attrs.json").write_text(json.dumps(attributes))
    for name, node in group.items():
        if isinstance(node, h5py.Group):
            write_text_folder(node, folder / name)
            continue
        array = np.array(node.asstr()[()], str) if node.dtype == object else node[...]
        header = f"dtype = {array.dtype}\nshape = {array.shape}"
        np.savetxt(folder / f"{name}.txt", array.ravel(), "%s", header=header)


def encore_text(zeta, *, low=20, high=50, n_bins=3):
    """ENCORE's 3PCF file, with a row of `zeta` for each ℓ."""
    header = [f"Order: {len(zeta) - 1}", f"Bins: {n_bins}", f"Minimum Radius = {low:.2e}"]
    header += [f"Maximum Radius = {high:.2e}", "Format: rows", "Column 1: multipole"]
    sides = [["", *side] for side in np.triu_indices(n_bins, 1)]
    rows = [*sides, *([ell, *row] for ell, row in enumerate(zeta))]
    lines = [f"## {line}" for line in header] + ["".join(f"{v}\t" for v in row) for row in rows]
    return "\n".join(lines) + "\n"


TRIPLETS = ["DDD", "DDR", "DRD", "RDD", "DRR", "RDR", "RRD", "RRR"]


def slepian_labels(order):
    ells = range(order + 1)
    return [(one, two, m) for one in ells for two in ells for m in range(min(one, two) + 1)]


def write_lsstypes_triplets(path, edges, labels, counts, basis="slepian"):
    """`counts` has an (n, n, n_labels) array of normalised counts for each of `TRIPLETS`."""
    bins, names = np.c_[edges[:-1], edges[1:]], ["_".join(map(str, label)) for label in labels]
    with h5py.File(path, "w") as file:
        file.update({"name": "count3_correlation", "meta/estimator": "landyszalay"})
        for count in TRIPLETS:
            file.create_group(count).update(name="count3_poles", labels_values=names)
            for n, (name, label) in enumerate(zip(names, labels, strict=True)):
                leaf = file[count].create_group(name)
                leaf.update(
                    name="count3_pole", coords_names=["s1", "s2"], s1_edges=bins, s2_edges=bins
                )
                leaf.update(
                    {
                        "normalized_counts": counts[count][..., n],
                        "meta/ell": label,
                        "meta/basis": basis,
                    }
                )
    return path
