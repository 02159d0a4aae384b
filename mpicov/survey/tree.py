"""A balanced k-d tree over each tracer's randoms.

Every node is a contiguous run of points. Cells so adapt to the density, and memory follows the
number of points alone, however sparse the survey or distant an outlier.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.jit import inline, jit
from mpicov.survey.catalogue import Catalogue

LEAF_SIZE = 16
MAX_POINTS = 2**31 - 1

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
        points=np.empty((starts[-1], 4), np.float32),
        regions=np.empty(starts[-1] if labelled else 0, np.int32),
        nodes=np.zeros(roots[-1], NODE),
        roots=roots,
        galaxies_per_random=np.divide(n_galaxies, sizes),
        unit=np.array([catalogue.weights.mean(dtype=float) for catalogue in catalogues]),
    )
    for tracer, catalogue in enumerate(catalogues):
        own = slice(starts[tracer], starts[tracer + 1])
        scale = forest.galaxies_per_random[tracer] / forest.unit[tracer]
        np.subtract(catalogue.positions, origin, out=forest.points[own, :3])
        np.multiply(catalogue.weights, scale, out=forest.points[own, 3])
        if labelled:
            forest.regions[own] = catalogue.regions
        _grow(forest, tracer, own.start, own.stop)
    return forest


def level(forest: Forest, tracer: int, depth: int) -> np.ndarray:
    """Return the 2^depth nodes of one tree at that depth, or its leaves if it is shallower."""
    tree = forest.nodes[forest.roots[tracer] : forest.roots[tracer + 1]]
    first = min(2**depth - 1, len(tree) // 2)
    return tree[first : 2 * first + 1]


@jit
def _grow(forest: Forest, tracer: int, start: int, stop: int) -> None:
    nodes, root, end = forest.nodes, forest.roots[tracer], forest.roots[tracer + 1]
    nodes[root].start, nodes[root].stop = start, stop
    for index in range(root, end):
        node = nodes[index]
        axis = _enclose(node, forest.points)
        child = root + 2 * (index - root) + 1
        if child < end:
            middle = (node.start + node.stop) // 2
            _partition(forest, axis, node.start, node.stop - 1, middle)
            node.child = child
            nodes[child].start, nodes[child].stop = node.start, middle
            nodes[child + 1].start, nodes[child + 1].stop = middle, node.stop


@inline
def _enclose(node: np.recarray, points: np.ndarray) -> int:
    """Fit the node's sphere around the bounding box of its points, and return the longest axis."""
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    weight = 0.0
    for p in range(node.start, node.stop):
        x0, y0, z0 = min(x0, points[p, 0]), min(y0, points[p, 1]), min(z0, points[p, 2])
        x1, y1, z1 = max(x1, points[p, 0]), max(y1, points[p, 1]), max(z1, points[p, 2])
        weight += points[p, 3]
    node.x, node.y, node.z = (x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2
    dx, dy, dz = x1 - x0, y1 - y0, z1 - z0
    node.radius = 0.50001 * np.sqrt(dx * dx + dy * dy + dz * dz)  # a margin for rounding
    node.weight = weight / (node.stop - node.start)
    return 0 if dx >= max(dy, dz) else 1 if dy >= dz else 2


@inline
def _partition(forest: Forest, axis: int, first: int, last: int, middle: int) -> None:
    """Move the points below the median along `axis` in front of `middle` (Hoare's selection)."""
    points, regions = forest.points, forest.regions
    while first < last:
        pivot, low, high = points[middle, axis], first, last
        while low <= high:
            while points[low, axis] < pivot:
                low += 1
            while points[high, axis] > pivot:
                high -= 1
            if low <= high:
                for k in range(4):
                    points[low, k], points[high, k] = points[high, k], points[low, k]
                if len(regions):
                    regions[low], regions[high] = regions[high], regions[low]
                low, high = low + 1, high - 1
        if high < middle:
            first = low
        if middle < low:
            last = high
