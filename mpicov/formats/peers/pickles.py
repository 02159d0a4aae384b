"""Pickled .npy files of plain containers and arrays, read without running any of their code.

Not even numpy's own constructors are called with a file's arguments, since they trust them.
Inert stand-ins record those arguments, and the arrays are then made from the raw bytes.
"""

import io
import pickle
import pickletools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import open_binary, read_npy_dtype


def load_pickled(path: Path) -> Any:
    """Return the object that `np.save` pickled. Arrays of anything but numbers become lists."""
    with open_binary(path) as stream:
        read_npy_dtype(stream)
        data = stream.read()
    # The unpickler allocates its memo up to the highest index, whatever a damaged file says.
    for count, (opcode, index, _) in enumerate(pickletools.genops(data)):
        if opcode.name.endswith("PUT") and int(index or 0) > count:
            raise InputError("the pickle is damaged")
    return _resolved(_Unpickler(io.BytesIO(data)).load(), {})


@dataclass
class _Dtype:
    code: str
    order: str = "="

    def __setstate__(self, state: tuple) -> None:
        self.order = state[1]

    def decode(self, data: Any) -> np.ndarray | None:
        if not re.fullmatch(r"[<>=|][biufSU][1-9]\d{0,3}", self.order + self.code):
            return None
        return np.frombuffer(data, self.order + self.code)


class _Array:
    value: Any = None

    def __setstate__(self, state: tuple) -> None:
        _, shape, dtype, fortran, data = state
        if isinstance(data, list):
            self.value = data if shape else data[0]
        elif (flat := dtype.decode(data)) is not None:
            self.value = flat.reshape(shape, order="F" if fortran else "C")


def _scalar(dtype: _Dtype, data: bytes) -> Any:
    flat = dtype.decode(data)
    return None if flat is None else flat.item()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        match module.replace("numpy._core", "numpy.core"), name:
            case "numpy", "ndarray":
                return None
            case "numpy", "dtype":
                return lambda code, *_: _Dtype(code)
            case "numpy.core.multiarray", "_reconstruct":
                return lambda *_: _Array()
            case "numpy.core.multiarray", "scalar":
                return lambda dtype, data: _scalar(dtype, data)
        raise InputError(
            f"the pickle asks for {module}.{name}, which could run code; "
            "only plain containers and numpy arrays are read"
        )


def _resolved(item: Any, done: dict[int, Any]) -> Any:
    """Put the arrays in place of their stand-ins. A container that is shared is visited once."""
    if id(item) not in done:
        if isinstance(item, _Array):
            done[id(item)] = _resolved(item.value, done)
        elif isinstance(item, dict):
            done[id(item)] = {key: _resolved(value, done) for key, value in item.items()}
        elif isinstance(item, list | tuple):
            done[id(item)] = [_resolved(value, done) for value in item]
    return done.get(id(item), item)
