"""Sums of F over shared clouds: the inner loop of the 2PCF.

For one anchor i, the geometry of sixteen points j at a time gives their cells, and those inside
the bins are queued. Each then adds F(i, j) times its sixteen weights c_jl to the rows of its bin.
"""

from typing import Any, NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import pair_cell
from mpicov.sampling.core.draws import make_runs, pick, scale_for
from mpicov.sampling.core.pair_sums import (
    Queue,
    RowTable,
    aligned_zeros,
    enqueue,
    evaluate,
    in_registers,
)
from mpicov.sampling.core.survey import SampledSurvey, interpolate, table_place
from mpicov.sampling.quads.shared_clouds import CloudPrior, cover
from mpicov.simd import fours, wide
from mpicov.simd.geometry import Space, Vector, dot, row, separation
from mpicov.simd.lanes import bits, store, where
from mpicov.simd.wide import WIDTH

# The points of a cloud that are taken at a time, so that their weights stay in the cache.
_CHUNK = 128
# Where each point's weights start. The place 0 marks padding.
_PLACES = WIDTH * np.arange(1, _CHUNK + 1, dtype=np.float32)


class Pairing(NamedTuple):
    """Pairs of bundles. Their anchors are rows of x, y, z and W, one bundle after another."""

    i: np.ndarray
    l: np.ndarray
    steps: tuple[int, int]  # from one i to the next in the sums, and from one l to the next
    u: np.ndarray  # a uniform number for each pair


class Signing(NamedTuple):
    """The jackknife's sign of each region and anchor i, and offset of each row; or empty arrays."""

    z: np.ndarray
    z_i: np.ndarray
    offsets: np.ndarray


class _Scratch(NamedTuple):
    drawn: np.ndarray  # the indices of a cloud's points
    strides: np.ndarray  # 1 / their probability
    cloud: np.ndarray  # rows of x, y, z and W / probability
    links: np.ndarray  # (1 + _CHUNK) × WIDTH weights c_jl
    angles: np.ndarray  # as many, for the steps towards them
    queue: Queue  # its weights are places in `links`
    values: np.ndarray


@jit
def bundle_sums(
    survey: SampledSurvey,
    table: RowTable,
    prior: CloudPrior,
    pairs: Pairing,
    signing: Signing,
    sums: np.ndarray,
) -> None:
    """Find G(i; l) = Σ_j W_j ξ_jl F(i, j), for every i and l of each pair of bundles n.

    It goes to sums[plain or jackknife, 256 n + steps[0] i + steps[1] l, row], angle fastest.
    """
    runs, scratch = make_runs(), _make_scratch(prior.size)
    bins = aligned_zeros(len(sums) * WIDTH * table.n_rows * WIDTH).reshape(len(sums), WIDTH, -1)
    for n, u in enumerate(pairs.u):
        own = pairs.i[WIDTH * n : WIDTH * (n + 1)]
        i, l = _lanes(pairs.i, n), _lanes(pairs.l, n)
        n_runs = cover(survey.space, survey.forest, i, l, prior, runs, scratch.queue.cell)
        scale = scale_for(runs, n_runs, prior.size)
        size = pick(runs, n_runs, scale, u, scratch.drawn, scratch.strides)
        for sign in range(len(sums)):
            kept = _fetch(survey, i, prior, signing.z, 1 - 2 * sign, size, scratch)
            for start in range(0, kept, _CHUNK):
                stop = min(start + _CHUNK, kept)
                _link(survey, prior.tracers, l, start, stop, scratch)
                _add_chunk(survey.space, table, own, start, stop, scratch, bins[sign])
        for lane in range(WIDTH):
            if len(sums) == 2:
                z = signing.z_i[WIDTH * n + lane]
                _apply_signs(z, signing.offsets, bins[0, lane], bins[1, lane])
            for sign in range(len(sums)):
                at = WIDTH**2 * n + pairs.steps[0] * lane
                _flush(bins[sign, lane], scratch.values, sums[sign, at:], pairs.steps[1])


@jit
def _make_scratch(size: int) -> _Scratch:
    room, queued = size + 2 * WIDTH, _CHUNK + WIDTH
    queue = Queue(np.empty(queued, np.int32), aligned_zeros(queued), np.empty(queued, np.int32))
    return _Scratch(
        np.empty(room, np.int32),
        np.empty(room, np.float32),
        aligned_zeros(4 * room),
        aligned_zeros(WIDTH * (1 + _CHUNK)),
        aligned_zeros(WIDTH * (1 + _CHUNK)),
        queue,
        aligned_zeros(4 * queued),
    )


@inline
def _lanes(anchors: np.ndarray, n: int) -> Vector:
    x, y, z, _ = fours.load_columns(anchors, 4 * WIDTH * n)
    return x, y, z


@inline
def _fetch(
    survey: SampledSurvey,
    i: Vector,
    prior: CloudPrior,
    z: np.ndarray,
    sign: int,
    n_drawn: int,
    scratch: _Scratch,
) -> int:
    """Copy the drawn points of this sign that are near enough to an i, and return their number."""
    forest, drawn, cloud, size = survey.forest, scratch.drawn, scratch.cloud, 0
    for p in range(n_drawn):  # a loop of its own, so that the cache misses overlap
        store(cloud, 4 * p, fours.load(forest.points, 4 * np.int64(drawn[p])))
    for p in range(n_drawn):
        j: Any = np.uint32(drawn[p])
        d = separation(survey.space, i, row(forest.points, j))
        store(cloud, 4 * size, fours.load(cloud, 4 * p))
        cloud[np.uint64(4 * size + 3)] = scratch.strides[p] * forest.points[j, 3]
        wanted = len(z) == 0 or z[np.uint32(forest.regions[j])] == sign
        size += wanted & (bits(dot(d, d) < 1.0001 * prior.kernel.reach**2) != 0)
    return size


@inline
def _link(
    survey: SampledSurvey,
    tracers: tuple[int, int],
    l: Vector,
    start: int,
    stop: int,
    scratch: _Scratch,
) -> None:
    """Find the weights c_jl of these points, and turn their rows into vectors of x, y and z."""
    cloud, xi = scratch.cloud, survey.xi[tracers[0], tracers[1]]
    for p in range(start, stop):  # two short loops, so that the CPU overlaps their turns
        at, link = np.uint64(4 * p), WIDTH * (p - start + 1)
        point = cloud[at], cloud[at + np.uint64(1)], cloud[at + np.uint64(2)]
        u, v = table_place(survey, tracers[0], tracers[1], point, l)
        store(scratch.links, link, u)
        store(scratch.angles, link, v)
    for p in range(start, stop):
        link = WIDTH * (p - start + 1)
        u, v = wide.load(scratch.links, link), wide.load(scratch.angles, link)
        store(scratch.links, link, cloud[np.uint64(4 * p + 3)] * interpolate(xi, u, v))
    for p in range(start, stop, WIDTH):
        x, y, z, _ = fours.load_columns(cloud, 4 * p)
        store(cloud, 4 * p, x)
        store(cloud, 4 * p + WIDTH, y)
        store(cloud, 4 * p + 2 * WIDTH, z)
        places = wide.load(_PLACES, p - start)
        store(cloud, 4 * p + 3 * WIDTH, where(places < WIDTH * (stop - start + 1), places, 0))


@inline
def _add_chunk(
    space: Space,
    table: RowTable,
    anchors: np.ndarray,
    start: int,
    stop: int,
    scratch: _Scratch,
    bins: np.ndarray,
) -> None:
    space, cloud, queue = in_registers(space), scratch.cloud, scratch.queue
    for lane in range(WIDTH):
        anchor, size = row(anchors, lane), 0
        for at in range(4 * start, 4 * stop, 4 * WIDTH):
            x, y = wide.load(cloud, at), wide.load(cloud, at + WIDTH)
            z, places = wide.load(cloud, at + 2 * WIDTH), wide.load(cloud, at + 3 * WIDTH)
            size = enqueue(queue, size, pair_cell(space, table.grid, anchor, (x, y, z)), places)
        for four in range(len(table.values)):
            evaluate(table.values[four], queue, size, scratch.values)
            rows, width = bins[lane, 4 * WIDTH * four :], table.width - 4 * four
            # With the width a constant, the innermost loop is unrolled.
            if width == 1:
                _add_rows(table.targets, scratch, size, 1, rows)
            elif width == 2:
                _add_rows(table.targets, scratch, size, 2, rows)
            elif width == 3:
                _add_rows(table.targets, scratch, size, 3, rows)
            else:
                _add_rows(table.targets, scratch, size, 4, rows)


@inline
def _add_rows(
    targets: np.ndarray, scratch: _Scratch, size: int, width: int, bins: np.ndarray
) -> None:
    for p in range(size):
        target = WIDTH * np.int64(targets[np.uint32(scratch.queue.cell[p])])
        c = wide.load(scratch.links, scratch.queue.weight[p])
        for k in range(width):
            at = target + WIDTH * k
            store(bins, at, wide.load(bins, at) + scratch.values[np.uint64(4 * p + k)] * c)


@inline
def _apply_signs(z_i: float, offsets: np.ndarray, plus: np.ndarray, minus: np.ndarray) -> None:
    """Turn the sums over each sign into those of F and of ((z_i + z_j) / 2 − offset) F."""
    for a in range(len(offsets)):
        p, m = wide.load(plus, WIDTH * a), wide.load(minus, WIDTH * a)
        store(plus, WIDTH * a, p + m)
        store(minus, WIDTH * a, (z_i / 2 - offsets[a]) * (p + m) + 0.5 * (p - m))


@inline
def _flush(bins: np.ndarray, block: np.ndarray, sums: np.ndarray, step: int) -> None:
    """Move bins[row, l] to sums[step l, row], and clear them."""
    n_rows = sums.shape[1]
    whole = n_rows - n_rows % 4
    for a in range(0, whole, 4):
        at = WIDTH * a
        first, second = wide.load(bins, at), wide.load(bins, at + WIDTH)
        third, fourth = wide.load(bins, at + 2 * WIDTH), wide.load(bins, at + 3 * WIDTH)
        fours.store_columns(block, 0, (first, second, third, fourth))
        for lane in range(WIDTH):
            store(sums, step * lane * n_rows + a, fours.load(block, 4 * lane))
    for a in range(whole, n_rows):
        for lane in range(WIDTH):
            sums[np.uint64(step * lane), np.uint64(a)] = bins[np.uint64(WIDTH * a + lane)]
    for at in range(0, len(bins), WIDTH):
        store(bins, at, wide.fill(0))
