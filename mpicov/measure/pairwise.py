"""Weights that belong to a pair: inverse probabilities (PIP), and angular upweights.

Of n runs of the fibre assignment, let c_i have observed galaxy i, and c_ij both i and j. A galaxy's
own weight holds n / c_i already, so a pair has w_i w_j c_i c_j / (n c_ij) times its angle's weight.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mpicov.errors import InputError
from mpicov.jit import inline
from mpicov.survey.catalogue import Catalogue

Row = tuple[float, float, float, float]
U = np.uint64
N_SUMS = 2  # Σ w_ij, and its variance Σ w_ij²


class PairWeights(NamedTuple):
    """What the counter needs. With `n_runs`, its points carry their row + 1 as their weight."""

    weights: tuple[np.ndarray, np.ndarray]  # of the anchors' catalogue, and of the partners'
    bits: tuple[np.ndarray, np.ndarray]
    n_runs: int  # 0 without bits
    unlisted: int  # 1 if the real run has no bit
    cosines: np.ndarray  # rising; outside them, the angle's weight is 1
    angular: np.ndarray


def pair_weights(
    first: Catalogue, second: Catalogue, angular: np.ndarray | None
) -> PairWeights | None:
    """Return the weights of two catalogues' pairs, or None if those are just w_i w_j.

    `angular` has rows of θ in degrees, rising, and the weight there. The runs are the bits that
    any galaxy has. The real one is the bit that they all have, or else it is added.
    """
    theta, values = (np.empty((0, 2)) if angular is None else angular)[::-1].T
    table = np.cos(np.radians(theta)), values.copy()
    if first.bitweights is None or second.bitweights is None:
        weights, none = _fixed(np.empty(0), np.empty(0)), _fixed(*np.empty((2, 0, 0), U))
        return None if angular is None else PairWeights(weights, none, 0, 0, *table)
    bits = _fixed(first.bitweights, second.bitweights)
    if bits[0].shape[1] != bits[1].shape[1]:
        raise InputError("bitweights: the two tracers have different numbers of bits")
    used = np.bitwise_or.reduce(bits[0]) | np.bitwise_or.reduce(bits[1])
    unlisted = int(not np.any(np.bitwise_and.reduce(bits[0]) & np.bitwise_and.reduce(bits[1])))
    n_runs = unlisted + int(np.bitwise_count(used).sum())
    return PairWeights(_fixed(first.weights, second.weights), bits, n_runs, unlisted, *table)


def _fixed(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return read-only views, as shared memory gives, so that one compilation serves all."""
    views = np.ascontiguousarray(first).view(), np.ascontiguousarray(second).view()
    for view in views:
        view.flags.writeable = False
    return views


def unseen_weight(pairs: PairWeights) -> float:
    """Return what the total pair weight lacks, since some pairs are never observed together.

    For galaxies far apart, the other runs of j fall at random among those of i. The mean of the
    pair's factor is then 1 − C(n − c_i, c_j) / C(n, c_j) (Bianchi & Verde 2020).
    """
    n, runs = pairs.n_runs, np.arange(pairs.n_runs + 1)
    first, second = (
        np.bincount(pairs.unlisted + np.bitwise_count(bits).sum(axis=1, dtype=int), weights, n + 1)
        for bits, weights in zip(pairs.bits, pairs.weights, strict=True)
    )
    rest = gammaln(n - runs + 1)
    neither = gammaln(np.maximum(n - runs[:, None] - runs + 1, 0))  # infinite if they must meet
    return float(first @ np.exp(rest[:, None] + rest - neither - gammaln(n + 1)) @ second)


@inline
def add_pair(pairs: PairWeights | None, a: Row, b: Row, cell: int, sums: np.ndarray) -> None:
    """Add the weight of two points (x, y, z, w) to a cell, in each of `N_SUMS` with `pairs`."""
    if pairs is None:
        sums[cell] += a[3] * b[3]
    elif a[3] and b[3]:
        weight = a[3] * b[3]
        if pairs.n_runs:
            i, j = U(a[3] - 1), U(b[3] - 1)
            weight = pairs.weights[0][i] * pairs.weights[1][j] * _inverse_probability(pairs, i, j)
        if len(pairs.cosines):
            weight *= _angular(pairs, a, b)
        sums[U(cell)] += weight
        sums[U(cell + len(sums) // N_SUMS)] += weight * weight


@inline
def _inverse_probability(pairs: PairWeights, i: np.uint64, j: np.uint64) -> float:
    first = second = both = pairs.unlisted
    for word in range(pairs.bits[0].shape[1]):
        a, b = pairs.bits[0][i, word], pairs.bits[1][j, word]
        first, second, both = first + _count(a), second + _count(b), both + _count(a & b)
    return first * second / (pairs.n_runs * both)


@inline
def _count(bits: np.uint64) -> int:
    """Return the number of set bits. The compiler knows this loop as one instruction."""
    n = 0
    while bits:
        bits, n = bits & (bits - U(1)), n + 1
    return n


@inline
def _angular(pairs: PairWeights, a: Row, b: Row) -> float:
    """Interpolate linearly in cos θ."""
    squares = (a[0] ** 2 + a[1] ** 2 + a[2] ** 2) * (b[0] ** 2 + b[1] ** 2 + b[2] ** 2)
    x, at = pairs.cosines, min((a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) / math.sqrt(squares), 1.0)
    if not x[0] <= at <= x[-1]:
        return 1.0
    k = 1
    while x[k] < at:
        k += 1
    low, high = pairs.angular[k - 1], pairs.angular[k]
    return low + (high - low) * (at - x[k - 1]) / max(x[k] - x[k - 1], 1e-300)
