"""Hashes that tell one problem from another, whatever its files are called."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_CHUNK_ROWS = 2**16


def digest(value: Any) -> str:
    """Hash arrays, numbers and strings, and any dataclasses, dicts and sequences of them."""
    state = hashlib.sha256()
    _feed(state, value)
    return state.hexdigest()[:16]


def _feed(state: Any, value: Any) -> None:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        value = sorted(value.items(), key=lambda item: item[0])
    if isinstance(value, list | tuple):
        state.update(f"[{len(value)}".encode())
        for item in value:
            _feed(state, item)
    elif isinstance(value, np.ndarray):
        state.update(repr(value.shape).encode())
        for start in range(0, len(value), _CHUNK_ROWS):
            # Single precision: the last bits of a sine differ from one machine to the next.
            with np.errstate(over="ignore"):
                state.update(np.ascontiguousarray(value[start : start + _CHUNK_ROWS], "<f4").data)
    else:
        state.update(f"{value!r},".encode())
