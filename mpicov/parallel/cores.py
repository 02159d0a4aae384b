"""Threads on the cores of the ranks that wait, while the root reads or sorts for them all."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from mpicov.parallel.timeline import Recorder

T = TypeVar("T")
U = TypeVar("U")

# The threads share one interpreter and the memory's bandwidth, so more would gain nothing.
MOST_THREADS = 16


class Cores(NamedTuple):
    """What the ranks of one node may run on. A launcher often binds each to a core of its own."""

    n_ranks: int = 1
    numbers: frozenset[int] = frozenset()


_lent = ContextVar("lent", default=Cores())  # noqa: B039 (it is immutable)


def own_cores() -> frozenset[int]:
    """Return the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


@contextmanager
def lent(cores: Cores) -> Iterator[None]:
    """Let `side_by_side` use these cores within the block."""
    token = _lent.set(cores)
    try:
        yield
    finally:
        _lent.reset(token)


def side_by_side(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like `map`, but on any cores that are lent, for a function that releases Python's lock.

    Only a few items are taken ahead of the results, which come in order.
    """
    n_ranks, numbers = _lent.get()
    if (n_threads := min(n_ranks, len(numbers), MOST_THREADS)) <= 1:
        with Recorder("threads") as recorder:
            yield from map(recorder.timed(function) if numbers else function, items)
        return
    running: deque[Future[U]] = deque()
    with ThreadPoolExecutor(n_threads, initializer=_move_to, initargs=(numbers,)) as threads:
        for item in items:
            running.append(threads.submit(function, item))
            if len(running) > 2 * n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _move_to(numbers: frozenset[int]) -> None:
    with suppress(AttributeError, OSError):  # A scheduler may confine each rank.
        os.sched_setaffinity(0, numbers)  # of this thread alone
