"""The large, read-only inputs of the sampler: the randoms and ξ."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpicov.jit import inline, jit
from mpicov.simd.fours import gather_two
from mpicov.simd.geometry import Space, Vector, distance_and_mu, rows
from mpicov.simd.lanes import WIDTH, Lanes, round_down, store, where
from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import GRID_SHAPE, CorrelationTable
from mpicov.survey.tree import Forest, plant

# Above this μ, two points have one line of sight to within the rounding of float32.
SAME_SIGHT = 1 - 4e-6


class SampledSurvey(NamedTuple):
    space: Space
    forest: Forest  # the randoms that are sampled: the shifted ones, after reconstruction
    reference: Forest  # the randoms that normalise the estimators; usually the same
    xi: np.ndarray  # (n_tracers, n_tracers, *GRID_SHAPE) float32, even in √r and μ
    xi_reach: np.ndarray  # (n_tracers, n_tracers) where each table ends
    reconstructed: bool


def build_survey(
    tracers: Sequence[Tracer],
    correlations: Mapping[tuple[int, int], CorrelationTable],
    *,
    box: np.ndarray | None = None,
) -> SampledSurvey:
    """Sort the randoms into trees and tabulate ξ, which is zero for a pair that has no table.

    `box` holds the three sides of a periodic box, in Mpc/h.
    """
    # Positions are float32, so they are kept relative to a point inside the survey.
    positions = tracers[0].randoms.positions
    origin = np.median(positions[:: 1 + len(positions) // 1000], axis=0).astype(np.float32)
    sides = np.ones(3) if box is None else np.asarray(box, dtype=float)
    space = Space(box is not None, np.array([sides, 1 / sides], np.float32), origin)

    n_galaxies = [tracer.n_galaxies for tracer in tracers]
    forest = reference = plant([tracer.randoms for tracer in tracers], n_galaxies, origin)
    if any(tracer.shifted for tracer in tracers):
        shifted = plant([t.shifted or t.randoms for t in tracers], n_galaxies, origin)
        # The estimator normalises each catalogue by its own total weight.
        forest = shifted._replace(unit=reference.unit)

    xi = np.zeros((len(tracers), len(tracers), *GRID_SHAPE), np.float32)
    reach = np.ones(xi.shape[:2])
    for (first, second), table in correlations.items():
        xi[first, second] = xi[second, first] = table.tabulate()
        reach[first, second] = reach[second, first] = table.reach
    # Read-only, as they are in shared memory, so that one compilation serves both.
    for array in (*space[1:], *forest, *reference, xi, reach):
        array.flags.writeable = False
    return SampledSurvey(space, forest, reference, xi, reach, forest is not reference)


@inline
def correlation(survey: SampledSurvey, first: int, second: int, a: Vector, b: Vector) -> Lanes:
    """Return ξ between a vector of pairs of points, of the tracers `first` and `second`."""
    u, v = table_place(survey, first, second, a, b)
    return interpolate(survey.xi[first, second], u, v)


@inline
def table_place(
    survey: SampledSurvey, first: int, second: int, a: Vector, b: Vector
) -> tuple[Lanes, Lanes]:
    """Return where pairs lie in their table of ξ, in its steps of √r and μ.

    Two randoms at one position, or at one place on the sky, are copies and not a fair sample of
    close pairs. They lie past the table's end, and so does a random with itself.
    """
    (n_r, n_mu), (r, mu) = GRID_SHAPE, distance_and_mu(survey.space, a, b)
    apart = r * ((2 if survey.space.periodic else SAME_SIGHT) - mu) > 0
    u = math.sqrt(r * (1 / survey.xi_reach[first, second])) * (n_r - 1)
    return where(apart, u, n_r), mu * (n_mu - 1)


@inline
def interpolate(xi: np.ndarray, u: Lanes, v: Lanes) -> Lanes:
    """Return a table of ξ at these places, and zero past its end."""
    n_r, n_mu = GRID_SHAPE
    p, q = min(round_down(u), n_r - 2), min(round_down(v), n_mu - 2)
    corner = p * n_mu + q
    low, high = gather_two(xi, 0, corner), gather_two(xi, n_mu, corner)
    near, far = _blend(low[0], low[1], v - q), _blend(high[0], high[1], v - q)
    return where(u < n_r - 1, _blend(near, far, u - p), 0)


@inline
def _blend(low: Lanes, high: Lanes, t: Lanes) -> Lanes:
    return low + t * (high - low)


@jit
def correlations(
    survey: SampledSurvey, first: int, second: int, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """Return ξ between the rows of two (n, 4) arrays of points."""
    xi = np.empty(len(a) + WIDTH, np.float32)
    for n in range(0, len(a), WIDTH):
        store(xi, n, correlation(survey, first, second, rows(a, n), rows(b, n)))
    return xi[: len(a)]
