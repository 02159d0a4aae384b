"""One sum over pairs, cut into short tasks. The cut depends only on catalogues and bins."""

from typing import Protocol

import numpy as np

from mpicov.measure.bins import Bins
from mpicov.measure.leaves import Leaves
from mpicov.measure.sides import SortedCatalogue, are_near, box_around

# About a tenth of a second.
PAIRS_PER_TASK = 1e8
# Finding an anchor's partners takes about as long as counting this many.
_SEARCH = 200


class Engine(Protocol):
    """What counts the pairs: mpicov's own `Counter`, or `Corrfunc`."""

    shape: tuple[int, int, int]  # that of the bins, with more layers for pairwise weights

    def histogram(self, anchors: Leaves, partners: Leaves, runs: np.ndarray) -> np.ndarray:
        """Return Σ w_i w_j in each cell.

        Each of the (n, 3) `runs` is a first leaf of anchors, one past the last, and their group
        of partners. If the anchors are the partners, each point meets only those after it.
        """


class Tasks:
    """Σ w_i w_j over ordered pairs, of split s of the anchors with split s of the partners.

    A task takes a run of anchors in one region. Called with its number, this returns some regions
    and what the task adds to their histograms. A pair gives `anchor_share` of its weight to the
    anchor's region, and the rest to the partner's.
    """

    def __init__(
        self,
        anchors: SortedCatalogue,
        partners: SortedCatalogue,
        bins: Bins,
        box: np.ndarray | None,
        engine: Engine,
        *,
        anchor_share: float = 0.5,
    ) -> None:
        self.anchors, self.partners, self.bins, self.box = anchors, partners, bins, box
        self.engine, self.anchor_share = engine, anchor_share
        sizes = np.diff(anchors.region_starts)
        self.first_tasks = np.cumsum([0, *-(-sizes // self._leaves_per_task())])

    def __len__(self) -> int:
        return int(self.first_tasks[-1])

    def __call__(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        anchors, partners = self.anchors, self.partners
        region, runs = self._runs(index)
        extent = box_around(anchors.leaves.points[runs[0, 0] : runs[-1, 1]])
        near = are_near(partners.boxes, extent, self.bins.reach, self.box)
        if anchors is partners:  # each pair is met once, and stands for both of its orders
            near[:region] = False
        sums = {region: np.zeros(self.engine.shape)}
        for other in np.flatnonzero(near).tolist():
            moved = runs + np.array([0, 0, other * partners.n_splits])
            counts = self.engine.histogram(anchors.leaves, partners.leaves, moved)
            if counts.any():
                counts *= 2 if anchors is partners else 1
                sums[region] += self.anchor_share * counts
                sums[other] = sums.get(other, 0) + (1 - self.anchor_share) * counts
        return np.array(list(sums)), np.array(list(sums.values()))

    def _runs(self, index: int) -> tuple[int, np.ndarray]:
        """Return a task's region, and for each split its first leaf, one past the last, and s."""
        region = int(np.searchsorted(self.first_tasks, index, side="right")) - 1
        n, (first, last) = self.anchors.n_splits, self.first_tasks[region : region + 2]
        starts = self.anchors.leaves.starts[region * n : (region + 1) * n + 1]
        ends = starts[0] + (starts[-1] - starts[0]) * (index - first + np.arange(2)) // (
            last - first
        )
        starts = np.clip(starts, *ends)
        runs = np.column_stack([starts[:-1], starts[1:], np.arange(n)])
        return region, runs[runs[:, 0] < runs[:, 1]]

    def _leaves_per_task(self) -> int:
        """Return a power of two, so that another machine's rounding gives the same tasks."""
        partners, bins = self.partners, self.bins
        n_leaves, _, width = partners.leaves.points.shape
        volume = 4 * np.pi / 3 * bins.reach * bins.r_edges[-1] ** 2
        neighbours = min(
            volume / (partners.spacing**3 + 1e-30), width * n_leaves / partners.n_splits
        )
        pairs = width * (neighbours / (2 if self.anchors is partners else 1) + _SEARCH)
        return 2 ** max(0, round(np.log2(PAIRS_PER_TASK / pairs)))
