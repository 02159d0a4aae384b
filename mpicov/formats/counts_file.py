"""mpicov's own HDF5 file of pair counts and measured correlation functions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.formats.atomic import replacing
from mpicov.formats.files import kind_of, open_hdf5, reading
from mpicov.survey.pair_counts import PairCounts

FORMAT = "mpicov counts"
# Only counts with a cut or with bins of π need version 2, which an older reader then refuses.
VERSION = 2
_NUMBERS = {"n_splits": int} | dict.fromkeys(
    ("theta_cut", "rp_cut", "pair_weight", "whole_below"), float
)
_NESTED = ("uncut", "close")


@dataclass(frozen=True)
class StoredCounts:
    """What a measurement leaves on disk.

    Attributes
    ----------
    counts : dict
        The pair counts of each tracer pair, by name, in row order.
    arrays : dict
        Anything else. "vector" and its `ROW` records "rows" let the file serve as a mock.
    fingerprint : str
        A hash of the inputs, to tell whether the counts can be reused.
    """

    counts: dict[str, PairCounts]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    fingerprint: str = ""


def save_counts(
    path: Path,
    counts: Mapping[str, PairCounts],
    arrays: Mapping[str, np.ndarray] | None = None,
    *,
    fingerprint: str = "",
) -> None:
    """Write named pair counts and arrays. An earlier file stays whole until this one is."""
    plain = all(c.pi_edges is None and not (c.theta_cut or c.rp_cut) for c in counts.values())
    version = 1 if plain else VERSION
    with replacing(Path(path)) as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=FORMAT, format_version=version, fingerprint=fingerprint)
        file.create_group("arrays").update(arrays or {})
        file.create_group("counts")
        for index, (name, pairs) in enumerate(counts.items()):
            group = file.create_group(f"counts/{index}")
            group.attrs["name"] = name
            _write(group, pairs)


def load_counts(path: Path) -> StoredCounts:
    """Read what `save_counts` wrote."""
    with reading(path):
        if kind_of(path) != "hdf5":
            raise InputError("it is not a file of mpicov's counts")
        with open_hdf5(path) as file:
            return stored_counts(file)


def stored_counts(file: h5py.File) -> StoredCounts:
    """Read an open file of counts."""
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError("it is not a file of mpicov's counts")
    if file.attrs["format_version"] > VERSION:
        raise InputError("a newer mpicov wrote these counts: upgrade mpicov")
    groups = [file[f"counts/{index}"] for index in range(len(file["counts"]))]
    counts = {group.attrs["name"]: _pair_counts(group) for group in groups}
    return StoredCounts(counts, _arrays(file["arrays"]), file.attrs["fingerprint"])


def _write(group: Any, pairs: PairCounts) -> None:
    group.update(r_edges=pairs.r_edges, mu_edges=pairs.mu_edges)
    for name in ("totals", "regions", "sizes", "variances"):
        group.create_group(name).update(getattr(pairs, name))
    numbers = {name: getattr(pairs, name) for name in _NUMBERS}
    group.attrs.update({name: value for name, value in numbers.items() if value is not None})
    if pairs.pi_edges is not None:
        group["pi_edges"] = pairs.pi_edges
    for name in _NESTED:
        if nested := getattr(pairs, name):
            _write(group.create_group(name), nested)


def _pair_counts(group: Any) -> PairCounts:
    sizes = _arrays(group.get("sizes", {}))
    optional: dict[str, Any] = {
        name: _pair_counts(group[name]) for name in _NESTED if name in group
    }
    optional |= {
        name: kind(group.attrs[name]) for name, kind in _NUMBERS.items() if name in group.attrs
    }
    return PairCounts(
        r_edges=group["r_edges"][...],
        mu_edges=group["mu_edges"][...],
        totals=_arrays(group["totals"]),
        regions=_arrays(group["regions"]),
        pi_edges=group["pi_edges"][...] if "pi_edges" in group else None,
        variances=_arrays(group.get("variances", {})),
        sizes={name: (int(first), int(second)) for name, (first, second) in sizes.items()},
        **optional,
    )


def _arrays(group: Any) -> dict[str, np.ndarray]:
    return {name: dataset[...] for name, dataset in group.items()}
