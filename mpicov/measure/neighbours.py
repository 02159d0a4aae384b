"""The neighbours of one leaf of vertices, a bounded number at a time, and then bin by bin.

They are sorted into thin rings about the leaf's centre. The neighbours of one vertex in one
radial bin then lie in a short run of rings, from which vector instructions pick them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.measure.leaves import BUCKET, Leaves, next_bucket
from mpicov.simd.lanes import aligned, store
from mpicov.simd.wide import WIDTH, append, fill, load, single

# The most neighbours that are held at a time: they should stay in a core's own cache.
CHUNK = 12_000
_RINGS = 256
_N_PROBES = 16
# Distances are widened by this factor wherever they rule a point out, against float32's rounding.
_MARGIN = 1.0001
# The widest leaf, in units of the largest radial edge. Rounding then moves a point 3e-6 of those.
_WIDEST = 50


class Search(NamedTuple):
    """What to look for, and the memory to do it in. Points are float32, about the leaf's centre."""

    edges: np.ndarray  # (n_r + 1,) in Mpc/h
    images: np.ndarray  # (n, 3): the shifts of a periodic box, or just zero
    vertices: np.ndarray  # (5, WIDTH): x, y, z, w and the distance from the centre
    found: np.ndarray  # (4, capacity): x, y, z and w, in the order of the tree
    rings: np.ndarray  # (capacity,) the ring of each point found
    near: np.ndarray  # (4, capacity): the same points by ring
    starts: np.ndarray  # (_RINGS + 2,) where each ring starts in `near`
    sides: np.ndarray  # (4, capacity): those of one bin, from one vertex


def make_search(edges: np.ndarray, box: np.ndarray | None) -> Search:
    # Bins reach at most half of a box, so a point lies in them in at most one of its images.
    steps = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0
    images = np.zeros((1, 3)) if box is None else np.ascontiguousarray(steps * box)
    capacity = (CHUNK // WIDTH + BUCKET + 3) * WIDTH
    found, near, sides = (aligned(np.zeros((4, capacity))) for _ in range(3))
    rings, starts = np.zeros(capacity, np.int32), np.zeros(_RINGS + 2, np.int64)
    vertices = aligned(np.zeros((5, WIDTH)))
    return Search(np.array(edges, float), images, vertices, found, rings, near, starts, sides)


def compact_leaves(points: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (n, 4, WIDTH) leaves of the same points, and their (n, 3) centres.

    A leaf that is too wide for float32, as beside an outlier, becomes one leaf for each point.
    """
    wide = np.ptp(points[:, :3], axis=2).max(axis=1) > _WIDEST * reach
    if wide.any():
        lone = points[wide].transpose(0, 2, 1).reshape(-1, 4, 1).repeat(WIDTH, axis=2)
        lone[:, 3, 1:] = 0
        points = np.concatenate([points[~wide], lone])
    return points, points[:, :3, 0] + (points[:, :3] - points[:, :3, :1]).mean(axis=2)


def neighbour_count(search: Search, leaves: Leaves, group: int) -> float:
    """Return the mean number of a group's points within the bins' reach of a few of its own."""
    first, last = leaves.starts[group : group + 2]
    # Not at the ends of the tree's nodes, which lie in the survey's corners.
    probes = (first + (last - first) * (np.arange(_N_PROBES) + 0.37) / _N_PROBES).astype(int)
    centres, reach = leaves.points[probes, :3, 0], search.edges[-1]
    return sum(sum(chunk_sizes(search, leaves, group, c, reach)) for c in centres) / _N_PROBES


def chunk_sizes(
    search: Search, leaves: Leaves, group: int, centre: np.ndarray, reach: float
) -> Iterator[int]:
    """Call `find` until it is done, and yield the number of points in `found` each time."""
    size, cursor = find(search, leaves, group, centre, reach, 0)
    yield size
    while cursor:
        size, cursor = find(search, leaves, group, centre, reach, cursor)
        yield size


@jit
def place_vertices(search: Search, leaf: np.ndarray, centre: np.ndarray) -> float:
    """Fill in `vertices`, and return how far from the centre a neighbour of theirs can be."""
    farthest = 0.0
    for v in range(WIDTH):
        x, y, z = leaf[0, v] - centre[0], leaf[1, v] - centre[1], leaf[2, v] - centre[2]
        distance = math.sqrt(x * x + y * y + z * z)
        for k, value in enumerate((x, y, z, leaf[3, v], distance)):
            search.vertices[k, v] = value
        farthest = max(farthest, distance)
    return (search.edges[-1] + farthest) * _MARGIN


@jit
def find(
    search: Search, leaves: Leaves, group: int, centre: np.ndarray, reach: float, cursor: int
) -> tuple[int, int]:
    """Fill in `found` with about CHUNK points of a group that have weight and are within reach.

    Returns their number, and the `cursor` for the next call: 0 at first, and again at the end.
    """
    root, end, size = leaves.roots[group], leaves.roots[group + 1], 0
    first_image, passed = divmod(cursor, end - root + 1)
    for image in range(first_image, len(search.images)):
        shift = search.images[image]
        origin = centre[0] + shift[0], centre[1] + shift[1], centre[2] + shift[2]
        node = root + (passed if image == first_image else 0)
        while True:
            node = next_bucket(leaves, node, end, origin, (0.0, 0.0, 0.0), reach)
            if node == end:
                break
            for leaf in range(leaves.nodes[node, 0], leaves.nodes[node, 1]):
                size = _take(search, size, leaves.points[leaf], origin, reach)
            node += 1
            if size >= CHUNK:
                return size, image * (end - root + 1) + node - root
    return size, 0


@inline
def _take(search: Search, size: int, leaf: np.ndarray, origin: tuple, reach: float) -> int:
    x, y = single(load(leaf, 0) - origin[0]), single(load(leaf, WIDTH) - origin[1])
    z, w = single(load(leaf, 2 * WIDTH) - origin[2]), single(load(leaf, 3 * WIDTH))
    ring = math.sqrt(x * x + y * y + z * z) * (_RINGS / reach)
    kept = (ring < _RINGS) & (abs(w) > 0)
    for k, value in enumerate((x, y, z, w)):
        append(search.found[k], size, value, kept)
    return append(search.rings, size, ring, kept)


@inline
def sort_by_ring(search: Search, size: int) -> None:
    """Copy the points found to `near`, by a counting sort, and fill in `starts`."""
    found, near, starts = search.found, search.near, search.starts
    for ring in range(len(starts)):
        starts[ring] = 0
    for p in range(np.uint64(size)):
        starts[np.uint32(search.rings[p] + 2)] += 1
    for ring in range(1, len(starts)):
        starts[ring] += starts[ring - 1]
    for p in range(np.uint64(size)):  # each ring's start moves on to its end, the next one's start
        following = np.uint32(search.rings[p] + 1)
        at = np.uint64(starts[following])
        starts[following] += 1
        for k in range(4):
            near[k, at] = found[k, p]
    store(near[0], size, fill(np.inf))


@inline
def pick_sides(search: Search, reach: float, v: int, a: int) -> int:
    """Fill in `sides` for the vertex v and the radial bin a, and return their number.

    They are padded to whole vectors with sides of no weight. A side of no length is in no bin.
    """
    near, sides, vertex = search.near, search.sides, search.vertices[:, v]
    low, high, per_length = search.edges[a], search.edges[a + 1], _RINGS / reach
    inner = int(max((low / _MARGIN - vertex[4] * _MARGIN) * per_length, 0))
    outer = min(int((high + vertex[4]) * _MARGIN * per_length) + 1, _RINGS)
    x0, y0, z0 = fill(vertex[0]), fill(vertex[1]), fill(vertex[2])
    lowest, highest, size = fill(max(low * low, 1e-30)), fill(high * high), 0
    for p in range(search.starts[inner] // WIDTH * WIDTH, search.starts[outer], WIDTH):
        x, y, z = load(near[0], p) - x0, load(near[1], p) - y0, load(near[2], p) - z0
        square = x * x + y * y + z * z
        kept = (square >= lowest) & (square < highest)
        append(sides[0], size, x, kept)
        append(sides[1], size, y, kept)
        append(sides[2], size, z, kept)
        size = append(sides[3], size, load(near[3], p), kept)
    for k in range(4):
        store(sides[k], size, fill(k < 3))
    return size
