"""Q from the data's own monopole ζ₀, whose mean in the model is Q (ξ₁₂ ξ₁₃ + ξ₁₂ ξ₂₃ + ξ₁₃ ξ₂₃).

Small triangles are cheap to count, and lie at the scales where Q matters to a covariance. Higher
multipoles are left out, since their real shape is not hierarchical.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from mpicov.measure.catalogues import galaxies
from mpicov.measure.neighbours import neighbour_count
from mpicov.measure.triangles import Harmonics
from mpicov.measure.vertices import PointSet, add_over_vertices, sorted_points
from mpicov.parallel.workers import ALONE, Workers
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable

SIDES = np.array([2.0, 10.0])  # the one bin of both sides, in Mpc/h
# How far the Q that suits a covariance lies from that of ζ₀, however well that is measured.
# Reconstruction lowers Q on large scales, and small triangles cannot tell by how much.
IMPERFECTION, IMPERFECTION_IF_RECONSTRUCTED = 0.12, 0.4

_RANDOMS_PER_GALAXY, _FEWEST_RANDOMS = 2, 100_000
# A box's 2PCF is so quick to count that its triangles come from a slab with this many galaxies.
_GALAXIES_OF_BOX = 80_000
# The jackknife's parts are cubes of this side, in Mpc/h. In a large survey each is several of them.
_CUBE, _N_PARTS, _FEWEST_PARTS = 80.0, 509, 8


def count_small_triangles(
    tracers: Sequence[Tracer], *, box: np.ndarray | None = None, workers: Workers = ALONE
) -> dict[str, np.ndarray]:
    """Return "small_triangles", for `fit_q`. Every rank calls this.

    They are (n_tracers, 2, 2, n_parts): NN and NNN, then RR and RRR, by the part of the survey
    that has the vertex. A tracer without data has zeros.
    """
    counts = np.zeros((len(tracers), 2, 2, _N_PARTS))
    for own, tracer in zip(counts, tracers, strict=True):
        if tracer.data and (box is None or min(box) >= 2 * SIDES[1]):
            own += _count(tracer, box, workers)
    return {"small_triangles": counts}


def fit_q(
    counts: np.ndarray, tables: Sequence[CorrelationTable], *, reconstructed: bool = False
) -> np.ndarray | None:
    """Return Q and its error, for each tracer's counts and ξ. None if they tell nothing.

    The error holds the survey's noise, the tracers' disagreement and the model's imperfection.
    """
    with np.errstate(all="ignore"):
        fits = np.array([tracer_q(*each) for each in zip(counts, tables, strict=True)])
    q, noise = fits[np.isfinite(fits).all(axis=1)].T
    if len(q) == 0:
        return None
    imperfection = IMPERFECTION_IF_RECONSTRUCTED if reconstructed else IMPERFECTION
    weights = 1 / (noise**2 + imperfection**2)
    mean = np.average(q, weights=weights)
    # Tracers share their volume, and so much of their noise: it is not taken to average down.
    variance = np.average(1 / weights + (q - mean) ** 2, weights=weights)
    return np.array([mean, np.sqrt(variance)])


def tracer_q(counts: np.ndarray, xi: CorrelationTable) -> tuple[float, float]:
    """Return Q = ζ₀ / (shape × ξ₀²), and its jackknife error.

    ξ₀ is from the same points as ζ₀, so most of their noise cancels. The table gives only a shape.
    """
    rr, totals = counts[1, 0], counts.sum(axis=2, keepdims=True)
    if not rr.sum() ** 2 > _FEWEST_PARTS * (rr @ rr):
        return np.nan, np.nan
    xi_0, zeta_0 = np.divide(*np.concatenate([totals, totals - counts[..., rr > 0]], axis=2))
    q = zeta_0 / (hierarchical_shape(xi) * xi_0**2)
    # In a small survey, one rare cluster can double Q. Its part is not allowed that much say.
    pulls = q[0] - q[1:]
    allowed = pulls.clip(-IMPERFECTION, IMPERFECTION)
    return q[0] - np.sum(pulls - allowed), np.sqrt((len(pulls) - 1) * np.var(allowed))


def hierarchical_shape(xi: CorrelationTable) -> float:
    """Return the mean of ξξ + ξξ + ξξ over the triangles, over the square of ξ's over a side.

    Over a triangle's orientations, ξ(r) ξ(s) averages to Σ_ℓ ξ_ℓ(r) ξ_ℓ(s) L_ℓ(cos) / (2ℓ + 1).
    """
    nodes, weights = legendre.leggauss(32)
    t, weights, ells = (nodes + 1) / 2, weights / 2, np.arange(0, 9, 2)
    grid = 2 * SIDES[1] * np.linspace(0, 1, 400) ** 2
    poles = xi.interpolate(grid, t) @ (weights[:, None] * legendre.legvander(t, 8)[:, ells])

    def at(r: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(r, grid, pole) for pole in poles.T], axis=-1)

    sides = SIDES[0] + (SIDES[1] - SIDES[0]) * t
    shares, r, s = weights * sides**2 / (weights @ sides**2), sides[:, None, None], sides[:, None]
    third = abs(r - s) + 2 * np.minimum(r, s) * t  # dχ / 2 = third dt / max(r, s)
    angular = legendre.legvander((r**2 + third**2 - s**2) / (2 * r * third), 8)[..., ells]
    chain = (at(r) * at(third) * angular) @ (2 * ells + 1) * third / np.maximum(r, s) @ weights
    return float(1 + 2 * (shares @ chain @ shares) / (shares @ at(sides)[:, 0]) ** 2)


def _count(tracer: Tracer, box: np.ndarray | None, workers: Workers) -> np.ndarray:
    counter, name = Harmonics(SIDES, box, 0), f"small triangles of {tracer.name}"
    sets = workers.share(name, lambda: _point_sets(tracer, box))
    seconds = 2 * counter.seconds(neighbour_count(counter.search, *sets[1][:2]))

    def count(n: int, _: int, vertices: np.ndarray) -> np.ndarray:
        sums = np.zeros((2, 2, _N_PARTS))
        for leaves, centres in counter.few_leaves(vertices):
            data, randoms = (
                counter.moments_of(leaves, centres, own, 0)[:, 0] * [[own.factor], [own.factor**2]]
                for own in sets
            )
            sums[0] += sets[n].factor * _by_part(leaves, data + randoms)
            if n == 1:
                sums[1] -= sets[n].factor * _by_part(leaves, randoms * [[-1], [1]])
        return sums

    timed = [(own, seconds) for own in sets]
    return add_over_vertices(name, timed, count, (2, 2, _N_PARTS), workers)


def _point_sets(tracer: Tracer, box: np.ndarray | None) -> list[PointSet]:
    """Return the galaxies that are used, and enough of the randoms in their volume."""
    data, randoms = galaxies(tracer), tracer.shifted or tracer.randoms
    if box is not None and (width := max(_GALAXIES_OF_BOX / len(data) * box[0], _CUBE)) < box[0]:
        data, randoms = (_take(c, c.positions[:, 0] % box[0] < width) for c in (data, randoms))
    size = max(_RANDOMS_PER_GALAXY * len(data), _FEWEST_RANDOMS)
    kept = np.random.default_rng(0).random(len(randoms), np.float32) < size / len(randoms)
    return sorted_points(data, 1, box) + sorted_points(_take(randoms, kept), -1, box)


def _take(catalogue: Catalogue, kept: np.ndarray) -> Catalogue:
    return Catalogue(catalogue.positions[kept], catalogue.weights[kept])


def _by_part(leaves: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the pairs and triples of vertices whose neighbours have these Σ w and Σ w²."""
    parts = (np.floor(leaves[:, :3] / _CUBE).swapaxes(1, 2) @ [1, 8, 64] % _N_PARTS).astype(int)
    counts = moments[:, 0], moments[:, 0] ** 2 - moments[:, 1]
    return np.array([np.bincount(parts.flat, (leaves[:, 3] * n).flat, _N_PARTS) for n in counts])
