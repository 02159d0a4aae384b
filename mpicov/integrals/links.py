"""What is not local: the survey's edges, its jackknife regions, and a lone link across it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from mpicov.integrals.mesh import Correlation
from mpicov.integrals.moments import Probes, Thinned

_N_PAIRS = 400_000
_WINDOW = 50.0  # Mpc/h, about as far as the links that matter
_SMOOTHED = 15.0  # Mpc/h: a survey hardly varies within this, so ξ is replaced by its mean


class Window(NamedTuple):
    """The share of close pairs that the survey's edges leave."""

    rates: np.ndarray  # of its fall, across and along the line of sight

    def __call__(self, rp: np.ndarray, pi: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-self.rates[0] * rp - self.rates[1] * pi))


class Regions(NamedTuple):
    """The jackknife's regions, taken for boxes of one size."""

    rates: np.ndarray  # 1 / side, across and along the line of sight
    chance: float  # that two pairs lie in one region, Σ_A w_A²

    def __call__(self, rp: np.ndarray, pi: np.ndarray) -> np.ndarray:
        """Return the jackknife's mean weight on a point of each estimator, so far apart."""
        return (_together(self.rates, rp, pi) - self.chance) / (1 - self.chance)


def _together(rates: np.ndarray, rp: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """Return a box's overlap with itself, averaged over the direction of r_p."""
    x = np.minimum(rates[0] * rp, 2)
    return np.maximum(1 - (4 * x - x**2) / np.pi, 0) * np.maximum(1 - rates[1] * pi, 0)


class _PairSample(NamedTuple):
    """A fair sample of the pairs of two sets of points: each stands for `weight` of them."""

    i: np.ndarray
    j: np.ndarray
    rp: np.ndarray
    pi: np.ndarray
    weight: float


def fit_window(points: Thinned, box: np.ndarray | None) -> Window:
    """Fit the rates to the density of pairs, in rings of equal volume."""
    i, j, rp, pi, _ = _near_pairs(points, points, box, np.sqrt(2) * _WINDOW)
    steps = np.linspace(0, 1, 5)
    edges = _WINDOW * np.sqrt(steps), _WINDOW * steps
    sums = np.histogram2d(rp, pi, edges, weights=points.weights[0, i] * points.weights[0, j])[0]
    across, along = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    design = np.stack([across, along, np.ones_like(along)], axis=-1)[sums > 0]
    return Window(np.maximum(np.linalg.lstsq(design, -np.log(sums[sums > 0]))[0][:2], 0))


def fit_regions(anchors: Probes, box: np.ndarray | None) -> Regions:
    """Fit the sides to how often close pairs cross from one region to another."""
    points, weights = anchors.points, anchors.pair_weights[0]
    shares = np.bincount(points.regions, weights) / weights.sum()
    chance = min(float(shares @ shares), 1 - 1e-6)  # one region may hold every probe
    anywhere = _any_pairs(points, points, box)
    reach = float(np.quantile(np.hypot(anywhere.rp, anywhere.pi), chance / 8))
    i, j, rp, pi, _ = _near_pairs(points, points, box, reach)
    same, scale = points.regions[i] == points.regions[j], np.sqrt(weights[i] * weights[j])

    def misfit(rates: np.ndarray) -> np.ndarray:
        return np.asarray(scale / scale.mean() * (_together(rates / reach, rp, pi) - same))

    return Regions(np.abs(least_squares(misfit, [0.3, 0.3], method="lm").x) / reach, chance)


def lone_links(
    anchors: Sequence[Probes],
    correlations: Mapping[tuple[int, int], Correlation],
    box: np.ndarray | None,
    regions: Regions | None,
) -> np.ndarray:
    """Return ∫∫ λ_A λ_B(x) ξ_AC(x − y) λ_C λ_D(y), and the jackknife's, as [kind, A, B, C, D].

    ξ has the tail of `sampling.trees.tail`, so in a box the first kind is zero.
    """
    n = len(anchors)
    found = np.zeros((2, n, n + 1, n, n + 1))
    if box is not None and not regions:
        return found
    for (a, c), xi in correlations.items():
        one, other = anchors[a].points, anchors[c].points
        left, right = anchors[a].pair_weights, anchors[c].pair_weights
        near, far = _near_pairs(one, other, box, xi.reach), _any_pairs(one, other, box)
        core, r = min(_SMOOTHED, xi.reach), np.hypot(far.rp, far.pi)
        mean = xi.integral(core) / (4 * np.pi / 3 * core**3)
        values = np.where(np.hypot(near.rp, near.pi) < core, mean, xi(near.rp, near.pi))
        tail = -xi.integral(xi.reach) * xi.reach / (4 * np.pi * np.maximum(r, xi.reach) ** 4)
        for pairs, links in (near, values), (far, tail * (r > xi.reach) * (box is None)):
            kinds = np.zeros((2, len(links)))
            kinds[0] = box is None
            if regions:
                first, second = one.regions[pairs.i], other.regions[pairs.j]
                shares = (
                    np.bincount(one.regions, left[c], second.max(initial=0) + 1) / left[c].sum()
                )
                signs = (first == second) - shares[first] - shares[second] + regions.chance
                kinds[1] = signs / (1 - regions.chance)
            weighted = (pairs.weight * links * kinds)[:, None] * left[:, pairs.i]
            found[:, a, :, c] += weighted @ right[:, pairs.j].T
    return found


def _any_pairs(one: Thinned, other: Thinned, box: np.ndarray | None) -> _PairSample:
    rng, sizes = np.random.default_rng(0), (len(one.positions), len(other.positions))
    i, j = (rng.integers(size, size=_N_PAIRS) for size in sizes)
    return _pairs(one, other, box, (i, j), sizes[0] * sizes[1] / _N_PAIRS)


def _near_pairs(one: Thinned, other: Thinned, box: np.ndarray | None, reach: float) -> _PairSample:
    """Return the pairs within reach of the first few points of `one`, which are in no order."""
    mine, theirs = (p.positions if box is None else p.positions % box % box for p in (one, other))
    tree = KDTree(theirs, boxsize=box)
    each = tree.query_ball_point(mine[:200], reach, return_length=True).mean()
    share = min(np.sqrt(_N_PAIRS / max(each * len(mine), 1)), 1)
    sizes = round(share * len(mine)), round(share * len(theirs))
    first, second = KDTree(mine[: sizes[0]], boxsize=box), KDTree(theirs[: sizes[1]], boxsize=box)
    found = first.sparse_distance_matrix(second, reach, output_type="ndarray")
    weight = len(mine) * len(theirs) / (sizes[0] * sizes[1])
    return _pairs(one, other, box, (found["i"], found["j"]), weight)


def _pairs(
    one: Thinned,
    other: Thinned,
    box: np.ndarray | None,
    which: tuple[np.ndarray, ...],
    weight: float,
) -> _PairSample:
    i, j = which
    a, b = one.positions[i].astype(float), other.positions[j].astype(float)
    d = a - b if box is None else (a - b + box / 2) % box - box / 2
    sight = a + b if box is None else np.array([[0, 0, 1.0]])
    squares = np.einsum("ij,ij->i", d, d)
    pi = np.abs(np.sum(d * sight, axis=1)) / np.maximum(np.linalg.norm(sight, axis=1), 1e-30)
    rp, kept = np.sqrt(np.maximum(squares - pi**2, 0)), squares > 0
    return _PairSample(i[kept], j[kept], rp[kept], pi[kept], weight)
