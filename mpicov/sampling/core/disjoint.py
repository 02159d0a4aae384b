"""Keeping the points of a product distinct, with no bias.

Each random that several groups have drawn goes to one of them by lot, with its weight divided by
that chance. Factors from different groups then never share a point. Every lot is independent and
has mean one, so the mean of their product is the exact sum over distinct points.
"""

import math
from collections.abc import Sequence

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core.groups import Group, Members

# A random's byte: which of the three groups drew it, which of them as an anchor, and the winner.
_ANCHOR_SHIFT, _WINNER_SHIFT = 3, 6

# Longer odds would give a cloud's rare win too much weight.
_MAX_ODDS = 6.0

_SCRAMBLE = 0x9E3779B1  # 2³² over the golden ratio


def separate(groups: list[Group], rng: np.random.Generator, *, anchors: bool) -> None:
    """Reweight the clouds in place, and on request the anchors too."""
    entries = [
        (g, m.indices, m.points[:, 3], 1 << g)
        for g, group in enumerate(groups)
        for m in group.members
    ]
    if anchors:
        marks = 1 | 1 << _ANCHOR_SHIFT
        entries += [(g, group.indices, group.weights, marks << g) for g, group in enumerate(groups)]
    # Losing an anchor wastes its cloud. The rarer anchors are, the less it costs to favour them.
    rarity = (groups[-1].weights.sum() + 1e-30) / (groups[-1].points[:, 3].sum() + 1e-30)
    odds = min(math.sqrt(rarity), _MAX_ODDS)
    places, drawn_by = _hashed(np.concatenate([indices for _, indices, _, _ in entries]))
    own_places = np.split(places, np.cumsum([len(indices) for _, indices, _, _ in entries[:-1]]))
    for own, (_, _, _, marks) in zip(own_places, entries, strict=True):
        _mark(drawn_by, own, marks)
    for own, (g, _, weights, _) in zip(own_places, entries, strict=True):
        weights *= _settle(drawn_by, own, g, odds, rng)


def separate_sides(
    left: Sequence[Members | Group],
    right: Sequence[Members | Group],
    rng: np.random.Generator,
) -> None:
    """Hold a lot between the two sides of each of many products, and reweight them in place.

    Product p takes the p-th of some clouds, and the p-th row of a group with arrays of two axes.
    """
    indices, weights, starts = zip(*map(_by_product, (*left, *right)), strict=True)
    offsets = np.cumsum([0, *map(len, indices)])
    coins = rng.integers(2, size=offsets[-1], dtype=np.uint8)
    bounds = offsets[:-1, None] + starts
    factors = _toss(*_hashed(np.concatenate(indices)), bounds, len(left), coins)
    for own, start in zip(weights, offsets, strict=False):
        own *= factors[start : start + len(own)]


def _by_product(points: Members | Group) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the indices, a view of the weights, and where each product starts."""
    if isinstance(points, Members):
        return points.indices, points.points[:, 3], points.starts
    n_products, size = points.indices.shape
    return points.indices.ravel(), points.weights.reshape(-1), size * np.arange(n_products + 1)


@jit
def _hashed(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each of these randoms a zero byte of its own: return its place, and all the bytes."""
    size = 1 << int(math.log2(2 * len(indices) + 1) + 1)
    keys, places = np.full(size, -1, np.int32), np.empty(len(indices), np.uint32)
    for p, index in enumerate(indices):
        place = np.uint32((index * _SCRAMBLE >> 24) & (size - 1))
        while (keys[place] >= 0) & (keys[place] != index):
            place = np.uint32((place + 1) & (size - 1))
        keys[place], places[p] = index, place
    return places, np.zeros(size, np.uint8)


@jit
def _toss(
    indices: np.ndarray, drawn_by: np.ndarray, bounds: np.ndarray, n_left: int, coins: np.ndarray
) -> np.ndarray:
    """Return 1 for a random that one side has, and 2 or 0 for one that both have."""
    factors = np.ones(len(indices), np.float32)
    for product in range(bounds.shape[1] - 1):
        for s in range(len(bounds)):
            for p in range(bounds[s, product], bounds[s, product + 1]):
                drawn_by[indices[p]] |= 1 << (s >= n_left)
        for s in range(len(bounds)):
            for p in range(bounds[s, product], bounds[s, product + 1]):
                if drawn_by[indices[p]] == 3:
                    drawn_by[indices[p]] = 4 + coins[p]
                if drawn_by[indices[p]] >= 4:
                    factors[p] = 2 * (drawn_by[indices[p]] - 4 == (s >= n_left))
        for s in range(len(bounds)):
            for p in range(bounds[s, product], bounds[s, product + 1]):
                drawn_by[indices[p]] = 0
    return factors


@jit
def _mark(drawn_by: np.ndarray, indices: np.ndarray, marks: int) -> None:
    for index in indices:
        drawn_by[index] |= marks


@jit
def _settle(
    drawn_by: np.ndarray, indices: np.ndarray, group: int, odds: float, rng: np.random.Generator
) -> np.ndarray:
    """Return 1 / chance for each random that the group wins, and 0 for each that it loses."""
    factors = np.ones(len(indices), np.float32)
    for p, index in enumerate(indices):
        marks = drawn_by[index]
        if marks & 7 == 1 << group:
            continue
        tickets = _tickets(marks, 0, odds), _tickets(marks, 1, odds), _tickets(marks, 2, odds)
        total = tickets[0] + tickets[1] + tickets[2]
        if marks >> _WINNER_SHIFT == 0:
            lot = rng.random() * total
            winner = (lot >= tickets[0]) + (lot >= tickets[0] + tickets[1])
            marks = drawn_by[index] = marks | (winner + 1) << _WINNER_SHIFT
        factors[p] = total / tickets[group] if marks >> _WINNER_SHIFT == group + 1 else 0
    return factors


@inline
def _tickets(marks: int, group: int, odds: float) -> float:
    return odds if marks >> (group + _ANCHOR_SHIFT) & 1 else float(marks >> group & 1)
