"""Compilation by numba, cached on disk."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from mpicov.parallel.startup import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


_IMPORT = re.compile(r"^from (mpicov[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_ROOT = Path(__file__).parents[1]
_folder = functools.cache(cache_folder)


@functools.cache
def _source(module: str) -> str:
    """Return a module's text, or nothing if the name is not that of a file."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@functools.cache
def _digest(module: str) -> str:
    """Hash a module and all that it imports, since constants and types are compiled in too."""
    imported = [
        name
        for parent, names in _IMPORT.findall(_source(module))
        for name in (parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", names)))
        if _source(name)
    ]
    text = _source(module) + "".join(map(_digest, imported))
    return hashlib.sha256(text.encode()).hexdigest()[:8]


@dataclass
class _Locator:
    """Tells numba where a function is cached. numba's own would write a probe for each function."""

    _py_file: str
    line: int
    digest: str

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(file, function.__code__.co_firstlineno, _digest(function.__module__))

    def get_cache_path(self) -> str:
        return str(_folder())

    def ensure_cache_path(self) -> None:
        _folder().mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self.digest

    def get_disambiguator(self) -> str:
        return str(self.line)


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Files
    writes = True

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, of which finished code needs only this.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full quota costs the next job its compile time, and no more.
            if _Cache.writes:
                super().save_overload(signature, compiled)


def write_to_cache(allowed: bool) -> None:
    """Say whether this process stores what it compiles. One process of each node should."""
    _Cache.writes = allowed


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `action` before each function that the cache lacks is compiled."""

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            action()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def jit(function: Function) -> Function:
    """Compile an entry point that Python calls."""
    # numba checks only the function's own file, and would keep stale copies of what it calls.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    compiled = numba.njit(function, error_model="numpy", nogil=True)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a part of an inner loop. It may not allocate, so it counts no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(function, forceinline=True, error_model="numpy", **options))
