"""Whether a tracer's catalogues cover the same distances and the same sky, with like weights."""

from collections.abc import Iterator

import numpy as np

from mpicov.inputs.shapes import FEWEST_POINTS, sample_points, sample_rows
from mpicov.survey.catalogue import Catalogue, Tracer

# Mpc/h: reconstruction moves few points farther than this.
SHIFT = 20.0
# The share of one catalogue's points that may lie outside the other's range.
OUTSIDE = 0.03
# The share of its total by which weights may tilt one catalogue towards the near or the far side.
TILT = 0.05

_FEWEST_DIRECTIONS, _DIRECTIONS = 500, 4000


def coverage_doubts(tracer: Tracer) -> Iterator[str]:
    """Yield a warning for each of a survey's `data` and `shifted` that differs from `randoms`."""
    others = {"galaxies": tracer.data, "shifted randoms": tracer.shifted}
    for name, catalogue in others.items():
        if catalogue is None or min(len(catalogue), len(tracer.randoms)) < FEWEST_POINTS:
            continue
        points, randoms = sample_points(catalogue), sample_points(tracer.randoms)
        doubt = _distances(name, points, randoms) or _sky(name, points, randoms)
        if doubt := doubt or _weights(name, catalogue, tracer.randoms):
            yield doubt


def _distances(name: str, points: np.ndarray, randoms: np.ndarray) -> str | None:
    own, usual = (np.linalg.norm(sample, axis=1) for sample in (points, randoms))
    if not (_reaches_past(own, usual) or _reaches_past(usual, own)):
        return None
    (low, high), (near, far) = (np.quantile(r, [0.01, 0.99]) for r in (own, usual))
    return (
        f"the {name} and the randoms cover different distances: {low:.0f} to {high:.0f} Mpc/h, "
        f"and {near:.0f} to {far:.0f}; give both the same redshift_range"
    )


def _reaches_past(first: np.ndarray, second: np.ndarray) -> bool:
    low, high = np.quantile(second, [0.002, 0.998])
    outside = np.mean((first < low - SHIFT) | (first > high + SHIFT))
    # A small catalogue's ends fall short of the survey's by chance.
    return bool(outside > OUTSIDE + 10 / min(len(first), len(second)))


def _weights(name: str, catalogue: Catalogue, randoms: Catalogue) -> str | None:
    """Look for a factor that depends on distance, as FKP's does, and is in one catalogue only."""
    radii = np.quantile(np.linalg.norm(sample_points(randoms), axis=1), np.linspace(0.1, 0.9, 9))
    (own, own_noise), (usual, noise) = (_shares_within(c, radii) for c in (catalogue, randoms))
    # Clustering parts the two catalogues with or without weights, so only the excess counts.
    plain, weighted = np.abs(own - usual)
    worst = np.argmax(weighted - plain)
    if weighted[worst] - plain.max() < TILT + 2 * np.hypot(own_noise, noise):
        return None
    return (
        f"the {name} have {own[1, worst]:.0%} of their weight within {radii[worst]:.0f} Mpc/h, but "
        f"the randoms {usual[1, worst]:.0%}; is a factor such as FKP's in only one `weight`?"
    )


def _shares_within(catalogue: Catalogue, radii: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the (2, n) shares of the points and of the weight within radii, and 1 / √n_eff."""
    rows = sample_rows(catalogue)
    within = np.linalg.norm(catalogue.positions[rows], axis=1) < radii[:, None]
    weights = catalogue.weights[rows].astype(float)
    weights /= weights.sum() or 1
    return np.array([within.mean(axis=1), within @ weights]), float(np.linalg.norm(weights))


def _sky(name: str, points: np.ndarray, randoms: np.ndarray) -> str | None:
    if min(len(points), len(randoms)) < _FEWEST_DIRECTIONS:
        return None
    shift = SHIFT / max(np.median(np.linalg.norm(randoms, axis=1)), SHIFT)
    own, usual = _directions(points), _directions(randoms)
    for first, second, which, other in [
        (own, usual, name, "randoms"),
        (usual, own, "randoms", name),
    ]:
        if (share := _share_apart(first, second, shift)) > 2 * OUTSIDE:
            return (
                f"{share:.0%} of the {which} lie on parts of the sky that have no {other}; "
                "give both for the same footprint"
            )
    return None


def _directions(points: np.ndarray) -> np.ndarray:
    points = points[:_DIRECTIONS]
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)


def _share_apart(first: np.ndarray, second: np.ndarray, shift: float) -> float:
    """Return the share of directions that are much farther from `second` than its own gaps."""
    from scipy.spatial import KDTree

    tree = KDTree(second)
    # The tenth neighbour reaches out of a group of galaxies, and past copies of a direction.
    gap = np.quantile(tree.query(second[:_FEWEST_DIRECTIONS], [11])[0], 0.9)
    nearest = tree.query(first[: 2 * _FEWEST_DIRECTIONS], distance_upper_bound=2 * gap + shift)[0]
    return float(np.mean(np.isinf(nearest)))
