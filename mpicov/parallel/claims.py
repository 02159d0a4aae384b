"""Claims on work that one process of a node should do for all, such as compiling a function."""

import fcntl
import functools
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import BinaryIO

from mpicov.parallel.messages import wait_until
from mpicov.parallel.startup import private_folder

# The holder of a claim may be suspended. After so long, the others do the work themselves.
PATIENCE_SECONDS = 120.0

_OWN, _WATCH = fcntl.LOCK_EX | fcntl.LOCK_NB, fcntl.LOCK_SH | fcntl.LOCK_NB
_waiting = ContextVar("waiting", default=True)


class ClaimedError(Exception):
    """Another process has the claim, and this one was told not to wait."""


@contextmanager
def claim(name: str) -> Iterator[None]:
    """Run the block with the claim, or else once its holder is done. A claim dies with its process.

    Those who have waited take no claim, or they would queue up if the holder left them nothing.
    """
    place, waits = zlib.crc32(name.encode()), _waiting.get()
    token = _waiting.set(True)  # Work that is under way is not given up for an inner claim.
    try:
        if not _lock(_OWN, place):
            if not waits:
                raise ClaimedError
            wait_until(lambda: _lock(_WATCH, place), timeout=PATIENCE_SECONDS)
        yield
    finally:
        _lock(fcntl.LOCK_UN, place)
        _waiting.reset(token)


@contextmanager
def without_waiting() -> Iterator[None]:
    """Within the block, a claim that another process has raises ClaimedError."""
    token = _waiting.set(False)
    try:
        yield
    finally:
        _waiting.reset(token)


def _lock(kind: int, place: int) -> bool:
    """Lock one byte of the node's file, and say if that was free. Without locks, all is free."""
    with suppress(OSError):
        file = _file()
        try:
            fcntl.lockf(file, kind, 1, place)
        except (BlockingIOError, PermissionError):
            return False
    return True


@functools.cache
def _file() -> BinaryIO:
    """It stays open, since closing it would end all of this process's claims."""
    return (private_folder() / "claims").open("a+b")
