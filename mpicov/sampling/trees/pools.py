"""Pools: the randoms that stand for each free point of a side, with their ξ to the anchors.

The two sides of a product must not hold the same random. So every random gets one of two colours
by lot, and a side takes one colour at twice the weight. That leaves the mean exact.
"""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.draws import COARSE, Profile, find_runs, make_runs, pick, scale_for
from mpicov.sampling.core.groups import Members
from mpicov.sampling.core.survey import SampledSurvey, correlation
from mpicov.simd.geometry import row
from mpicov.simd.lanes import WIDTH, load, store

# The rows of a pool: x, y and z, then W / probability, ξ to each anchor, and the jackknife's sign.
WEIGHT, XI, SIGN, N_ROWS = 3, 4, 7, 8
ANY_COLOUR = -1


class Anchors(NamedTuple):
    """Many sets of one, two or three anchors."""

    indices: np.ndarray  # (n, n_anchors) of the randoms
    tracers: np.ndarray  # (n_anchors,)


class Pools(NamedTuple):
    """The pools of many sets of anchors. Each starts again after its last point, for one vector."""

    values: np.ndarray  # (n, n_pools, N_ROWS, capacity) float32
    sizes: np.ndarray  # (n, n_pools)


class PoolDraw(NamedTuple):
    """How to draw the pools around a set of anchors."""

    profile: Profile
    n_pools: int
    size: int  # the points in each, roughly
    colour: int
    signs: np.ndarray  # the jackknife's, of each region; or none


@jit
def colours(indices: np.ndarray, lot: np.uint64) -> np.ndarray:
    """Return the colour, 0 or 1, that one lot gives to each of these randoms."""
    return np.array([_colour(index, lot) for index in indices], np.int64)


@jit
def free_factors(indices: np.ndarray, avoided: int, colour: int, lot: np.uint64) -> np.ndarray:
    """Return the factor on each random's weight, where one colour stands for both."""
    factors = np.empty(len(indices), np.float32)
    for p, index in enumerate(indices):
        factor = 1 if colour == ANY_COLOUR else 2 * (_colour(index, lot) == colour)
        factors[p] = factor * (index != avoided)
    return factors


@jit
def draw_pools(
    survey: SampledSurvey,
    tracer: int,
    anchors: Anchors,
    how: PoolDraw,
    lots: np.ndarray,
    rng: np.random.Generator,
) -> Pools:
    """Draw independent pools of one tracer and colour, by distance to the nearest anchor.

    `lots` has one number for each set of anchors.
    """
    profile, n_pools, pool_size, colour, signs = how
    forest, n_colours = survey.forest, 1 if colour == ANY_COLOUR else 2
    most = min(n_colours * pool_size, len(forest.points))
    pools, runs = _empty(len(lots), n_pools, most), make_runs()
    drawn, strides = np.empty(most + 1, np.int32), np.empty(most + 1, np.float32)
    for n, own in enumerate(anchors.indices):
        centres = forest.points[own]
        n_runs = find_runs(survey.space, forest, tracer, centres, profile, COARSE, runs)
        scale = scale_for(runs, n_runs, most)
        for k in range(n_pools):
            pool, size = pools.values[n, k], 0
            for p in range(pick(runs, n_runs, scale, rng.random(), drawn, strides)):
                drawn[size], strides[size] = drawn[p], n_colours * strides[p]
                wanted = (colour == ANY_COLOUR) | (_colour(drawn[p], lots[n]) == colour)
                size += wanted & _is_free(drawn[p], own)
            for p in range(size):  # a loop of its own, so that the cache misses overlap
                _place(pool, p, forest.points, drawn[p], strides[p] * forest.points[drawn[p], 3])
            for p in range(size if len(signs) else 0):
                pool[SIGN, p] = signs[forest.regions[drawn[p]]]
            pools.sizes[n, k] = _finish(survey, tracer, anchors.tracers, own, -1, pool, size)
    return pools


@jit
def cloud_pools(
    survey: SampledSurvey,
    anchors: Anchors,
    clouds: tuple[Members, ...],
    which: np.ndarray,
    most: int,
    rng: np.random.Generator,
) -> Pools:
    """Make pool k from cloud which[n, k] of anchor k, thinned by |c| to at most `most` points.

    A cloud's weights hold the link to its own anchor already, so that ξ is 1 here.
    """
    pools = _empty(len(which), len(clouds), min(most, len(survey.forest.points)))
    for n, own in enumerate(anchors.indices):
        for k in range(len(clouds)):
            indices, points, starts = clouds[k]
            start, stop, pool = starts[which[n, k]], starts[which[n, k] + 1], pools.values[n, k]
            least = np.abs(points[start:stop, 3]).sum() / most if stop - start > most else 0
            credit = rng.random()
            for p in range(start, stop):
                chance = min(abs(points[p, 3]) / least, 1.0) if least else 1.0
                _place(pool, int(credit), points, p, points[p, 3] / chance)
                credit += chance * _is_free(indices[p], own)
            pools.sizes[n, k] = _finish(survey, 0, anchors.tracers, own, k, pool, int(credit))
    return pools


@jit
def _empty(n: int, n_pools: int, most: int) -> Pools:
    values = np.empty((n, n_pools, N_ROWS, most + 2 * WIDTH + 1), np.float32)
    return Pools(values, np.empty((n, n_pools), np.int64))


@inline
def _colour(index: int, lot: np.uint64) -> int:
    """Hash the index and the lot, as the SplitMix64 generator does."""
    x = lot + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(x >> np.uint64(63))


@inline
def _is_free(index: int, anchors: np.ndarray) -> bool:
    return (index != anchors[0]) & (index != anchors[len(anchors) // 2]) & (index != anchors[-1])


@inline
def _place(pool: np.ndarray, at: int, points: np.ndarray, index: int, weight: float) -> None:
    pool[0, at], pool[1, at], pool[2, at] = row(points, index)
    pool[WEIGHT, at], pool[SIGN, at] = weight, 0


@inline
def _finish(
    survey: SampledSurvey,
    tracer: int,
    tracers: np.ndarray,
    anchors: np.ndarray,
    linked: int,
    pool: np.ndarray,
    size: int,
) -> int:
    """Repeat the first points at the end, and add ξ to every anchor but the `linked` one."""
    for p in range(size, size + 2 * WIDTH if size else 0):
        for k in 0, 1, 2, WEIGHT, SIGN:
            pool[k, p] = pool[k, p - size]
    for k in range(len(anchors)):
        anchor = row(survey.forest.points, anchors[k])
        for p in range(0, size + WIDTH if size else 0, WIDTH):
            if k == linked:
                store(pool[XI + k], p, 1)
            else:
                point = load(pool[0], p), load(pool[1], p), load(pool[2], p)
                store(pool[XI + k], p, correlation(survey, tracers[k], tracer, anchor, point))
    return size
