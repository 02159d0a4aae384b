"""mpicov's own pair counter.

A leaf of 16 anchors sits in the lanes. The partners that are near it are taken from the tree, a
batch at a time. Nearly all the time then goes to one loop over the batch, which finds the cells
of 16 pairs and adds their weights to those cells, one by one, in float64.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mpicov.jit import inline, jit
from mpicov.measure import cells
from mpicov.measure.bins import Bins
from mpicov.measure.cells import CellGrid, LeafLanes, Point, exact_cell
from mpicov.measure.leaves import BUCKET, Leaves, next_bucket
from mpicov.measure.pairwise import N_SUMS, PairWeights, Row, add_pair
from mpicov.simd.lanes import Lanes, aligned, bits, store, where
from mpicov.simd.wide import WIDTH, append, load, scatter_add

_BATCH = 384
_ROOM = _BATCH + (BUCKET + 1) * WIDTH
# A batch spans fewer leaves than this, so that float32 holds its places exactly.
_SPAN = 2**24 // (4 * WIDTH) - BUCKET
# Cells are added to this many partners after they are found, and wait in a ring.
_LAG, _RING = 3, 4
_ALL_LANES = 2**WIDTH - 1
U = np.uint64  # an unsigned index is not checked for wrapping around


class _Batch(NamedTuple):
    """Room for the partners of one leaf, and what their pairs are added to."""

    lanes: np.ndarray  # 0, 1, 2, … in float32
    offsets: np.ndarray  # (4 × _ROOM,) float32: all x, then y, z and q
    places: np.ndarray  # int32: where each x is in the points, from the batch's first leaf
    cells: np.ndarray  # (_RING × WIDTH,) int32
    doubts: np.ndarray  # (_ROOM, 2): a partner's place, and the lanes that are sure
    pairs: PairWeights | None  # None is compiled apart, so plain weights pay nothing for these
    sums: np.ndarray  # the flat histogram


class _Zone(NamedTuple):
    """Where one leaf's partners can be: within reach of a box, and inside a cylinder."""

    centre: Point
    half: Point
    axis: Point  # a unit vector
    radius: float  # of the cylinder through the centre; only bins of r_p have one
    sight: float  # at least |x_i + x_j|; in a box, any length that exceeds every r
    shift: Point  # to one of the leaf's periodic images


class Counter:
    """Counts runs of leaves against trees, in fixed bins and geometry.

    `sums` holds every pair that the last count tried, with those outside the bins in its rim.
    """

    def __init__(
        self, bins: Bins, box: np.ndarray | None, pairs: PairWeights | None = None
    ) -> None:
        self.grid, n_sums = cells.make_grid(bins, periodic=box is not None), N_SUMS if pairs else 1
        self.shape = n_sums * bins.shape[0], *bins.shape[1:]
        steps = np.array(list(product((-1.0, 0.0, 1.0), repeat=3)))
        self.images = np.zeros((1, 3)) if box is None else steps * box
        self.sums = np.zeros((n_sums, *self.grid.shape))
        self.batch = _Batch(
            lanes=aligned(np.arange(WIDTH)),
            offsets=aligned(np.zeros(4 * _ROOM)),
            places=np.zeros(_ROOM, np.int32),
            cells=aligned(np.zeros(_RING * WIDTH)).view(np.int32),
            doubts=np.zeros((_ROOM, 2), np.int64),
            pairs=pairs,
            sums=self.sums.reshape(-1),
        )

    def histogram(self, anchors: Leaves, partners: Leaves, runs: np.ndarray) -> np.ndarray:
        """Count runs of anchors, as `tasks.Engine` describes."""
        self.sums.fill(0)
        arguments = anchors.points, partners, anchors is partners, runs, self.images
        _count(self.grid, *arguments, self.batch)
        return self.sums[..., 1:-1, 1:-1].sum(axis=1).reshape(self.shape)


@jit
def _count(
    grid: CellGrid,
    points: np.ndarray,
    partners: Leaves,
    same: bool,
    runs: np.ndarray,
    images: np.ndarray,
    batch: _Batch,
) -> None:
    for run in range(len(runs)):
        group = runs[run, 2]
        for leaf in range(runs[run, 0], runs[run, 1]):
            own, earliest = points[leaf], (leaf + 1) * same
            centre, half, axis, radius, sight, _ = _zone(grid, own)
            for image in range(len(images)):
                shift = images[image, 0], images[image, 1], images[image, 2]
                zone = _Zone(centre, half, axis, radius, sight, shift)
                if same and partners.starts[group] <= leaf < partners.starts[group + 1]:
                    _count_within(grid, own, zone, batch)
                _count_leaf(grid, own, zone, partners, group, earliest, batch)


@inline
def _count_within(grid: CellGrid, leaf: np.ndarray, zone: _Zone, batch: _Batch) -> None:
    """Add the pairs inside one leaf, whose second point is moved back by the zone's shift."""
    shift = zone.shift
    for k in range(3):
        if abs(shift[k]) > 2 * zone.half[k] + 1.0001 * grid.reach:
            return
    for j in range(WIDTH):
        b = leaf[0, j] - shift[0], leaf[1, j] - shift[1], leaf[2, j] - shift[2], leaf[3, j]
        _add_exactly(grid, leaf, 2**j - 1, b, batch)


@inline
def _count_leaf(
    grid: CellGrid,
    leaf: np.ndarray,
    zone: _Zone,
    partners: Leaves,
    group: int,
    earliest: int,
    batch: _Batch,
) -> None:
    """Add the pairs of one leaf, in a zone, with a group's leaves from `earliest` on."""
    centre = _moved_centre(zone)
    reach, nodes, end = 1.0001 * grid.reach, partners.nodes, partners.roots[group + 1]
    node = next_bucket(partners, partners.roots[group], end, centre, zone.half, reach)
    while node < end:
        n, base = 0, nodes[node, 0]
        while node < end and n < _BATCH and nodes[node, 0] < base + _SPAN:
            if not (grid.is_projected and _misses_cylinder(zone, centre, partners.boxes, node)):
                for other in range(max(nodes[node, 0], earliest), nodes[node, 1]):
                    n = _take_near(grid, zone, partners.points, other, base, batch, n)
            node = next_bucket(partners, node + 1, end, centre, zone.half, reach)
        if n:
            _count_batch(grid, leaf, zone, partners.points[base:], n, batch)


@inline
def _moved_centre(zone: _Zone) -> Point:
    centre, shift = zone.centre, zone.shift
    return centre[0] + shift[0], centre[1] + shift[1], centre[2] + shift[2]


@inline
def _length(v: Point) -> float:
    return math.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2)


@inline
def _span(leaf: np.ndarray, axis: int) -> tuple[float, float]:
    low = high = leaf[axis, 0]
    for lane in range(WIDTH):
        low, high = min(low, leaf[axis, lane]), max(high, leaf[axis, lane])
    return (low + high) / 2, (high - low) / 2


@inline
def _zone(grid: CellGrid, leaf: np.ndarray) -> _Zone:
    (x, a), (y, b), (z, c) = _span(leaf, 0), _span(leaf, 1), _span(leaf, 2)
    size, distance, rp = _length((a, b, c)), _length((x, y, z)), grid.radial.edges[-1]
    axis, unmoved = (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)
    if grid.is_periodic:
        return _Zone((x, y, z), (a, b, c), axis, rp + size, 4 * (size + grid.reach), unmoved)
    radius, farthest = np.inf, distance + size + grid.reach
    if distance > 2 * size:
        # A partner is r_p |x_i + x_j| / 2 |x_i| from the line to its anchor, which leans from ours.
        axis = x / distance, y / distance, z / distance
        radius = rp + (rp * grid.reach / 2 + size * farthest) / (distance - size)
    return _Zone((x, y, z), (a, b, c), axis, radius, 2 * farthest + size, unmoved)


@inline
def _off_axis(zone: _Zone, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """Return the squared distance from the cylinder's axis."""
    along = x * zone.axis[0] + y * zone.axis[1] + z * zone.axis[2]
    a, b, c = x - along * zone.axis[0], y - along * zone.axis[1], z - along * zone.axis[2]
    return a * a + b * b + c * c


@inline
def _misses_cylinder(zone: _Zone, centre: Point, boxes: np.ndarray, node: int) -> bool:
    x, y, z = boxes[node, 0, 0], boxes[node, 0, 1], boxes[node, 0, 2]
    size = _length((boxes[node, 1, 0], boxes[node, 1, 1], boxes[node, 1, 2]))
    squared = _off_axis(zone, x - centre[0], y - centre[1], z - centre[2])
    return squared > 1.0001 * (zone.radius + size) ** 2


@inline
def _take_near(
    grid: CellGrid, zone: _Zone, points: np.ndarray, leaf: int, base: int, batch: _Batch, n: int
) -> int:
    """Put a leaf's points that are in the zone after the batch's first n. Return the new n."""
    scale, slack = grid.radial.scale, 1e-5 * (grid.reach + _length(zone.half))
    x, y, z, q = cells.offsets(grid, points, leaf, _moved_centre(zone), zone.sight)
    a = max(abs(x) - zone.half[0] * scale, 0.0)
    b = max(abs(y) - zone.half[1] * scale, 0.0)
    c = max(abs(z) - zone.half[2] * scale, 0.0)
    near = a * a + b * b + c * c < ((grid.reach + slack) * scale) ** 2
    if grid.is_projected:
        near = near & (_off_axis(zone, x, y, z) < ((zone.radius + slack) * scale) ** 2)
    append(batch.offsets, n, x, near)
    append(batch.offsets, n + _ROOM, y, near)
    append(batch.offsets, n + 2 * _ROOM, z, near)
    append(batch.offsets, n + 3 * _ROOM, q, near)
    return append(batch.places, n, load(batch.lanes, 0) + 4 * WIDTH * (leaf - base), near)


@inline
def _count_batch(
    grid: CellGrid, leaf: np.ndarray, zone: _Zone, points: np.ndarray, n: int, batch: _Batch
) -> None:
    anchors = cells.make_anchors(grid, leaf, 0, zone.centre, zone.sight)
    # Only the general loop takes pairs that may be over 90° apart on the sky.
    is_far = grid.is_periodic or _length(zone.centre) > 1.01 * grid.reach + 4 * _length(zone.half)
    kind = grid.kind if is_far else cells.ANY
    if kind == cells.EVEN:
        n_doubts = _add_sure(grid, cells.EVEN, anchors, leaf, points, n, batch)
    elif kind == cells.SMALL:
        n_doubts = _add_sure(grid, cells.SMALL, anchors, leaf, points, n, batch)
    else:
        n_doubts = _add_sure(grid, cells.ANY, anchors, leaf, points, n, batch)
    for doubt in range(n_doubts):
        x, y, z, w = _row(points, batch.doubts[doubt, 0])
        b = x - zone.shift[0], y - zone.shift[1], z - zone.shift[2], w
        _add_exactly(grid, leaf, _ALL_LANES - batch.doubts[doubt, 1], b, batch)


@inline
def _add_sure(
    grid: CellGrid,
    kind: int,
    anchors: LeafLanes,
    leaf: np.ndarray,
    points: np.ndarray,
    n: int,
    batch: _Batch,
) -> int:
    """Add the batch's pairs whose cells are sure, and return how many partners have others.

    Each turn of the loop takes four partners through one stage each, so that no stage waits for
    another. The stages that run ahead read a little past the n-th partner, which does no harm.
    """
    separations = cells.separations(grid, kind, anchors, _partner(batch, 0))
    polar = cells.polar(separations[0], separations[1], separations[2])
    separations, n_doubts = cells.separations(grid, kind, anchors, _partner(batch, 1)), 0
    for k in range(n):
        found, sure = cells.quick_cells(grid, kind, anchors, polar[0], polar[1], polar[2])
        store(batch.cells, (k & _RING - 1) * WIDTH, found)
        polar = cells.polar(separations[0], separations[1], separations[2])
        separations = cells.separations(grid, kind, anchors, _partner(batch, k + 2))
        if k >= _LAG:
            _add(batch.pairs, leaf, points, batch, k - _LAG)
        if bits(sure) != _ALL_LANES:  # the others go to the rim for now
            store(batch.cells, (k & _RING - 1) * WIDTH, where(sure, found, 0.0))
            batch.doubts[n_doubts, 0], batch.doubts[n_doubts, 1] = batch.places[k], bits(sure)
            n_doubts += 1
    for k in range(max(n - _LAG, 0), n):
        _add(batch.pairs, leaf, points, batch, k)
    return n_doubts


@inline
def _partner(batch: _Batch, k: int) -> tuple:
    found = batch.offsets
    return found[U(k)], found[U(k + _ROOM)], found[U(k + 2 * _ROOM)], found[U(k + 3 * _ROOM)]


@inline
def _row(points: np.ndarray, at: int) -> Row:
    flat = points.flat
    return flat[at], flat[at + WIDTH], flat[at + 2 * WIDTH], flat[at + 3 * WIDTH]


@inline
def _add(
    pairs: PairWeights | None, leaf: np.ndarray, points: np.ndarray, batch: _Batch, k: int
) -> None:
    """Add the pairs of the batch's k-th partner to the cells that wait in the ring."""
    partner, ring = _row(points, batch.places[U(k)]), (k & _RING - 1) * WIDTH
    if pairs is None:
        scatter_add(batch.sums, batch.cells, ring, leaf[3], partner[3])
    else:
        for lane in range(WIDTH):
            add_pair(pairs, _row(leaf, lane), partner, batch.cells[ring + lane], batch.sums)


@inline
def _add_exactly(grid: CellGrid, leaf: np.ndarray, lanes: int, partner: Row, batch: _Batch) -> None:
    """Add the pairs of one partner with the anchors whose bits are set in `lanes`."""
    while lanes:
        anchor = _row(leaf, trailing_zeros(lanes))
        cell = exact_cell(grid, anchor[:3], partner[:3])
        add_pair(batch.pairs, anchor, partner, cell, batch.sums)
        lanes &= lanes - 1
