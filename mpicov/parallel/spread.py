"""How set-up work is shared out, without knowing about MPI."""

from collections.abc import Callable, Iterable
from typing import Any

# spread(task, n, combine) runs task(0) … task(n − 1) somewhere, passes their results to `combine`
# in that order, and returns its value everywhere. The value never depends on the ranks.
Spread = Callable[[Callable[[int], Any], int, Callable[[Iterable[Any]], Any]], Any]


def serial(task: Callable[[int], Any], n: int, combine: Callable[[Iterable[Any]], Any]) -> Any:
    return combine(map(task, range(n)))
