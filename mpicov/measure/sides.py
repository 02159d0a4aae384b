"""The catalogue at one end of the pairs, sorted by jackknife region and by split."""

from dataclasses import dataclass

import numpy as np

from mpicov.measure.catalogues import split_labels
from mpicov.measure.leaves import Leaves, sort_into_leaves
from mpicov.survey.catalogue import Catalogue


@dataclass(frozen=True, eq=False)
class SortedCatalogue:
    """A sorted catalogue. Its split s in region A is the group A × n_splits + s of the leaves.

    Attributes
    ----------
    weights : (n_regions, n_splits) array
        Σ w of each group. Without a jackknife there is one region.
    squared_weight : float
        Σ w².
    boxes : (n_regions, 2, 3) array
        The centre and half sides of a box around each region; NaN for an empty one.
    spacing : float
        The typical distance between the points of one split, in Mpc/h.
    """

    leaves: Leaves
    weights: np.ndarray
    squared_weight: float
    boxes: np.ndarray
    spacing: float

    @property
    def n_splits(self) -> int:
        return self.weights.shape[1]

    @property
    def region_starts(self) -> np.ndarray:
        """The first leaf of each region, and then the number of leaves."""
        return self.leaves.starts[:: self.n_splits]


def sort_side(
    catalogue: Catalogue,
    *,
    n_regions: int,
    n_splits: int,
    seed: int,
    box: np.ndarray | None,
    numbered: bool = False,
) -> SortedCatalogue:
    """Sort a catalogue. With `n_regions` = 0 its regions are ignored. `seed` deals the splits.

    If `numbered`, the leaves hold each point's row + 1 in place of its weight.
    """
    groups = split_labels(len(catalogue), n_splits, seed=seed).astype(np.int32)
    if n_regions:
        assert catalogue.regions is not None
        groups += n_splits * catalogue.regions.astype(np.int32)
    n_groups, weights = max(n_regions, 1) * n_splits, catalogue.weights
    carried = np.arange(1.0, len(weights) + 1) if numbered else weights
    leaves = sort_into_leaves(catalogue.positions, carried, groups, n_groups, box=box)
    starts = leaves.starts[::n_splits]
    return SortedCatalogue(
        leaves=leaves,
        weights=np.bincount(groups, weights, n_groups).reshape(-1, n_splits),
        squared_weight=float(np.einsum("i,i", weights, weights, dtype=float)),
        boxes=np.array([box_around(part) for part in np.split(leaves.points, starts[1:-1])]),
        spacing=_spacing(leaves),
    )


def box_around(points: np.ndarray) -> np.ndarray:
    """Return the centre and half sides of a box around a run of leaves."""
    if len(points) == 0:
        return np.full((2, 3), np.nan)
    low, high = points.min(axis=0)[:3].min(axis=1), points.max(axis=0)[:3].max(axis=1)
    return np.array([high + low, high - low]) / 2


def are_near(
    boxes: np.ndarray, other: np.ndarray, reach: float, box: np.ndarray | None
) -> np.ndarray:
    """Tell which of the (..., 2, 3) `boxes` are within reach of another, in a periodic `box`."""
    apart = np.abs(boxes[..., 0, :] - other[0])
    if box is not None:
        apart = np.minimum(apart, box - apart)
    gaps = np.maximum(apart - boxes[..., 1, :] - other[1], 0)
    return np.sum(gaps**2, axis=-1) <= (1.001 * reach) ** 2


def leaves_near(
    leaves: Leaves, group: int, points: np.ndarray, reach: float, box: np.ndarray | None
) -> np.ndarray:
    """Return the numbers of a group's leaves that may be within reach of a run of other leaves."""
    extent, found = box_around(points), [np.empty(0, int)]
    node, end = leaves.roots[group : group + 2]
    while node < end:
        first, last, after = leaves.nodes[node]
        near = are_near(leaves.boxes[node], extent, reach, box)
        if near and after == node + 1:
            found.append(np.arange(first, last))
        node = node + 1 if near else after
    return np.concatenate(found)


def _spacing(leaves: Leaves) -> float:
    some = leaves.points[:: len(leaves.points) // 1000 + 1, :3]
    return float(np.median(np.ptp(some, axis=2).mean(axis=1)) / some.shape[2] ** (1 / 3))
