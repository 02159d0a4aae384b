"""The time and memory that a count would take, from a few of its tasks."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mpicov.errors import InputError
from mpicov.parallel.messages import n_bytes
from mpicov.parallel.team import Team
from mpicov.parallel.timeline import Recorder
from mpicov.parallel.workers import ALONE, Addend, Workers, add_into
from mpicov.steps.counting import Counter
from mpicov.survey.catalogue import Catalogue, Tracer

T = TypeVar("T")

# Tasks differ, so each sum is timed on at least this many, and for at least this long.
TIMED_TASKS, TIMED_SECONDS = 8, 1.0

_TOY_POINTS = 64


@dataclass
class CountingCost(Workers):
    """Workers that only try their tasks. Their sums are rough estimates."""

    seconds: float = 0.0  # of CPU
    shared_bytes: int = 0  # once on each node
    private_bytes: int = 0  # on each rank: the most that numpy and numba hold outside `share`
    sorting_bytes: int = 0  # on the root, for a while: the most that one `share` takes to build
    _held: int = 0  # of that, what was allocated before the last `share`

    def share(self, name: str, build: Callable[[], T], *, randoms_only: bool = False) -> T:
        self.stop_tracing()
        tracemalloc.start()
        started = time.process_time()
        value = Team().share(Team().on_root(build))
        self.seconds += time.process_time() - started
        self.sorting_bytes = max(self.sorting_bytes, tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        self.shared_bytes += n_bytes(value)
        tracemalloc.start()
        return value

    def stop_tracing(self) -> None:
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        self.private_bytes = max(self.private_bytes, self._held + peak)
        self._held += held

    def add_up(
        self,
        name: str,
        task: Callable[[int], Addend],
        n: int,
        shape: tuple[int, ...],
        *,
        randoms_only: bool = False,
    ) -> np.ndarray:
        total, tried, started = np.zeros(shape), 0, time.process_time()
        with Recorder("sum") as recorder:
            for index in np.random.default_rng(0).permutation(n).tolist():
                if tried >= TIMED_TASKS and time.process_time() - started > TIMED_SECONDS:
                    break
                add_into(total, recorder.timed(task)(index))
                tried += 1
        recorder.stage.n_tasks, recorder.stage.gathered = n, total.nbytes
        if tried:
            self.seconds += (time.process_time() - started) * n / tried
        return total * (n / max(tried, 1))  # a copy, as a rank also has its partial sum


def try_counter(count: Counter[object], tracers: Sequence[Tracer]) -> CountingCost:
    """Return what it would take to count these tracers, once the counter is compiled."""
    count_toys(count, tracers)
    cost = CountingCost(shared_bytes=least_memory(tracers))
    tracemalloc.start()
    try:
        with np.errstate(all="ignore"):
            count(tracers, workers=cost)
    finally:
        cost.stop_tracing()
    return cost


def count_toys(count: Counter[object], tracers: Sequence[Tracer]) -> None:
    """Run a counter on a few points of the same types as the tracers', so that it is compiled."""

    def toy(tracer: Tracer) -> Tracer:
        cut: dict[str, Any] = {
            k: _few(v) for k, v in vars(tracer).items() if isinstance(v, Catalogue)
        }
        return replace(tracer, n_galaxies=_TOY_POINTS, **cut)

    with np.errstate(all="ignore"), suppress(InputError):  # so few points may have no pairs
        count(list(map(toy, tracers)), workers=ALONE)


def _few(catalogue: Catalogue) -> Catalogue:
    cut: dict[str, Any] = {
        k: v[:_TOY_POINTS] for k, v in vars(catalogue).items() if isinstance(v, np.ndarray)
    }
    return replace(catalogue, **cut | {"weights": np.ones_like(cut["weights"])})


def least_memory(tracers: Sequence[Tracer]) -> int:
    """Return the bytes of the catalogues, which each node holds while it counts them."""
    return n_bytes(tracers)
