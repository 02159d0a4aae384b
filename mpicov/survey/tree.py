"""A balanced k-d tree over each tracer's randoms.

Every node is a contiguous run of points. Cells so adapt to the density, and memory follows the
number of points alone, however sparse the survey or distant an outlier.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.jit import inline, jit
from mpicov.parallel.cores import side_by_side
from mpicov.parallel.moving import movable
from mpicov.simd import fours
from mpicov.simd.lanes import store
from mpicov.survey.catalogue import Catalogue

LEAF_SIZE = 16
MAX_POINTS = 2**31 - 1
# So many points are one piece of work, for which one core's cache suffices.
_PIECE = 2**16

# A sphere around the points start:stop, and their mean weight. The children are `child` and
# `child + 1`; a leaf has 0.
NODE = np.dtype(
    [(name, "f4") for name in ("x", "y", "z", "radius", "weight")]
    + [(name, "i4") for name in ("start", "stop", "child")]
)


class Forest(NamedTuple):
    """One tree for each tracer, in common arrays."""

    points: np.ndarray  # (n, 4) float32: x, y, z from the origin, and W = f w / unit
    regions: np.ndarray  # (n,) jackknife regions, or empty
    nodes: np.ndarray  # each tree in breadth-first order
    roots: np.ndarray  # (n_tracers + 1,) where each tree starts
    galaxies_per_random: np.ndarray  # (n_tracers,) f
    unit: np.ndarray  # (n_tracers,) the mean weight, divided out to keep float32 in range


def plant(
    catalogues: Sequence[Catalogue], n_galaxies: Sequence[float], origin: np.ndarray
) -> Forest:
    """Sort the catalogues into trees, with positions taken from `origin`."""
    sizes = [len(catalogue) for catalogue in catalogues]
    if sum(sizes) > MAX_POINTS:
        raise InputError(f"randoms: {sum(sizes):,} points, but the limit is {MAX_POINTS:,}")
    starts = np.cumsum([0, *sizes])
    depths = [max(0, int(np.ceil(np.log2(size / LEAF_SIZE)))) for size in sizes]
    roots = np.cumsum([0, *(2 ** (depth + 1) - 1 for depth in depths)])
    labelled = all(catalogue.regions is not None for catalogue in catalogues)
    forest = Forest(
        points=movable((starts[-1], 4), np.float32),
        regions=movable((starts[-1] * labelled,), np.int32),
        nodes=movable((roots[-1],), NODE),
        roots=roots,
        galaxies_per_random=np.divide(n_galaxies, sizes),
        unit=np.array([catalogue.weights.mean(dtype=float) for catalogue in catalogues]),
    )
    for tracer, catalogue in enumerate(catalogues):
        fill = partial(_fill, forest, tracer, catalogue, origin)
        forest.nodes[["start", "stop"]][roots[tracer]] = tuple(starts[tracer : tracer + 2])
        list(side_by_side(fill, range(0, len(catalogue), _PIECE)))
        # Branches are independent. Split the large ones level by level, and finish the small.
        n_levels = (len(catalogue) // _PIECE).bit_length()
        for depth in range(n_levels + 1):
            grow = partial(_grow, forest, tracer, depth == n_levels)
            list(side_by_side(grow, range(2**depth - 1, 2 ** (depth + 1) - 1)))
    return forest


def _fill(forest: Forest, tracer: int, catalogue: Catalogue, origin: np.ndarray, at: int) -> None:
    rows, root = slice(at, at + _PIECE), forest.nodes[forest.roots[tracer]]
    own = slice(root["start"], root["stop"])
    points, scale = forest.points[own][rows], forest.galaxies_per_random / forest.unit
    for axis in range(3):
        np.subtract(catalogue.positions[rows, axis], origin[axis], out=points[:, axis])
    np.multiply(catalogue.weights[rows], scale[tracer], out=points[:, 3])
    if catalogue.regions is not None and len(forest.regions):
        forest.regions[own][rows] = catalogue.regions[rows]


def level(forest: Forest, tracer: int, depth: int) -> np.ndarray:
    """Return the 2^depth nodes of one tree at that depth, or its leaves if it is shallower."""
    tree = forest.nodes[forest.roots[tracer] : forest.roots[tracer + 1]]
    first = min(2**depth - 1, len(tree) // 2)
    return tree[first : 2 * first + 1]


@jit
def _grow(forest: Forest, tracer: int, whole: bool, top: int) -> None:
    """Halve a node, counted from the tree's root, and if `whole` all that lie below it too."""
    nodes, root, end = forest.nodes, forest.roots[tracer], forest.roots[tracer + 1]
    box, stack, depth = np.empty(8, np.float32), np.full(64, root + top), 1
    while depth:  # depth first, so that a branch is finished while it is in the cache
        depth -= 1
        node, child = nodes[stack[depth]], 2 * stack[depth] - root + 1
        axis = _enclose(node, forest.points, box)
        if child < end:
            middle = (node.start + node.stop) // 2
            _select(forest, axis, node.start, node.stop, middle)
            node.child = child
            nodes[child].start, nodes[child].stop = node.start, middle
            nodes[child + 1].start, nodes[child + 1].stop = middle, node.stop
            stack[depth], stack[depth + 1] = child + 1, child
            depth += 2 * whole


@inline
def _enclose(node: np.recarray, points: np.ndarray, box: np.ndarray) -> int:
    """Fit the node's sphere around the bounding box of its points, and return the longest axis."""
    low = high = fours.load(points, 4 * node.start)
    total = 0.0
    for p in range(node.start, node.stop):
        point = fours.load(points, 4 * p)
        low, high, total = min(low, point), max(high, point), total + points[np.uint32(p), 3]
    node.weight = total / (node.stop - node.start)
    store(box, 0, (low + high) * 0.5)
    store(box, 4, high - low)
    node.x, node.y, node.z = box[0], box[1], box[2]
    dx, dy, dz = np.float64(box[4]), np.float64(box[5]), np.float64(box[6])
    rounding = 1e-7 * (abs(box[0]) + abs(box[1]) + abs(box[2]))
    node.radius = 0.50001 * np.sqrt(dx * dx + dy * dy + dz * dz) + rounding
    return 0 if dx >= max(dy, dz) else 1 if dy >= dz else 2


@inline
def _select(forest: Forest, axis: int, start: int, stop: int, middle: int) -> None:
    """Move the points below the median along `axis` in front of `middle`."""
    points, turn = forest.points, 0
    while start < middle < stop:
        # The median of three, from places that move with each turn so that no order defeats it.
        turn = (1103515245 * turn + 12345) % 2**31
        step = (stop - start) // 3
        at = start + (turn * step >> 31)
        a, b, c = points[at, axis], points[at + step, axis], points[at + 2 * step, axis]
        pivot = max(min(a, b), min(max(a, b), c))
        split = _partition(forest, axis, start, stop, pivot, False)
        if split == start:  # the pivot is the least, and points that equal it need no order
            start = _partition(forest, axis, start, stop, pivot, True)
        elif split <= middle:
            start = split
        else:
            stop = split


@inline
def _partition(
    forest: Forest, axis: int, start: int, stop: int, pivot: float, or_equal: bool
) -> int:
    """Move the points below the pivot to the front, with no branch, and return where they end."""
    points, regions, split = forest.points, forest.regions, np.int64(start)
    for p in range(start, stop):
        value, point = points[np.uint32(p), np.uint32(axis)], fours.load(points, 4 * p)
        store(points, 4 * p, fours.load(points, 4 * split))
        store(points, 4 * split, point)
        if len(regions):
            regions[p], regions[split] = regions[split], regions[p]
        split += value <= pivot if or_equal else value < pivot
    return int(split)
