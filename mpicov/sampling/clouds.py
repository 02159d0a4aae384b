"""Weighted points laid out for the vector loops, and the lottery that keeps them distinct."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.geometry import Vector
from mpicov.sampling.lanes import WIDTH, load

_ANCHOR_SHIFT, _WINNER_SHIFT = 3, 6


class Clouds(NamedTuple):
    """Many sets of weighted points, each padded to whole vectors with weight zero."""

    lanes: np.ndarray  # (n_vectors, 4, WIDTH) float32: x, y, z and the weight c
    starts: np.ndarray  # (n_clouds + 1,) the first vector of each


@inline
def vector(clouds: Clouds, v: int) -> tuple[Vector, float]:
    """Return the positions and weights of eight points."""
    at = 4 * WIDTH * v
    x, y, z = (
        load(clouds.lanes, at),
        load(clouds.lanes, at + WIDTH),
        load(clouds.lanes, at + 2 * WIDTH),
    )
    return (x, y, z), load(clouds.lanes, at + 3 * WIDTH)


@jit
def pack(
    points: np.ndarray, indices: np.ndarray, weights: np.ndarray, starts: np.ndarray
) -> Clouds:
    """Gather the clouds indices[starts[n] : starts[n + 1]], without their points of zero weight."""
    n_clouds = len(starts) - 1
    lanes = np.zeros((len(indices) // WIDTH + n_clouds, 4, WIDTH), np.float32)
    first = np.zeros(n_clouds + 1, np.int64)
    for cloud in range(n_clouds):
        size = 0
        for p in range(starts[cloud], starts[cloud + 1]):
            size += weights[p] != 0
        n_vectors = (size + WIDTH - 1) // WIDTH
        first[cloud + 1] = first[cloud] + n_vectors
        # Neighbours go to different vectors: adding to one bin twice in a row would stall.
        v, lane = first[cloud], 0
        for p in range(starts[cloud], starts[cloud + 1]):
            if weights[p] != 0:
                for axis in range(3):
                    lanes[v, axis, lane] = points[indices[p], axis]
                lanes[v, 3, lane] = weights[p]
                v += 1
                if v == first[cloud + 1]:
                    v, lane = first[cloud], lane + 1
    return Clouds(lanes, first)


@jit
def claim(claims: np.ndarray, indices: np.ndarray, group: int, as_anchors: bool) -> None:
    """Record that one of up to three groups has drawn these randoms."""
    mark = 1 << group | as_anchors << (group + _ANCHOR_SHIFT)
    for index in indices:
        claims[index] |= mark


@jit
def settle(
    claims: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    group: int,
    odds: float,
    rng: np.random.Generator,
) -> None:
    """Give each random that several groups claim to one of them, at its weight / its chance.

    A product of factors from different groups then runs over distinct points alone, and its
    mean is the exact sum over them: each point's lottery is independent and has mean one.
    A group that has the random as an anchor is `odds` times likelier to win it.
    """
    for p, index in enumerate(indices):
        marks = claims[index]
        if marks & 7 == 1 << group:
            continue
        total = _odds(marks, 0, odds) + _odds(marks, 1, odds) + _odds(marks, 2, odds)
        if marks >> _WINNER_SHIFT == 0:
            ticket = rng.random() * total - _odds(marks, 0, odds)
            winner = 0 if ticket < 0 else 1 if ticket < _odds(marks, 1, odds) else 2
            marks = claims[index] = marks | (winner + 1) << _WINNER_SHIFT
        weights[p] *= (
            total / _odds(marks, group, odds) if marks >> _WINNER_SHIFT == group + 1 else 0
        )


@inline
def _odds(marks: int, group: int, anchor: float) -> float:
    return anchor if marks >> (group + _ANCHOR_SHIFT) & 1 else marks >> group & 1
