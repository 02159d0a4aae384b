"""Tracers that hold the same galaxies, and so share a shot noise that the model lacks."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mpicov.errors import InputError
from mpicov.survey.catalogue import Tracer

# The blocks of two tracers are correlated by about the number that they share, over √(N_a N_b).
MOST_SHARED = 0.02
_SAME_PLACE = 2e-3  # Mpc/h, above the rounding of float32
_TRIED = 20_000


def refuse_shared_galaxies(tracers: Sequence[Tracer]) -> None:
    with_data = [(tracer.name, tracer.data) for tracer in tracers if tracer.data]
    for (first, one), (second, other) in combinations(with_data, 2):
        shared = _count_shared(one.positions[one.weights > 0], other.positions[other.weights > 0])
        if shared > MOST_SHARED * np.sqrt(len(one) * len(other)):
            raise InputError(
                f"tracers.{first}.data and tracers.{second}.data share about {shared:,.0f} "
                "galaxies, but the model takes their shot noise to be independent. Split them into "
                "tracers that share none, which `mpicov collapse` can join, or run each alone"
            )


def _count_shared(one: np.ndarray, other: np.ndarray) -> float:
    """Estimate the number of points that are in both, from an even choice of the first's."""
    from scipy.spatial import cKDTree

    tried = one[:: 1 + len(one) // _TRIED]
    distances, found = cKDTree(tried).query(other, distance_upper_bound=_SAME_PLACE)
    return len(np.unique(found[np.isfinite(distances)])) * len(one) / len(tried)
