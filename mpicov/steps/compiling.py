"""Compiling the inner loops on several ranks at once, and telling the user that it happens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import TypeVar

from mpicov import jit
from mpicov.parallel.claims import ClaimedError, without_waiting
from mpicov.parallel.workers import Workers
from mpicov.steps.display import Display

T = TypeVar("T")
U = TypeVar("U")


@contextmanager
def shown(display: Display) -> Iterator[None]:
    """Show any compiling within the block."""
    compiled = count()

    def show() -> None:
        if done := next(compiled):
            display.advance("compiling", f"{done} functions so far")
        else:
            display.note("compiling", "the inner loops for this CPU; later runs reuse them")

    with jit.before_compiling(show):
        yield


class Rehearsal(Workers):
    """For a toy that every rank runs whole. It puts off the tasks whose code another compiles."""

    def spread(self, task: Callable[[int], T], n: int, combine: Callable[[Iterable[T]], U]) -> U:
        results = {}
        for index in range(n):
            with suppress(ClaimedError), without_waiting():
                results[index] = task(index)
        return combine(results[index] if index in results else task(index) for index in range(n))
