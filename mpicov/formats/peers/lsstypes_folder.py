"""lsstypes' text format: a folder for each group, with a text file for each array."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import reading
from mpicov.formats.text.decoding import open_text, read_text

_HEADER = re.compile(r"# *dtype *= *(\S+) *\n# *shape *= *\(([\d, ]*)\) *\n")


@contextmanager
def open_folder(folder: Path) -> Iterator[h5py.File]:
    """Load a folder as the HDF5 file that lsstypes would have written, in memory."""
    with h5py.File(io.BytesIO(), "w") as file:
        _load(folder, file)
        yield file


def _load(folder: Path, group: h5py.Group) -> None:
    for path in folder.iterdir():
        if path.name.startswith("."):
            continue
        if path.is_dir():
            _load(path, group.create_group(path.name))
            continue
        with reading(path):
            if path.suffix == ".txt":
                group[path.stem] = _array(path)
            elif path.name == "attrs.json":
                attributes = json.loads(read_text(path)).items()
                group.attrs.update({key: v for key, v in attributes if _is_plain(v)})


def _is_plain(value: object) -> bool:
    items = value if isinstance(value, list) else [value]
    return isinstance(value, str) or all(isinstance(item, int | float) for item in items)


def _array(path: Path) -> np.ndarray:
    with open_text(path) as stream:
        header, lines = _HEADER.fullmatch(stream.readline() + stream.readline()), stream.read()
    if header is None:
        raise InputError("it does not begin with its dtype and shape, as lsstypes' arrays do")
    shape, cells = [int(n) for n in re.findall(r"\d+", header[2])], lines.splitlines()
    if len(cells) != np.prod(shape):
        raise InputError(f"it has {len(cells)} values, but the shape {tuple(shape)}")
    kind = np.dtype(header[1]).kind
    if kind in "fiu":
        return np.array(cells, dtype=float).astype(header[1]).reshape(shape)
    return np.array(cells, dtype=h5py.string_dtype()).reshape(shape)
