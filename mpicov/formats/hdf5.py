"""HDF5 files that keep their values elsewhere: behind links, or in virtual datasets.

HDF5 skips a broken link, and reads a virtual dataset without its source as zeros. Both are refused.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpicov.errors import InputError

MAX_DEPTH = 16  # of links within links; deeper ones run in a circle

_PACKED = "but that cannot be followed from a gzipped file: unpack it"


def member(group: Any, name: str) -> Any:
    """Return a group's dataset or group, through any link."""
    import h5py

    link = group.get(name, getlink=True)
    if isinstance(link, h5py.HardLink):
        return group[name]
    outside = isinstance(link, h5py.ExternalLink)
    target = f"{name} is a link to {link.path}" + (f" in {link.filename}" if outside else "")
    if outside and _is_packed(group):
        raise InputError(f"{target}, {_PACKED}")
    try:
        return group[name]
    except (KeyError, OSError, RuntimeError):
        raise InputError(f"{target}, which is missing or unreadable") from None


def require_all_sources(file: Any) -> None:
    """Refuse a file in which any virtual dataset lacks a source."""
    import h5py

    def check(name: bytes, info: Any) -> None:
        # The low-level calls are several times faster, and jackknife counts have many datasets.
        if info.type == h5py.h5o.TYPE_DATASET:
            layout = h5py.h5d.open(file.id, name).get_create_plist().get_layout()
            if layout == h5py.h5d.VIRTUAL:
                require_sources(file[name])

    h5py.h5o.visit(file.id, check, info=True)


def require_sources(dataset: Any, depth: int = 0) -> None:
    """Refuse a virtual dataset unless a source that can be read holds each of its values."""
    if not getattr(dataset, "is_virtual", False):
        return
    if depth > MAX_DEPTH:
        raise InputError(f"the virtual dataset {dataset.name} is its own source")
    creation, covered = dataset.id.get_create_plist(), 0
    for n in range(creation.get_virtual_count()):
        names = creation.get_virtual_filename(n), creation.get_virtual_dsetname(n)
        size = _selected(creation.get_virtual_vspace(n))
        covered += dataset.size if size is None else size
        # A name with %b stands for as many files as there are, and those set the dataset's size.
        if "%b" not in "".join(names):
            file, name = (text.replace("%%", "%") for text in names)
            _require_source(dataset, file, name, size, depth)
    if covered < dataset.size:
        raise InputError(
            f"the virtual dataset {dataset.name} has sources for only {covered:,} of its "
            f"{dataset.size:,} values"
        )


def require_filters(dataset: Any) -> None:
    """Refuse a dataset that is compressed in a way that is not installed."""
    import h5py

    creation = dataset.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name} needs the HDF5 filter {code} ({name.decode() or 'no name'}), "
                "which is not installed: set HDF5_PLUGIN_PATH, or save the file without it"
            )


def open_by_name(path: Path) -> Any:
    """Open a file to read. It takes no lock, which many cluster file systems refuse."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open already, with a lock


def _require_source(dataset: Any, file: str, name: str, size: int | None, depth: int) -> None:
    needs = f"the virtual dataset {dataset.name} needs {name} in {file}"

    def check(holder: Any) -> None:
        source = holder.get(name)
        if not hasattr(source, "shape"):
            raise InputError(f"{needs}, which has no such dataset")
        if source.size < (size or 0):
            raise InputError(f"{needs} to have {size:,} values, but it has {source.size:,}")
        require_sources(source, depth + 1)

    if file == ".":
        return check(dataset.file)
    if _is_packed(dataset):
        raise InputError(f"{needs}, {_PACKED}")
    path = next(filter(Path.is_file, _places(Path(file), Path(dataset.file.filename))), None)
    if path is None:
        raise InputError(f"{needs}, but there is no such file")
    try:
        holder = open_by_name(path)
    except OSError as error:
        raise InputError(f"{needs}, but that file is truncated or damaged ({error})") from None
    with holder:
        check(holder)


def _places(source: Path, holder: Path) -> Iterator[Path]:
    """Yield the places where HDF5 looks for a source, in its order."""
    if source.is_absolute():
        yield source
        source = Path(source.name)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent))
    folders: list[str | Path] = [*filter(None, prefixes.split(os.pathsep)), holder.parent, "."]
    yield from (Path(folder, source) for folder in [*folders, holder.resolve().parent])


def _selected(space: Any) -> int | None:
    """Return the number of values in a selection, or None if it has no end."""
    import h5py

    regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    if regular and any(h5py.h5s.UNLIMITED in part for part in space.get_regular_hyperslab()):
        return None
    return space.get_select_npoints()


def _is_packed(node: Any) -> bool:
    return node.file.driver == "fileobj"
