"""Compilation by numba, cached on disk."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


_IMPORT = re.compile(r"^from (mpicov[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_ROOT = Path(__file__).parents[1]


@functools.cache
def _source(module: str) -> str:
    """Return a module's text if it holds compiled code, or else nothing."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    return text if "from mpicov.jit import" in text else ""


@functools.cache
def _digest(module: str) -> str:
    """Hash a module, and the compiled code that it imports."""
    imported = [
        name
        for parent, names in _IMPORT.findall(_source(module))
        for name in (parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", names)))
        if _source(name)
    ]
    text = _source(module) + "".join(map(_digest, imported))
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def jit(function: Function) -> Function:
    """Compile an entry point that Python calls."""
    # numba checks only the function's own file, and would keep stale copies of what it calls.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    return cast(Function, numba.njit(function, cache=True, error_model="numpy"))


def inline(function: Function) -> Function:
    """Compile a part of an inner loop. It may not allocate, so it counts no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(function, forceinline=True, error_model="numpy", **options))
