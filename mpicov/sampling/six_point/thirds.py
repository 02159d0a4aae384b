"""Choosing a fixed number of points for an anchor or a pair, by the pilot's importance."""

from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.importance import N_ANGLES, Importance, angle_cell, leg
from mpicov.simd.geometry import Space, dot, row, separation


class Candidates(NamedTuple):
    """Points to choose from, each by its rate times its importance."""

    points: np.ndarray
    rates: np.ndarray  # [point], or [pair, point]


class Thirds(NamedTuple):
    """The third points of many pairs, as [pair, point]."""

    which: np.ndarray
    strides: np.ndarray  # 1 / probability, and 0 where a pair has fewer than the others
    cells: np.ndarray  # of the importance table
    priors: np.ndarray


def choose_thirds(
    space: Space,
    importance: Importance,
    first: np.ndarray,
    second: np.ndarray,
    candidates: Candidates,
    size: int,
    u: np.ndarray,
) -> Thirds:
    """Choose up to `size` points for each pair.

    The table's first axis is the shell of the second anchor. `u` is a uniform number for each pair.
    """
    kinds = np.int64, np.float32, np.int32, np.float64
    chosen = Thirds(*(np.zeros((len(first), size), kind) for kind in kinds))
    most = _fill_thirds(space, importance, first, second, candidates, u, chosen)
    return Thirds(*(array[:, : max(most, 1)].copy() for array in chosen))


@jit
def _fill_thirds(
    space: Space,
    importance: Importance,
    first: np.ndarray,
    second: np.ndarray,
    candidates: Candidates,
    u: np.ndarray,
    chosen: Thirds,
) -> int:
    (points, given), factors, most = candidates, importance.factors.ravel(), 0
    cells, (priors, rates) = np.empty(len(points), np.int32), np.empty((2, len(points)))
    for p in range(len(first)):
        a = leg(space, importance, row(first, p), row(second, p))
        for n in range(len(points)):
            rates[n] = given[p, n]
            if rates[n] > 0:
                b = leg(space, importance, row(first, p), row(points, n))
                shells = a.shell * len(importance.factors) + b.shell
                cells[n], priors[n] = shells * N_ANGLES + angle_cell(a, b), a.prior * b.prior
                rates[n] *= b.prior * factors[cells[n]]
        n_kept = _systematic(rates, u[p], chosen.which[p], chosen.strides[p])
        for at in range(n_kept):
            n = chosen.which[p, at]
            chosen.cells[p, at], chosen.priors[p, at] = cells[n], priors[n]
        most = max(most, n_kept)
    return most


@jit
def choose_by_distance(
    space: Space,
    importance: Importance,
    factors: np.ndarray,
    centres: np.ndarray,
    candidates: Candidates,
    size: int,
    u: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Choose up to `size` points, stratified by their distance from the first centre.

    Returns which, and 1 / probability. That follows the weight, the prior and its shell's factor.
    """
    points, weights = candidates
    squares, rates = np.empty(len(points)), np.zeros(len(points))
    for n in range(len(points)):
        d = separation(space, row(centres, 0), row(points, n))
        squares[n] = dot(d, d)
        for c in range(len(centres)):
            own = leg(space, importance, row(centres, c), row(points, n))
            rates[n] = max(rates[n], weights[n] * own.prior * factors[own.shell])
    order = np.argsort(squares)
    which, strides = np.empty(size, np.int64), np.empty(size, np.float32)
    n_kept = _systematic(rates[order], u, which, strides)
    return order[which[:n_kept]], strides[:n_kept]


@inline
def _systematic(rates: np.ndarray, u: float, which: np.ndarray, strides: np.ndarray) -> int:
    """Fill in which points are kept, and 1 / probability, and return their number."""
    scale, n_kept = _scale(rates, len(which)), 0
    for n in range(len(rates)):
        chance = min(rates[n] * scale, 1.0)
        u += chance
        if u >= 1 and n_kept < len(which):
            which[n_kept], strides[n_kept] = n, 1 / chance
            u, n_kept = u - 1, n_kept + 1
    return n_kept


@inline
def _scale(rates: np.ndarray, size: int) -> float:
    """Return the factor that makes Σ min(factor × rate, 1) nearly `size`, and never more."""
    if len(rates) <= size:
        return 1e200
    scale = 0.0
    for _ in range(4):  # Newton's method, which approaches from below
        certain, rest = 0, 1e-200
        for rate in rates:
            certain, rest = certain + (rate * scale >= 1), rest + rate * (rate * scale < 1)
        scale = max((size - certain) / rest, scale)
    return scale
