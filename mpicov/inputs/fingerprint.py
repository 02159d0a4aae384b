"""Hashes that tell one set of inputs from another, whatever its files are called."""

import hashlib
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import numpy as np

_CHUNK_ROWS = 2**16

# Stored digests hold these optional fields even at their defaults. Any other optional field counts
# only when it is set, so that a class can gain one without making stored results foreign.
_ALWAYS_HASHED = {
    "Catalogue": {"regions"},
    "CorrelationTable": {"r_edges", "mu_edges"},
    "PairCounts": {"regions"},
    "TwoPoint": {"ells", "mu_bins", "correction"},
    "ThreePoint": {"ells", "chi_bins", "compress", "correction", "six_point_a"},
}


def digest(value: Any) -> str:
    """Hash arrays, numbers and strings, and any dataclasses, dicts and sequences of them.

    A dataclass's fields with `compare=False` are left out.
    """
    state = hashlib.sha256()
    _feed(state, value)
    return state.hexdigest()[:16]


def _feed(state: Any, value: Any) -> None:
    if is_dataclass(value):
        value = {
            field.name: getattr(value, field.name)
            for field in fields(value)
            if _counts(value, field)
        }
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


def _counts(owner: Any, field: Field) -> bool:
    if field.name in _ALWAYS_HASHED.get(type(owner).__name__, ()):
        return True
    default = field.default if field.default_factory is MISSING else field.default_factory()
    value = getattr(owner, field.name)
    return field.compare and not (type(value) is type(default) and value == default)
