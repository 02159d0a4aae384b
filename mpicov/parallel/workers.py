"""What the counters and the set-up ask of the ranks, knowing nothing of MPI or checkpoints."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

T = TypeVar("T")
U = TypeVar("U")

# What a task adds to a sum: a whole array, or (rows, values) for distinct rows of its first axis.
Addend = np.ndarray | tuple[np.ndarray, np.ndarray]


def add_into(total: np.ndarray, addend: Addend) -> None:
    """Add to a contiguous array in place. It may be flat, and the addend not."""
    if isinstance(addend, tuple):
        rows, values = addend
        total.reshape(-1, *values.shape[1:])[rows] += values
    else:
        total += addend.reshape(total.shape)


class Workers:
    """This process alone. A run passes a subclass that uses every rank and keeps checkpoints.

    Every rank makes the same calls in the same order. A `name` tells a call from the others of
    one measurement. `randoms_only` promises that the outcome is fixed by the name and the
    unshifted randoms, so that mocks with the same randoms can reuse it.
    """

    def share(self, name: str, build: Callable[[], T], *, randoms_only: bool = False) -> T:
        """Return build(), which runs on one rank. Each node holds its arrays once: never write."""
        return build()

    def spread(self, task: Callable[[int], T], n: int, combine: Callable[[Iterable[T]], U]) -> U:
        """Return combine(task(0), …, task(n − 1)) on every rank, with no checkpoint.

        One rank combines, in that order, so the value never depends on the ranks. They take the
        tasks as they fall free, so the longest should come first.
        """
        return combine(map(task, range(n)))

    def add_up(
        self,
        name: str,
        task: Callable[[int], Addend],
        n: int,
        shape: tuple[int, ...],
        *,
        randoms_only: bool = False,
    ) -> np.ndarray:
        """Return task(0) + … + task(n − 1) as a new array of that shape, on every rank.

        The tasks run in any order, on any rank. A signal is heard only between them.
        """
        total = np.zeros(shape)
        for index in range(n):
            add_into(total, task(index))
        return total


ALONE = Workers()
