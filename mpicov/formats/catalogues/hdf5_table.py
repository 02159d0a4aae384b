"""The table of an HDF5 catalogue: one dataset, or a group with a dataset for each column."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats import hdf5
from mpicov.formats.catalogues.columns import Columns, group_columns
from mpicov.formats.catalogues.text_header import yaml_units

_DESCRIPTION = ".__table_column_meta__"  # astropy's YAML, with a line in each element


class _Dataset:
    """A dataset that is checked when it is first read, so that unused ones may be broken.

    A broken link keeps its `error` until then: left out, a missing weight would be taken for 1.
    """

    def __init__(self, dataset: Any, error: InputError | None = None) -> None:
        self.dataset, self.error, self.checked = dataset, error, False
        self.shape, self.ndim, self.dtype = dataset.shape, dataset.ndim, dataset.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Any:
        if self.error:
            raise self.error
        if not self.checked:
            hdf5.require_sources(self.dataset)
            self.checked = True
        try:
            return self.dataset[rows]
        except OSError:
            hdf5.require_filters(self.dataset)
            raise


def hdf5_columns(file: Any, group: str | None) -> Columns:
    """Take the given group or dataset, or else DESI's LSS, or else the only group of arrays."""
    node = _find(file, group or _only_holder(file))
    broken: dict[str, InputError] = {}
    if hasattr(node, "shape"):
        beside = node.parent.get(node.name + _DESCRIPTION)
        members = {node.name: node, _DESCRIPTION: beside}
    else:
        members, broken = _members(node)
    datasets = {name: found for name, found in members.items() if getattr(found, "shape", ())}
    units = _units(datasets)
    arrays: dict[str, Any] = {
        name: _Dataset(found) for name, found in datasets.items() if _DESCRIPTION not in name
    }
    if broken and len(arrays) < 2 and not any(array.dtype.names for array in arrays.values()):
        raise next(iter(broken.values()))
    if len(arrays) > 1:
        blank = np.broadcast_to(0.0, len(next(iter(arrays.values()))))
        arrays |= {name: _Dataset(blank, error) for name, error in broken.items()}
    return group_columns(arrays, units)


def _only_holder(file: Any) -> str:
    holders = dict(_holders(file, "", set()))
    own = [name for name, linked in holders.items() if not linked] or list(holders)
    if "/LSS" in holders or "LSS" in _members(file)[1]:
        return "/LSS"
    if len(own) > 1:
        raise InputError(f"set `group` to one of {', '.join(sorted(holders))}")
    return own[0] if own else "/"


def _holders(group: Any, path: str, seen: set, linked: bool = False) -> Iterator[tuple[str, bool]]:
    """Yield each group that holds arrays, and whether it has them only through links."""
    import h5py

    if group in seen:
        return
    seen.add(group)
    members = _members(group)[0]
    is_link = {n: not isinstance(group.get(n, getlink=True), h5py.HardLink) for n in members}
    if arrays := [name for name, found in members.items() if getattr(found, "shape", ())]:
        yield path or "/", linked or all(is_link[name] for name in arrays)
    for name in sorted(members, key=is_link.__getitem__):
        if isinstance(members[name], h5py.Group):
            yield from _holders(members[name], f"{path}/{name}", seen, linked or is_link[name])


def _find(file: Any, path: str) -> Any:
    node = file
    for name in (part for part in path.split("/") if part not in ("", ".")):
        if hasattr(node, "shape") or node.get(name, getlink=True) is None:
            holders = sorted(name for name, _ in _holders(file, "", set()))
            raise InputError(f"set `group` to one of {', '.join(holders)}")
        node = hdf5.member(node, name)
    return node


def _members(group: Any) -> tuple[dict[str, Any], dict[str, InputError]]:
    """Return what a group holds, and apart from that its broken links."""
    members, broken = {}, {}
    for name in group:
        try:
            members[name] = hdf5.member(group, name)
        except InputError as error:
            broken[name] = error
    return members, broken


def _units(datasets: dict[str, Any]) -> dict[str, str]:
    units: dict[str, str] = {}
    for name, dataset in datasets.items():
        if _DESCRIPTION in name and dataset.dtype.kind == "S":
            units |= yaml_units(b"\n".join(dataset[()]).decode(errors="replace"))
        for key in dataset.attrs:
            if key.lower() in ("unit", "units") and isinstance(dataset.attrs[key], str | bytes):
                unit = dataset.attrs[key]
                units[name] = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    return units
