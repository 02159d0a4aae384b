"""Compilation by numba, cached on disk."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _compiled_source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    compiled = b"".join(source for source in sources if b"from mpicov.jit import" in source)
    return hashlib.sha256(compiled).hexdigest()[:8]


def jit(function: Function) -> Function:
    """Compile an entry point that Python calls."""
    # numba checks only the function's own file, and would keep stale copies of what it calls.
    function.__qualname__ += f"_{_compiled_source_digest()}"
    return cast(Function, numba.njit(function, cache=True, error_model="numpy"))


def inline(function: Function) -> Function:
    """Compile a part of an inner loop. It may not allocate, so it counts no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(function, forceinline=True, error_model="numpy", **options))
