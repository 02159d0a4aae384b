"""Catalogues and bins from which no covariance can be computed, refused with their cause."""

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.inputs.shapes import sample_points
from mpicov.survey.catalogue import Catalogue, Tracer

# The visible universe holds fewer, and powers of either end leave the sampler's single precision.
GALAXIES = (1e-8, 1e13)


def check_size(catalogue: Catalogue, key: str, *, fewest: int) -> None:
    """Refuse a catalogue that has, in effect, fewer than the points of one pair or triangle."""
    weights, needed = catalogue.weights, "a pair" if fewest == 2 else "a triangle"
    if (size := int(np.count_nonzero(weights))) < fewest:
        which = " with a weight above 0" * (size < len(weights))
        raise InputError(
            f"{key} has only {size} point{'s' * (size > 1)}{which}, but {needed} needs {fewest}"
        )
    if (heaviest := weights.max()) > (1 - 1e-6) * weights.sum():
        raise InputError(
            f"{key}: one point has the weight {heaviest:.3g}, beside which the others are nothing; "
            "drop it, or check `weight`"
        )
    if not np.ptp(sample_points(catalogue), axis=0).any():
        raise InputError(f"{key}: all its points are in one place; check `columns`")


def check_galaxies(n_galaxies: float, key: str) -> None:
    """Refuse a number of galaxies that no survey has."""
    if not GALAXIES[0] <= n_galaxies <= GALAXIES[1]:
        raise InputError(
            f"{key}: {n_galaxies:.3g} galaxies is outside the range {GALAXIES[0]:g} to "
            f"{GALAXIES[1]:g}; give the number of galaxies in the survey"
        )


def check_bins(two_point: TwoPoint | None, three_point: ThreePoint | None, tracer: Tracer) -> None:
    """Refuse bins that start beyond the largest separation in a survey that is not periodic."""
    starts = {"three_point.edges": three_point.edges[-2]} if three_point else {}
    if two_point:
        starts["two_point.edges"] = two_point.edges[-2]
        if two_point.pi_edges is not None:
            starts["two_point.pi_edges"] = two_point.pi_edges[-2]
    key = max(starts, key=starts.__getitem__)
    if _longest_side(tracer.randoms) > starts[key]:
        return
    if (size := diameter(tracer.randoms.positions)) <= starts[key]:
        raise InputError(
            f"{key}: the last bin starts at {starts[key]:g} Mpc/h, but the randoms of "
            f"{tracer.name} are only {size:.4g} Mpc/h across; end the bins sooner, or check that "
            "the positions are in Mpc/h"
        )


def diameter(positions: np.ndarray) -> float:
    """Return the largest separation of (n, 3) points, that of two corners of their hull."""
    from scipy.spatial import ConvexHull

    if len(positions) > 100:
        # QJ joggles the points, so that those in one plane have a hull too.
        positions = positions[ConvexHull(positions, qhull_options="QJ").vertices]
    return max(float(np.linalg.norm(positions - corner, axis=1).max()) for corner in positions)


def _longest_side(catalogue: Catalogue) -> float:
    return float(np.ptp(sample_points(catalogue), axis=0).max())
