"""Large arrays that go into shared memory without being held twice on the way."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np

from mpicov.parallel.cores import side_by_side

PIECE_BYTES = 2**23


class _Movable(mmap.mmap):
    pass


def movable(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros that sharing moves, and does not copy: only the shared array keeps values."""
    try:
        memory = _Movable(-1, math.prod(shape) * np.dtype(dtype).itemsize + 1, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for an array of shape {shape}") from error
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.ndarray(shape, dtype, memory)


def move(source: np.ndarray, target: np.ndarray) -> None:
    """Copy an array's bytes. If they were `movable`, free each piece once it is copied."""
    owner: Any = source
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base

    def piece(start: int) -> None:
        target[start : start + PIECE_BYTES] = source[start : start + PIECE_BYTES]
        if isinstance(owner, _Movable) and len(owner) == len(source) + 1:
            owner.madvise(mmap.MADV_DONTNEED, start, PIECE_BYTES)

    list(side_by_side(piece, range(0, len(source), PIECE_BYTES)))
