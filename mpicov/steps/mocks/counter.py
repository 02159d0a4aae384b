"""Measuring a few mocks on one group of ranks, with what the randoms alone fix looked up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mpicov.measure.triplets import three_point_vectors
from mpicov.measure.vectors import two_point_vector
from mpicov.parallel.team import OnRoot
from mpicov.parallel.workers import Addend, Workers
from mpicov.steps.counting import TeamWorkers
from mpicov.steps.display import Display
from mpicov.steps.mocks.mock import with_mock
from mpicov.steps.mocks.recipe import Recipe
from mpicov.steps.setup import count_rrr
from mpicov.survey.catalogue import Tracer

T = TypeVar("T")


@dataclass
class MockCounter:
    """Measures bundles of mocks against the job's randoms."""

    recipe: Recipe
    keys: list[str]  # the hash of each mock
    tracers: list[Tracer]
    rrr: np.ndarray | None  # of the job's randoms, if the mocks share them
    kept: dict[str, Any] = field(default_factory=dict)  # what the randoms alone fix, by name

    def measure(
        self, bundle: list[int], workers: TeamWorkers, keeper: Workers | None
    ) -> dict[int, np.ndarray]:
        """Return the vector of each mock, by its index. A `keeper` adds to what is kept."""
        reused = partial(_Reusing, workers, keeper, self.kept)
        parts, mocks = [], []
        for index in bundle:
            mock = workers.share(f"mock {index + 1}", partial(self.recipe.read, index))
            mocks.append(with_mock(self.tracers, mock))
        three_point, rrr = self.recipe.statistics.three_point, self.rrr
        if three_point and rrr is None:
            rrr = count_rrr(
                OnRoot(workers.team, mocks[0][0]), three_point, self.recipe.box, Display()
            )
        if self.recipe.plan:
            own = [reused("pairs", f"mock {index + 1}") for index in bundle]
            parts.append(np.array(list(map(self._two_point, mocks, own))))
        if three_point:
            common = reused("triplets", f"mocks {bundle[0] + 1} to {bundle[-1] + 1}")
            parts.append(self._three_point(rrr, [mock[0] for mock in mocks], common))
        return dict(zip(bundle, np.hstack(parts), strict=True))

    def _two_point(self, tracers: list[Tracer], workers: Workers) -> np.ndarray:
        plan, count = self.recipe.plan, self.recipe.count_pairs
        assert plan and plan.two_point and count
        counts = [plan.binned(pair) for pair in count(tracers, workers=workers).values()]
        return two_point_vector(counts, plan.two_point, tracers)

    def _three_point(
        self, rrr: np.ndarray | None, mocks: list[Tracer], workers: Workers
    ) -> np.ndarray:
        three_point, box = self.recipe.statistics.three_point, self.recipe.box
        assert three_point
        return three_point_vectors(mocks, three_point, rrr, box=box, workers=workers)


@dataclass
class _Reusing(Workers):
    """Workers that look up what the randoms alone fix, and leave the rest to the mock's own."""

    own: Workers
    keeper: Workers | None
    kept: dict[str, Any]
    statistic: str
    label: str

    def share(self, name: str, build: Callable[[], T], *, randoms_only: bool = False) -> T:
        return self._get(name, randoms_only, lambda workers, name: workers.share(name, build))

    def add_up(
        self,
        name: str,
        task: Callable[[int], Addend],
        n: int,
        shape: tuple[int, ...],
        *,
        randoms_only: bool = False,
    ) -> np.ndarray:
        total = self._get(name, randoms_only, lambda w, name: w.add_up(name, task, n, shape))
        return total.copy()

    def _get(self, name: str, randoms_only: bool, make: Callable[[Workers, str], T]) -> T:
        key = f"{name}, for all mocks' {self.statistic}"
        if randoms_only and self.keeper and key not in self.kept:
            self.kept[key] = make(self.keeper, key)
        if randoms_only and key in self.kept:
            return self.kept[key]
        return make(self.own, f"{self.label}: {name}")
