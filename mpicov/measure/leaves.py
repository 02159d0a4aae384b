"""A catalogue sorted for the counters: a k-d tree for each group of points, in leaves of 16."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.parallel.cores import side_by_side
from mpicov.simd.wide import WIDTH

# The trees stop at buckets of up to this many leaves, which are cheaper to scan than to search.
BUCKET = 8
# A branch of up to this many leaves is grown by one thread.
_SMALL_BRANCH = 2**12


class Leaves(NamedTuple):
    """Weighted points in float64. Each node of a tree is a run of leaves, and a box around them.

    The nodes are in depth-first order: to enter node n, go to n + 1, and to pass it by, go to
    nodes[n, 2]. A bucket is a node for which these are the same.
    """

    points: np.ndarray  # (n_leaves, 4, WIDTH): x, y, z, w. A group ends with weightless copies
    starts: np.ndarray  # (n_groups + 1,) the first leaf of each group
    roots: np.ndarray  # (n_groups + 1,) the first node of each group
    nodes: np.ndarray  # (n_nodes, 3): the first leaf, one past the last, and the node after it
    boxes: np.ndarray  # (n_nodes, 2, 3): the centre, and half of each side


class _Branch(NamedTuple):
    """The leaves `first` to `last` under a node. The points of their group end at row `stop`."""

    first: int
    last: int
    stop: int
    node: int


def sort_into_leaves(
    positions: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray | None = None,
    n_groups: int = 1,
    *,
    box: np.ndarray | None = None,
) -> Leaves:
    """Sort (n, 3) positions and (n,) weights, apart for each of the (n,) labels in `groups`.

    Positions are wrapped into a periodic `box`. A group may be empty.
    """
    groups = np.zeros(len(weights), np.int32) if groups is None else groups.astype(np.int32)
    sizes = np.bincount(groups, minlength=n_groups)
    starts = np.concatenate([[0], np.cumsum(-(-sizes // WIDTH))])
    rows = _on_cache_lines(starts[-1] * WIDTH * 4).reshape(-1, 4)
    filled = starts[:-1] * WIDTH

    def parts() -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of points, each with the rows at which it starts to fill every group."""
        for at in range(0, len(weights), 2**16):
            yield (part := slice(at, at + 2**16)), filled.copy()
            filled[:] += np.bincount(groups[part], minlength=n_groups)

    def deal(run: tuple[slice, np.ndarray]) -> None:
        points = np.empty((len(labels := groups[run[0]]), 4))
        points[:, :3], points[:, 3] = positions[run[0]], weights[run[0]]
        if box is not None:
            points[:, :3] = points[:, :3] % box % box  # −1e-30 first rounds up to the side
        _deal(points, labels, run[1], rows)

    list(side_by_side(deal, parts()))
    return _trees(rows, starts, filled)


def _trees(rows: np.ndarray, starts: np.ndarray, filled: np.ndarray) -> Leaves:
    """Sort each group's rows, which run from its first leaf to the row that it has `filled`."""
    roots = np.cumsum([0, *map(_n_nodes, np.diff(starts).tolist())])
    nodes, boxes = np.empty((roots[-1], 3), np.int64), np.empty((roots[-1], 2, 3))

    def grow(branch: _Branch) -> list[_Branch]:
        """Grow a small branch whole. Of a large one, return the two halves that are left."""
        first, last, stop, node = branch
        _grow(rows, branch, is_small := last - first <= _SMALL_BRANCH, nodes, boxes)
        middle = (first + last) // 2
        halves = [(first, middle, node + 1), (middle, last, node + 1 + _n_nodes(middle - first))]
        return [] if is_small else [_Branch(a, b, stop, n) for a, b, n in halves]

    trees = np.column_stack([starts[:-1], starts[1:], filled, roots[:-1]])[np.diff(starts) > 0]
    branches = [_Branch(*tree) for tree in trees.tolist()]
    while branches:
        branches = [half for halves in side_by_side(grow, branches) for half in halves]
    _link(nodes)
    return Leaves(rows.reshape(-1, 4, WIDTH), starts, roots, nodes, boxes)


@cache
def _n_nodes(n_leaves: int) -> int:
    if n_leaves <= BUCKET:
        return min(n_leaves, 1)
    return 1 + _n_nodes(n_leaves // 2) + _n_nodes(n_leaves - n_leaves // 2)


def _on_cache_lines(size: int) -> np.ndarray:
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]


@jit
def _deal(points: np.ndarray, groups: np.ndarray, filled: np.ndarray, rows: np.ndarray) -> None:
    for p in range(len(points)):
        for k in range(4):
            rows[filled[groups[p]], k] = points[p, k]
        filled[groups[p]] += 1


@jit
def _grow(
    rows: np.ndarray, branch: _Branch, whole: bool, nodes: np.ndarray, boxes: np.ndarray
) -> None:
    """Halve a branch's rows: once, or if `whole` until single leaves can be laid out in lanes."""
    waiting, leaf, n, depth = np.empty((64, 3), np.int64), np.empty((WIDTH, 4)), branch.node, 1
    waiting[0, 0], waiting[0, 1], waiting[0, 2] = branch.first, branch.last, True
    while depth:
        depth -= 1
        first, last, is_node = waiting[depth, 0], waiting[depth, 1], waiting[depth, 2]
        start, stop = first * WIDTH, min(last * WIDTH, branch.stop)
        box = _bounding_box(rows, start, stop)
        if is_node:
            nodes[n, 0], nodes[n, 1] = first, last
            for k in range(6):
                boxes[n, k // 3, k % 3] = box[k]
            n += 1
        if last - first == 1:
            _lay_out(rows, start, stop, leaf)
            continue
        middle = (first + last) // 2
        axis = 0 if box[3] >= max(box[4], box[5]) else 1 if box[4] >= box[5] else 2
        _select(rows, axis, start, stop, middle * WIDTH)
        if not whole:
            return
        for low, high in ((middle, last), (first, middle)):
            waiting[depth, 0], waiting[depth, 1] = low, high
            waiting[depth, 2] = last - first > BUCKET
            depth += 1


@jit
def _link(nodes: np.ndarray) -> None:
    """Give each node the one after it."""
    for node in range(len(nodes) - 1, -1, -1):
        is_bucket = nodes[node, 1] - nodes[node, 0] <= BUCKET
        nodes[node, 2] = node + 1 if is_bucket else nodes[nodes[node + 1, 2], 2]


@inline
def _bounding_box(rows: np.ndarray, start: int, stop: int) -> tuple[float, ...]:
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for p in range(start, stop):
        x0, y0, z0 = min(x0, rows[p, 0]), min(y0, rows[p, 1]), min(z0, rows[p, 2])
        x1, y1, z1 = max(x1, rows[p, 0]), max(y1, rows[p, 1]), max(z1, rows[p, 2])
    return (x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2, (x1 - x0) / 2, (y1 - y0) / 2, (z1 - z0) / 2


@inline
def _select(rows: np.ndarray, axis: int, start: int, stop: int, middle: int) -> None:
    """Move the rows that are lowest along `axis` in front of `middle` (quickselect)."""
    while start < middle < stop:
        a, b, c = rows[start, axis], rows[middle, axis], rows[stop - 1, axis]
        pivot = max(min(a, b), min(max(a, b), c))
        split = _partition(rows, axis, start, stop, pivot)
        if split == start:  # the pivot is the lowest, so its equals go in front
            split = _partition(rows, axis, start, stop, np.nextafter(pivot, np.inf))
            if split >= middle or split == start:
                return
        start, stop = (split, stop) if split <= middle else (start, split)


@inline
def _partition(rows: np.ndarray, axis: int, start: int, stop: int, pivot: float) -> int:
    """Move the rows below the pivot to the front. Always swapping is faster than branching."""
    split = np.uint64(start)
    for p in range(np.uint64(start), np.uint64(stop)):
        below = rows[p, axis] < pivot
        row = rows[p, 0], rows[p, 1], rows[p, 2], rows[p, 3]
        other = rows[split, 0], rows[split, 1], rows[split, 2], rows[split, 3]
        rows[p, 0], rows[p, 1], rows[p, 2], rows[p, 3] = other
        rows[split, 0], rows[split, 1], rows[split, 2], rows[split, 3] = row
        split += np.uint64(below)
    return np.int64(split)  # type: ignore[return-value]


@inline
def _lay_out(rows: np.ndarray, start: int, stop: int, leaf: np.ndarray) -> None:
    """Transpose one leaf from (WIDTH, 4) to (4, WIDTH), padded with its last point."""
    for lane in range(WIDTH):
        for k in range(4):
            leaf[lane, k] = rows[min(start + lane, stop - 1), k]
        leaf[lane, 3] *= start + lane < stop
    for at in range(4 * WIDTH):
        rows[start + at // 4, at % 4] = leaf[at % WIDTH, at // WIDTH]


@inline
def next_bucket(
    leaves: Leaves, node: int, end: int, centre: tuple, half: tuple, reach: float
) -> int:
    """Return the first bucket from `node` on that is within reach of a box, or else `end`.

    The box has a `centre` and `half` sides. Start at a group's root with `end` the next root, and
    go on from one past each bucket that is found.
    """
    while node < end:
        gap = 0.0
        for k in range(3):
            apart = abs(leaves.boxes[node, 0, k] - centre[k]) - leaves.boxes[node, 1, k] - half[k]
            gap += max(apart, 0.0) ** 2
        if gap > reach * reach:
            node = leaves.nodes[node, 2]
        elif leaves.nodes[node, 2] == node + 1:
            break
        else:
            node += 1
    return node
