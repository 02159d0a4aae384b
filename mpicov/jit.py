"""Compilation by numba, cached on disk."""

import functools
import gc
import pickle
import secrets
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import event

from mpicov.code_digest import digest
from mpicov.parallel.claims import claim
from mpicov.parallel.startup import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_folder = functools.cache(cache_folder)
_VERSIONS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__


class _Cache:
    """Keeps one file for each function, signature and CPU, so there is no index to share.

    Only this class uses numba's private names. If they change, functions are compiled anew.
    """

    seconds = 0.0  # of CPU, spent by all caches on loading and compiling
    cache_path = None  # read by the dispatcher's `stats`

    def __init__(self, compiled: Any) -> None:
        self.compiled, self.load_or_compile = compiled, compiled.compile

    @functools.cached_property
    def name(self) -> str:
        """Found at the first call, when all that the function uses has been defined."""
        function = self.compiled.py_func
        name = f"{function.__name__.strip('<>')}_{digest(self.compiled)}"
        function.__qualname__ = name  # numba links by it, and closures would share one
        return name

    def path(self, signature: Any) -> Path:
        cpu = self.compiled.targetctx.codegen().magic_tuple()
        options = str(numba.config.OPT), numba.config.BOUNDSCHECK
        return _folder() / f"{self.name}_{digest(signature, cpu, options, _VERSIONS)}.nbc"

    def compile(self, signature: Any) -> Any:
        """Have one process of the node compile what the cache lacks, and the others load it."""
        with ExitStack() as stack:
            with suppress(AttributeError, OSError):
                if not (path := self.path(signature)).exists():
                    stack.enter_context(claim(str(path)))
            if gc.isenabled():  # It would take a tenth of the time.
                gc.disable()
                stack.callback(gc.enable)
            started = working_seconds()
            entry = self.load_or_compile(signature)
            _Cache.seconds += working_seconds() - started
            return entry

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # whatever is wrong with a file, compiling replaces it
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            stored = self.path(signature).read_bytes()
            if stored[:4] == _checksum(code := stored[4:]):
                rtsys.initialize(context)  # all of the compiler that finished code needs
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                code = dumps(result._reduce())
                _write(self.path(signature), _checksum(code) + code)
        except OSError:
            pass  # A full quota costs the next job its compile time, and no more.
        except Exception as error:
            message = f"with numba {numba.__version__}, every run must compile anew ({error!r})"
            warnings.warn(message, stacklevel=1)


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)


def _write(path: Path, content: bytes) -> None:
    """Make the file appear whole, though several nodes may write it at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def working_seconds() -> float:
    """Return a clock of this process's CPU time, which stands still while code is compiled."""
    return time.process_time() - _Cache.seconds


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
    compiled = numba.njit(function, error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    compiled._cache = cache = _Cache(compiled)
    compiled.compile = cache.compile
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a part of an inner loop. It may not allocate, so it counts no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(function, forceinline=True, error_model="numpy", **options))
