"""Sums over pairs of randoms, cell by cell: a few anchors of each block share their partners."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.cells import pair_cell
from mpicov.sampling.core.draws import make_runs, spread_over
from mpicov.sampling.core.pair_sums import CHUNK, Queue, enqueue, make_queue
from mpicov.sampling.core.survey import SampledSurvey, correlation
from mpicov.sampling.core.tables import Grid
from mpicov.sampling.pairs.neighbours import Blocks, neighbours
from mpicov.simd import fours
from mpicov.simd.clouds import Clouds, pack, vector
from mpicov.simd.geometry import Vector, dot, row, separation
from mpicov.simd.lanes import bits, store


class Weighting(NamedTuple):
    """A pair counts as W_i W_j (plain + linked ξ_ij), and if `squared` times W_i W_j again."""

    plain: float
    linked: float
    squared: bool
    classes: np.ndarray  # of each jackknife region, int64; empty if the sums have one class


class _Wanted(NamedTuple):
    """Which pairs count, in which cells, and with what weight."""

    tracers: tuple[int, int]
    grid: Grid
    reach: float
    weighting: Weighting


@jit
def add_pairs(
    survey: SampledSurvey,
    tracers: tuple[int, int],
    grid: Grid,
    blocks: Blocks,
    weighting: Weighting,
    rng: np.random.Generator,
    sums: np.ndarray,
) -> None:
    """Add each pair's weight × t^power to sums[class of j, class of i, cell, power].

    There are one or four powers of t, the pair's place along its cell.
    """
    forest, runs, queue = survey.forest, make_runs(), make_queue()
    wanted = _Wanted(tracers, grid, blocks.reach.r, weighting)
    for b, (start, stop) in enumerate(blocks.bounds):
        first, weights = spread_over(forest, start, stop, blocks.n_anchors, rng.random())
        anchors, _ = _rows(survey, weighting, first, weights, -1)
        second, weights = neighbours(survey, tracers[1], anchors, blocks, b, rng.random(), runs)
        for label in range(len(sums)):
            points, n_points = _rows(
                survey, weighting, second, weights, label if len(sums) > 1 else -1
            )
            partners = pack(points, np.array([0, n_points]), False)
            for i in range(len(anchors)):
                own = weighting.classes[forest.regions[first[i]]] if sums.shape[1] > 1 else 0
                anchor = row(anchors, i)
                for v in range(0, len(partners.lanes), CHUNK):
                    size = _queue_pairs(survey, wanted, anchor, partners, v, queue)
                    _deposit(queue, size, blocks.weights[b] * anchors[i, 3], sums[label, own])


@jit
def _rows(
    survey: SampledSurvey,
    weighting: Weighting,
    indices: np.ndarray,
    weights: np.ndarray,
    label: int,
) -> tuple[np.ndarray, np.int64]:
    """Return x, y, z and the weight of the drawn points of a class (-1: all), and their number."""
    forest, points, size = survey.forest, np.empty((len(indices), 4), np.float32), np.uint64(0)
    for p in range(len(indices)):
        j = np.uint32(indices[p])
        store(points, 4 * size, fours.load(forest.points, 4 * np.int64(j)))
        points[size, 3] = weights[p] * forest.points[j, 3] if weighting.squared else weights[p]
        size += np.uint64(label < 0 or weighting.classes[forest.regions[j]] == label)
    return points, np.int64(size)


@inline
def _queue_pairs(
    survey: SampledSurvey,
    wanted: _Wanted,
    anchor: Vector,
    partners: Clouds,
    first: int,
    queue: Queue,
) -> int:
    (tracers, grid, reach, weighting), size = wanted, 0
    for v in range(first, min(first + CHUNK, len(partners.lanes))):
        point, weight = vector(partners, v)
        d = separation(survey.space, anchor, point)
        if not bits((dot(d, d) < 1.0001 * reach**2) & (dot(d, d) > 0)):
            continue
        if weighting.linked:
            xi = correlation(survey, tracers[0], tracers[1], anchor, point)
            weight = weight * (weighting.plain + weighting.linked * xi)
        size = enqueue(queue, size, pair_cell(survey.space, grid, anchor, point), weight)
    return size


@inline
def _deposit(queue: Queue, size: int, factor: float, sums: np.ndarray) -> None:
    if sums.shape[1] == 1:
        for p in range(size):
            sums[np.uint32(queue.cell[p]), 0] += factor * queue.weight[p]
        return
    for p in range(size):
        cell, weight, t = np.uint32(queue.cell[p]), factor * queue.weight[p], queue.t[p]
        for power in range(4):
            sums[cell, power] += weight
            weight *= t
