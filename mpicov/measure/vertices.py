"""The sorted points that triplets are counted in, and the tasks that their vertices make."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpicov.measure.catalogues import split_labels
from mpicov.measure.leaves import Leaves, sort_into_leaves
from mpicov.parallel.workers import Addend, Workers
from mpicov.simd.wide import WIDTH
from mpicov.survey.catalogue import Catalogue

TASK_SECONDS = 0.1


class PointSet(NamedTuple):
    """One group of sorted points, and the factor on their weights."""

    leaves: Leaves
    group: int
    factor: float
    regions: np.ndarray  # (n_regions + 1,) the first leaf of each jackknife region


def sorted_points(
    catalogue: Catalogue, total: int, box: np.ndarray | None, n_splits: int = 1, n_regions: int = 1
) -> list[PointSet]:
    """Return a catalogue's splits, each with a factor that makes its weights sum to `total`."""
    labels, n_trees = np.zeros(len(catalogue), np.int32), n_splits * n_regions
    if n_splits > 1:
        labels[:] = split_labels(len(catalogue), n_splits, seed=0)
    if n_regions > 1:
        assert catalogue.regions is not None
        labels = labels * n_regions + catalogue.regions
    trees = sort_into_leaves(catalogue.positions, catalogue.weights, labels, n_trees, box=box)
    trees.points[:, 3] /= catalogue.weights.mean(dtype=float)  # keeps float32 in range
    # A search passes from the end of one tree to the root of the next, so a split is one group.
    starts, roots = trees.starts[::n_regions].copy(), trees.roots[::n_regions].copy()
    leaves, splits = trees._replace(starts=starts, roots=roots), []
    for split in range(n_splits):
        regions = trees.starts[split * n_regions :][: n_regions + 1]
        weight = leaves.points[regions[0] : regions[-1], 3].sum()
        splits.append(PointSet(leaves, split, total / weight, regions))
    return splits


def add_over_vertices(
    name: str,
    sets: Sequence[tuple[PointSet, float]],
    count: Callable[[int, int, np.ndarray], Addend],
    shape: tuple[int, ...],
    workers: Workers,
) -> np.ndarray:
    """Return the sum of count(set, region, leaves) over all runs of leaves of every set.

    A set comes with the seconds that one of its vertices takes. They alone fix the length of a
    run, so the sum is the same on any number of ranks.
    """
    ideal = [TASK_SECONDS / (WIDTH * seconds) for _, seconds in sets]
    steps = [2 ** max(0, round(math.log2(n_leaves))) for n_leaves in ideal]
    sizes = [-(-np.diff(own.regions) // step) for (own, _), step in zip(sets, steps, strict=True)]
    starts = np.append(0, np.cumsum(sizes))

    def task(index: int) -> Addend:
        tree = int(np.searchsorted(starts, index, side="right")) - 1
        n, region = divmod(tree, len(sizes[0]))
        own, first = sets[n][0], (index - starts[tree]) * steps[n]
        leaves = own.leaves.points[own.regions[region] : own.regions[region + 1]]
        return count(n, region, leaves[first : first + steps[n]])

    return workers.add_up(name, task, int(starts[-1]), shape)
