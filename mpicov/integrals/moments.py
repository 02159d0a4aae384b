"""How a survey's weighted densities λ = n w and σ = n w² vary, from counts of randoms in cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpicov.survey.catalogue import Tracer

MEAN = -1  # in place of a tracer: a factor of 1, as where δ̄ has no second point

MOST_RANDOMS, _N_ANCHORS = 4_000_000, 40_000
NEIGHBOURS = 16  # randoms in a cell


class Moments(NamedTuple):
    """Integrals over the survey. Each index is a tracer, or after the first `MEAN`."""

    plain: np.ndarray  # ∫ λ λ λ λ
    shared: np.ndarray  # ∫ σ λ λ
    both: np.ndarray  # ∫ σ σ

    def pair(self, first: int, second: int) -> float:
        return float(self.plain[first, second, MEAN, MEAN])


class Thinned(NamedTuple):
    """Randoms that stand for a whole tracer. Those at one position have one colour, of four."""

    positions: np.ndarray
    weights: np.ndarray  # (2, n), whose sums are ∫ λ and ∫ σ
    regions: np.ndarray
    colours: np.ndarray

    def some(self, chosen: np.ndarray) -> "Thinned":
        weights = self.weights[:, chosen]
        weights = weights * (self.weights.sum(axis=1) / weights.sum(axis=1))[:, None]
        return Thinned(self.positions[chosen], weights, self.regions[chosen], self.colours[chosen])


class Probes(NamedTuple):
    """Points of one colour, and the densities around each that the other three colours give."""

    points: Thinned
    densities: np.ndarray  # (λ and σ, 3, n_tracers + 1, n)

    @property
    def pair_weights(self) -> np.ndarray:
        """W λ_B at each anchor, for each B."""
        return np.asarray(self.points.weights[0] * self.densities[0].mean(axis=0))


def points_of(tracer: Tracer) -> Thinned:
    randoms, sampled = tracer.randoms, tracer.shifted or tracer.randoms
    lots = (randoms.positions @ np.array([731.17, 547.31, 913.73])) % 1
    share = min(MOST_RANDOMS / len(randoms), 1)
    kept = np.flatnonzero(lots < share)
    w = randoms.weights[kept].astype(float)
    # The known shot noise is relative to the spread of the sampled randoms' weights.
    total = tracer.n_galaxies * randoms.weights.mean(dtype=float)
    squares = total**2 / tracer.n_galaxies * len(sampled) / sampled.n_effective
    weights = np.array([total * w / w.sum(), squares * w**2 / (w @ w)])
    regions = np.zeros(len(w), int) if randoms.regions is None else randoms.regions[kept]
    colours = np.minimum(4 * lots[kept] / share, 3).astype(np.int8)
    return Thinned(randoms.positions[kept], weights, regions, colours)


def cell_side(tracers: Sequence[Thinned]) -> float:
    """Return the side at which a cell holds `NEIGHBOURS` randoms of the sparsest tracer."""
    sparsest = min(tracers, key=lambda points: len(points.positions))
    few = sparsest.positions[sparsest.colours == 0]
    few = few[np.random.default_rng(0).choice(len(few), min(len(few), 200_000), replace=False)]
    side = float(np.ptp(np.quantile(few, [0.01, 0.99], axis=0), axis=0).max()) / 30
    for _ in range(3):
        counts = np.unique(_cells(few, side), return_counts=True)[1]
        side *= (4 * len(few) / max(float(counts @ (counts - 1.0)), 1)) ** (1 / 3)
    return float(side * (NEIGHBOURS / 4 * len(few) / len(sparsest.positions)) ** (1 / 3))


def in_cells(tracers: Sequence[Thinned], side: float, colour: int) -> list[Probes]:
    """Return each tracer's anchors of this colour."""
    keys, found = [_cells(points.positions, side) for points in tracers], []
    for own, own_keys in zip(tracers, keys, strict=True):
        chosen = _choose(own, colour)
        cells, which = np.unique(own_keys[chosen], return_inverse=True)
        densities = np.ones((2, 3, len(tracers) + 1, len(chosen)))
        for t, (points, key) in enumerate(zip(tracers, keys, strict=True)):
            place = np.searchsorted(cells[:-1], key)
            inside = np.flatnonzero(cells[place] == key)
            slots = 4 * place[inside] + (points.colours[inside] - colour) % 4
            for kind, weights in enumerate(points.weights):
                sums = np.bincount(slots, weights[inside], 4 * len(cells)).reshape(-1, 4)
                densities[kind, :, t] = 4 * sums[which, 1:].T / side**3
        found.append(Probes(own.some(chosen), densities))
    return found


def in_box(tracers: Sequence[Thinned], volume: float) -> list[Probes]:
    """Return each tracer's anchors in a uniform box."""
    means = np.array([*(points.weights.sum(axis=1) / volume for points in tracers), (1, 1)])
    chosen = [points.some(_choose(points, 0)) for points in tracers]
    shape = 2, 3, len(means)
    return [
        Probes(points, np.broadcast_to(means.T[:, None, :, None], (*shape, len(points.colours))))
        for points in chosen
    ]


def moments_of(anchors: Sequence[Probes]) -> Moments:
    """Each factor of a product comes from another colour, so that its noise gives no bias."""

    def sums(points: Thinned, densities: np.ndarray) -> tuple[np.ndarray, ...]:
        (weights, shot), (plain, noisy) = points.weights, densities
        second, third = np.roll(plain, 1, axis=0), np.roll(plain, 2, axis=0)
        return (
            np.einsum("i,kbi,kci,kdi->bcd", weights, plain, second, third) / 3,
            np.einsum("i,kbi,kci->bc", shot, plain, second) / 3,
            noisy.mean(axis=0) @ shot,
        )

    return Moments(*map(np.array, zip(*(sums(*each) for each in anchors), strict=True)))


def pair_distances(anchors: Probes) -> np.ndarray:
    """Return even quantiles of the distance to the first tracer's pairs, weighted by λ² and σ²."""
    distances, shares = np.linalg.norm(anchors.points.positions, axis=1), np.linspace(0, 1, 129)
    weights = anchors.points.weights * anchors.densities[:, :, 0].mean(axis=1)
    return np.array(
        [np.quantile(distances, shares, weights=w, method="inverted_cdf") for w in weights]
    )


def _choose(points: Thinned, colour: int) -> np.ndarray:
    own = np.flatnonzero(points.colours == colour)
    return np.random.default_rng(colour).choice(own, min(len(own), _N_ANCHORS), replace=False)


def _cells(positions: np.ndarray, side: float) -> np.ndarray:
    """Return one number for each cell; cells 2²¹ apart share theirs."""
    x, y, z = (np.floor(column / side).astype(np.int64) % 2**21 for column in positions.T)
    return (x << 42) | (y << 21) | z
