"""Which cell a pair falls in: 16 pairs at a time in float32, or one pair exactly in float64.

The float32 answer comes with a bound on its rounding error. A pair that is within that bound of
an edge is in doubt, and is settled in float64, so every pair gets the float64 answer.
"""

import math
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline
from mpicov.measure.bins import Bins
from mpicov.simd.lanes import Lanes, aligned, where
from mpicov.simd.wide import (
    SMALL_TABLE,
    WIDTH,
    fill,
    inverse_root,
    load,
    look_up,
    nearest,
    single,
    small_look_up,
)

EPSILON = 2.0**-24  # of one rounding in float32
# For an anchor at a from its leaf's centre, the roundings add up to at most δr = ε (4.5 r + 2 a)
# and δμ = ε (24 + 8 a s_max / (r s)), where s = |x_i + x_j|.
_MU_ERROR = 26 * EPSILON
# A table is right for values of t that are off by up to twice this.
_LARGEST_ERROR = 0.01

# A table grows, up to this size, while more than this share of the pairs would be left in doubt.
_LARGEST_TABLE, _DOUBTFUL_SHARE = 2**13, 2e-3
# Adding to one cell twice in a row stalls, so the lanes use copies of a small histogram.
_FEWEST_CELLS = 2**14

# The kinds of grid that are compiled apart: of (r, μ) with even bins or a small table, or any.
EVEN, SMALL, ANY = range(3)

F = np.float32
Point = tuple[float, float, float]


class Axis(NamedTuple):
    """Maps a length x to a number u whose nearest whole number is the slot of x.

    Slot 0 is below the first edge, and the last slot is past the last. With t = scale × x, even
    bins have u = t + offset, and others u = t / 2 + table[t]. An entry of the table puts
    u = k + ½ on the edge k that it spans, or is NaN if it spans several.
    """

    edges: np.ndarray
    scale: float
    offset: float
    top: float  # t is held below this
    table: np.ndarray  # float32, and empty for even bins


class CellGrid(NamedTuple):
    """`Bins` as the compiled code reads them. Lengths are in Mpc/h.

    A histogram is (copies, layers, n_r + 2, n_columns + 2), with a rim for pairs outside the bins.
    """

    radial: Axis
    angular: Axis  # of |μ|, or of |π|
    kind: int
    is_projected: bool
    is_periodic: bool
    reach: float
    rp_cut: float
    half_chord: float  # sin(theta_cut / 2)
    shape: tuple[int, int, int, int]
    lane_starts: np.ndarray  # (WIDTH,) float32: where each lane's copy starts


class LeafLanes(NamedTuple):
    """One leaf in lanes. Lengths are from its centre c, times the radial axis's scale."""

    x: Lanes
    y: Lanes
    z: Lanes
    q: Lanes  # |x_i|² − |c|², so that q_j − q_i = (x_j − x_i) · (x_j + x_i)
    sight2: Lanes  # 4 |x_i|²
    r_error: Lanes  # the part of r's error that comes from the anchor's offset
    mu_error: Lanes  # the same for μ, times r |x_i + x_j|
    cut: float  # no pair with a larger r_p² is cut


def make_grid(bins: Bins, *, periodic: bool) -> CellGrid:
    is_projected = bins.pi_edges is not None
    columns = np.linspace(0, 1, bins.n_mu + 1) if bins.pi_edges is None else bins.pi_edges
    n_layers, n_r, n_columns = bins.shape
    size = n_layers * (n_r + 2) * (n_columns + 2)
    copies = int(np.clip(_FEWEST_CELLS // (n_r * n_columns), 1, WIDTH))
    radial = _axis(bins.r_edges, dimensions=2 if is_projected else 3)
    return CellGrid(
        radial=radial,
        angular=_axis(columns, dimensions=1),
        kind=ANY if is_projected else {0: EVEN, SMALL_TABLE: SMALL}.get(len(radial.table), ANY),
        is_projected=is_projected,
        is_periodic=periodic,
        reach=bins.reach,
        rp_cut=float(bins.rp_cut or 0),
        half_chord=math.sin(math.radians(min(bins.theta_cut or 0, 180)) / 2),
        shape=(copies, n_layers, n_r + 2, n_columns + 2),
        lane_starts=aligned(np.arange(WIDTH) % copies * size),
    )


def _axis(edges: np.ndarray, *, dimensions: int) -> Axis:
    """Return the axis of these edges, for pairs whose number within x grows as x^dimensions."""
    edges, n = np.array(edges, dtype=float), len(edges) - 1
    scale = n / (edges[-1] - edges[0])
    if np.abs(scale * (edges - edges[0]) - np.arange(n + 1)).max() < EPSILON / 4:
        return Axis(edges, scale, 0.5 - scale * edges[0], scale * edges[-1] + 0.5, np.empty(0, F))
    size = SMALL_TABLE
    while True:
        scale = (size - 1.5) / edges[-1]
        table = _table(scale * edges, size)
        shares = np.diff((np.arange(size + 1) / size) ** dimensions)
        if size == _LARGEST_TABLE or shares[np.isnan(table)].sum() < _DOUBTFUL_SHARE:
            return Axis(edges, scale, 0.0, size - 0.5, aligned(table))
        size *= 2


def _table(edges: np.ndarray, size: int) -> np.ndarray:
    """Return the entry for each t in [k, k + 1). It also sees the edges that are just outside."""
    low, margin = np.arange(size), 2 * _LARGEST_ERROR
    first, last = np.searchsorted(edges, [low - margin, low + 1 + margin])
    edge = edges[np.minimum(first, len(edges) - 1)]
    choices = [first - (low + 0.5) / 2, first + 0.5 - edge / 2]
    return np.select([last == first, last == first + 1], choices, np.nan)


@inline
def offsets(
    grid: CellGrid, points: np.ndarray, leaf: int, centre: Point, sight: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return x, y, z and q of a leaf's points from a centre, as in `LeafLanes`.

    In a box the line of sight is z, and |x_i + x_j| stands at the constant `sight`.
    """
    at, scale = 4 * WIDTH * leaf, grid.radial.scale
    x = load(points, at) - centre[0]
    y = load(points, at + WIDTH) - centre[1]
    z = load(points, at + 2 * WIDTH) - centre[2]
    if grid.is_periodic:
        q = z * sight
    else:
        q = x * (x + 2 * centre[0]) + y * (y + 2 * centre[1]) + z * (z + 2 * centre[2])
    return single(x * scale), single(y * scale), single(z * scale), single(q * scale**2)


@inline
def make_anchors(
    grid: CellGrid, points: np.ndarray, leaf: int, centre: Point, sight: float
) -> LeafLanes:
    """Put a leaf in lanes. `sight` is at least |x_i + x_j| for all its pairs, in Mpc/h."""
    x, y, z, q = offsets(grid, points, leaf, centre, sight)
    at, scale = 4 * WIDTH * leaf, grid.radial.scale
    a, b, c = load(points, at), load(points, at + WIDTH), load(points, at + 2 * WIDTH)
    squared = single((a * a + b * b + c * c) * (4 * scale**2))
    if grid.is_periodic:
        squared = fill((sight * scale) ** 2)
    offset = EPSILON * math.sqrt(x * x + y * y + z * z)
    # An error of 1 leaves every pair in doubt, as it must if float32 cannot number the cells.
    largest = _LARGEST_ERROR * (grid.shape[2] * grid.shape[3] <= 2**24)
    r_error = where(3 * offset < largest, 3 * offset, 1.0)
    # To the midpoint, r_p ≤ (|x_i| + |x_j|) sin(θ / 2).
    cut = 1.001 * scale * max(grid.rp_cut, sight * grid.half_chord)
    return LeafLanes(x, y, z, q, squared, r_error, offset * (10 * sight * scale), cut**2)


@inline
def separations(
    grid: CellGrid, kind: int, anchors: LeafLanes, partner: tuple
) -> tuple[Lanes, Lanes, Lanes]:
    """Return r², d · s and r² s² for a partner (x, y, z, q), with d = x_j − x_i, s = x_j + x_i.

    For the kind ANY, the last is 0 for pairs over 90° apart on the sky, which leaves them in doubt.
    """
    dx, dy, dz = partner[0] - anchors.x, partner[1] - anchors.y, partner[2] - anchors.z
    r2, along = dx * dx + dy * dy + dz * dz, partner[3] - anchors.q
    turning = F(not grid.is_periodic)
    sight2 = (anchors.sight2 + (turning + turning) * along) - turning * r2
    return r2, along, where(sight2 > r2, r2 * sight2, 0.0) if kind == ANY else r2 * sight2


@inline
def polar(r2: Lanes, along: Lanes, product: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return r, |μ| and 1 / (r s), from the `separations`."""
    inverse = inverse_root(product)
    return math.sqrt(r2), abs(along) * inverse, inverse


@inline
def quick_cells(
    grid: CellGrid, kind: int, anchors: LeafLanes, r: Lanes, mu: Lanes, inverse: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the cells, and which of them are sure. `kind` is the grid's, as a constant."""
    if kind == ANY and grid.is_projected:
        row, column, sure = _rp_and_pi(grid, anchors, r, mu, inverse)
    else:
        n_mu = grid.angular.scale
        u, v = _slots(grid.radial, kind, r), mu * n_mu + 0.5
        row, column = nearest(u), nearest(v)
        sure = abs(u - row) < _margin(grid.radial) - anchors.r_error
        room = (0.5 - _MU_ERROR * n_mu) - (anchors.mu_error * n_mu) * inverse
        sure = sure & (abs(v - column) < room)
    if grid.shape[1] > 1:
        most = mu + (anchors.mu_error * inverse + _MU_ERROR)
        sure = sure & (r * r * (1 - most * most) > anchors.cut)
    return row * grid.shape[3] + (column + load(grid.lane_starts, 0)), sure


@inline
def _rp_and_pi(
    grid: CellGrid, anchors: LeafLanes, r: Lanes, mu: Lanes, inverse: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    ratio = grid.angular.scale / grid.radial.scale
    pi, rp = r * mu, r * math.sqrt(1 - mu * mu)
    error = r * (anchors.mu_error * inverse + (_MU_ERROR + 6 * EPSILON)) + anchors.r_error
    u, v = _slots(grid.radial, ANY, rp), _slots(grid.angular, ANY, pi * ratio)
    row, column = nearest(u), nearest(v)
    # δπ ≤ error, and δr_p ≤ δ(r_p²) / r_p ≤ 2 r error / r_p. `min` passes on a NaN in second place.
    sure = min(_LARGEST_ERROR, _margin(grid.radial) - abs(u - row)) * rp > 2.1 * r * error
    room = min(_LARGEST_ERROR, _margin(grid.angular) - abs(v - column))
    return row, column, sure & (room > error * ratio)


@inline
def _slots(axis: Axis, kind: int, t: Lanes) -> Lanes:
    """Return u. A NaN goes to the top, so that a table is never overrun."""
    t = min(t, axis.top)
    if kind == EVEN or (kind == ANY and len(axis.table) == 0):
        return max(t + axis.offset, 0.0)
    return 0.5 * t + (small_look_up(axis.table, t) if kind == SMALL else look_up(axis.table, t))


@inline
def _margin(axis: Axis) -> float:
    """Return ½, less the error of u that is the same for every pair."""
    return 0.5 - EPSILON * (8 * axis.top + 2 * len(axis.edges))


@inline
def exact_cell(grid: CellGrid, a: Point, b: Point) -> int:
    """Return the cell of one pair. Coincident points are in the rim, and μ = 1 in the last bin."""
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    r2 = dx * dx + dy * dy + dz * dz
    if r2 == 0:
        return 0
    pi, rp2 = abs(dz), dx * dx + dy * dy
    if not grid.is_periodic:
        sx, sy, sz = a[0] + b[0], a[1] + b[1], a[2] + b[2]
        sight2 = max(sx * sx + sy * sy + sz * sz, 1e-300)
        pi = abs(dx * sx + dy * sy + dz * sz) / math.sqrt(sight2)
        rp2 = max(r2 - pi * pi, 0.0)
    n_rows, n_columns = grid.shape[2:]
    if grid.is_projected:
        row, column = _slot(grid.radial.edges, math.sqrt(rp2)), _slot(grid.angular.edges, pi)
    else:
        r = math.sqrt(r2)
        row = _slot(grid.radial.edges, r)
        column = 1 + min(int(pi / r * (n_columns - 2)), n_columns - 3)
    is_cut = rp2 < grid.rp_cut**2 or (grid.half_chord > 0 and _chord(a, b) < 2 * grid.half_chord)
    return (is_cut * n_rows + row) * n_columns + column


@inline
def _slot(edges: np.ndarray, x: float) -> int:
    """Return how many edges are at or below x."""
    low, size = 0, len(edges)
    while size > 1:
        half = size // 2
        low += half * (edges[np.uint64(low + half)] <= x)
        size -= half
    return low + (edges[low] <= x)


@inline
def _chord(a: Point, b: Point) -> float:
    """Return 2 sin(θ / 2), the distance between two directions."""
    p = 1 / math.sqrt(a[0] ** 2 + a[1] ** 2 + a[2] ** 2)
    q = 1 / math.sqrt(b[0] ** 2 + b[1] ** 2 + b[2] ** 2)
    return math.sqrt(
        (p * a[0] - q * b[0]) ** 2 + (p * a[1] - q * b[1]) ** 2 + (p * a[2] - q * b[2]) ** 2
    )
