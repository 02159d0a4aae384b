"""Choosing which pairs or triples of a tile's anchors to evaluate.

A tuple is kept in proportion to its weight, to a prior profile of each distance from its first
anchor, and to a factor for its shape that the pilot run learns. Each shape is a stratum.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.sampling.core import profiles
from mpicov.sampling.core.draws import Profile, profile_index
from mpicov.sampling.core.groups import Group, Tuples, corner
from mpicov.simd.geometry import TINY, Space, Vector, distance_and_mu, dot, row, separation

N_ANGLES = 10
_PAIR_SHELLS, _TRIPLE_SHELLS = 48, 10  # within the range of the bins
_GOLDEN = (math.sqrt(5) - 1) / 2

# Cells are even in the angle, because multipoles peak where its cosine is ±1.
_STEPS = 512
_COSINES = (np.arange(_STEPS) + 0.5) / _STEPS
_CHI_CELLS = (np.arccos(2 * _COSINES - 1) / np.pi * N_ANGLES).astype(np.int64)
_MU_CELLS = (np.arccos(_COSINES) * 2 / np.pi * N_ANGLES).astype(np.int64)


class Importance(NamedTuple):
    prior: Profile
    shells: np.ndarray  # (PROFILE_SIZE,) the radial cell of each of the prior's distances
    factors: np.ndarray  # [longer side, shorter side (just one entry for pairs), angle]


class Leg(NamedTuple):
    """From a tuple's first anchor to another."""

    direction: Vector
    shell: int
    prior: float


def unlearned(prior: Profile, edges: np.ndarray, n_points: int) -> Importance:
    if n_points == 2:  # whole bins, or even parts of them
        step = max(len(edges) // _PAIR_SHELLS, 1) / max(_PAIR_SHELLS // len(edges), 1)
        places = np.append(np.arange(0, len(edges) - 1, step), len(edges) - 1)
    else:
        places = np.unique(np.linspace(0, len(edges) - 1, _TRIPLE_SHELLS + 1).round())
    inner = np.interp(places, np.arange(len(edges)), edges)
    bounds = [0.7 * edges[0], *inner, *(edges[-1] * np.array([1.08, 1.2, 1.5]))]
    shells, n_shells = np.searchsorted(bounds, profiles.radii(prior.reach)), len(bounds) + 1
    return Importance(prior, shells, np.ones((n_shells, n_shells ** (n_points - 2), N_ANGLES)))


def empty_tally(importance: Importance) -> np.ndarray:
    """For each cell: its tuples, Σ weight × prior, and Σ variance / (weight × prior)."""
    return np.zeros((3, *importance.factors.shape))


def tally(totals: np.ndarray, tuples: Tuples, weights: np.ndarray, variances: np.ndarray) -> None:
    worth = weights * tuples.priors
    ratios = np.divide(variances, worth, out=np.zeros(len(worth)), where=worth > 0)
    for total, values in zip(totals, (worth > 0, worth, ratios), strict=True):
        total += np.bincount(tuples.cells, values, total.size).reshape(total.shape)


def learn(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's rms relative to the prior, and its mean for each distance of a partner."""
    counts, worth, variance = totals
    if not variance.sum() > 0:
        return np.ones_like(worth), np.ones(len(worth))
    ratios = variance / np.where(worth > 0, worth, 1) / (variance.sum() / worth.sum())
    # A rarely seen cell stays near the prior, and none falls so low that a rare draw is huge.
    factors = np.maximum(np.sqrt((counts * ratios + 2) / (counts + 2)), 0.03)

    def by_shell(values: np.ndarray) -> np.ndarray:
        as_shorter = values.sum(axis=(0, 2)) if values.shape[1] > 1 else 0
        return values.sum(axis=(1, 2)) + as_shorter + 1e-6 * worth.sum()

    return factors, by_shell(worth * factors) / by_shell(worth)


def choose(
    space: Space, importance: Importance, groups: list[Group], size: int, step: int, u: float
) -> Iterator[Tuples]:
    """Yield about `size` tuples in all, for `step` anchors of the first group at a time."""
    shape = [len(group) for group in groups]
    classify = _pair_cells if len(groups) == 2 else _triple_cells
    cells, priors = classify(space, importance, *(group.points for group in groups))
    weights = groups[0].weights.astype(float)
    for group in groups[1:]:
        weights = np.multiply.outer(weights, group.weights)
    kept, weights = _thin(weights.ravel(), priors, importance.factors.ravel(), cells, size, u)
    which = np.unravel_index(kept, shape) if len(kept) else [kept] * len(groups)
    bounds = np.unique(np.searchsorted(which[0], np.arange(0, shape[0] + step, step)))
    for part in map(slice, bounds[:-1], bounds[1:]):
        corners = [corner(group, index[part]) for group, index in zip(groups, which, strict=True)]
        shares = np.ones(0)
        if len(corners) == 3:
            shares = _vertex_shares(space, importance, *(c.points for c in corners))
        yield Tuples(corners, weights[part], shares, cells[kept[part]], priors[kept[part]])


@inline
def _prior(importance: Importance, r: float) -> tuple[int, float]:
    index = profile_index(importance.prior, r)
    return importance.shells[index], importance.prior.rate[index] * (r <= importance.prior.reach)


@jit
def _pair_cells(
    space: Space, importance: Importance, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cells, priors = np.empty(len(first) * len(second), np.int32), np.empty(len(first) * len(second))
    for i in range(len(first)):
        for j in range(len(second)):
            r, mu = distance_and_mu(space, row(first, i), row(second, j))
            shell, priors[i * len(second) + j] = _prior(importance, r)
            angle = _MU_CELLS[min(int(mu * _STEPS), _STEPS - 1)]
            cells[i * len(second) + j] = shell * N_ANGLES + angle
    return cells, priors


@jit
def _triple_cells(
    space: Space, importance: Importance, first: np.ndarray, second: np.ndarray, third: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    size, at = len(first) * len(second) * len(third), 0
    cells, priors = np.empty(size, np.int32), np.empty(size)
    for i in range(len(first)):
        legs = [leg(space, importance, row(first, i), row(third, n)) for n in range(len(third))]
        for m in range(len(second)):
            u = leg(space, importance, row(first, i), row(second, m))
            for n in range(len(third)):
                v = legs[n]
                a, b = max(u.shell, v.shell), min(u.shell, v.shell)
                cells[at] = (a * len(importance.factors) + b) * N_ANGLES + angle_cell(u, v)
                priors[at] = u.prior * v.prior
                at += 1
    return cells, priors


@inline
def leg(space: Space, importance: Importance, a: Vector, b: Vector) -> Leg:
    """Return the leg from a to b."""
    d = separation(space, a, b)
    r = math.sqrt(dot(d, d))
    shell, prior = _prior(importance, r)
    inverse = np.float32(1) / (r + TINY)
    return Leg((d[0] * inverse, d[1] * inverse, d[2] * inverse), shell, np.float64(prior))


@inline
def angle_cell(u: Leg, v: Leg) -> int:
    """Return the cell of the angle between two legs."""
    step = int((dot(u.direction, v.direction) + 1) * (_STEPS / 2))
    return _CHI_CELLS[max(min(step, _STEPS - 1), 0)]


@jit
def _vertex_shares(
    space: Space, importance: Importance, a: np.ndarray, b: np.ndarray, c: np.ndarray
) -> np.ndarray:
    """Return 3 × the share of the vertex a in each triangle's prior. They average to one."""
    shares = np.empty(len(a), np.float32)
    for n in range(len(a)):
        ab = leg(space, importance, row(a, n), row(b, n)).prior
        ac = leg(space, importance, row(a, n), row(c, n)).prior
        bc = leg(space, importance, row(b, n), row(c, n)).prior
        shares[n] = 3 * ab * ac / (ab * ac + (ab + ac) * bc)
    return shares


@jit
def _thin(
    weights: np.ndarray,
    priors: np.ndarray,
    factors: np.ndarray,
    cells: np.ndarray,
    size: int,
    u: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample each cell systematically: the kept ones, and their weights / probability."""
    total, n_candidates = 0.0, 0
    for k in range(len(weights)):
        total += weights[k] * priors[k] * factors[cells[k]]
        n_candidates += weights[k] * priors[k] > 0
    scale = size / total if n_candidates > size else 1e200
    credits = (u + _GOLDEN * np.arange(len(factors))) % 1
    kept, n = np.empty(size + len(factors) + 1, np.int64), 0
    new_weights = np.empty(len(kept), np.float32)
    for k in range(len(weights)):
        chance = min(weights[k] * priors[k] * factors[cells[k]] * scale, 1.0)
        kept[n], new_weights[n] = k, weights[k] / chance
        credit = credits[cells[k]] + chance
        n, credits[cells[k]] = n + (credit >= 1), credit - (credit >= 1)
    return kept[:n], new_weights[:n]
