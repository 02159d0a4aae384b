"""Mocks, regions or a sample covariance, as independent folds for cross-validation."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from mpicov.errors import InputError

_FOLDS = 10
# Two mocks are near copies if they are this much closer than other pairs.
_COPY_SIGMAS = 6.0
_TOO_MANY_TO_MISLEAD = 3000


class Fold(NamedTuple):
    """Vectors y with ⟨Σ y yᵀ⟩ = `freedom` × the covariance, independent of the other folds'."""

    vectors: np.ndarray
    freedom: float


def without_near_copies(vectors: np.ndarray) -> np.ndarray:
    """Drop each whitened mock that is much like an earlier one, as when they share a simulation.

    Held out, it would vouch for the other's noise.
    """
    if len(vectors) > _TOO_MANY_TO_MISLEAD:
        return vectors
    # The cube root of a squared distance is nearly Gaussian, like that of χ².
    roots = np.cbrt(pdist(vectors / np.maximum(vectors.std(axis=0), 1e-300), "sqeuclidean"))
    roots /= np.median(roots)
    spread = max(1.48 * np.median(np.abs(roots - 1)), np.sqrt(2 / 9 / vectors.shape[1]))
    return vectors[~np.tril(squareform(roots < 1 - _COPY_SIGMAS * spread)).any(axis=1)]


def contrast_folds(vectors: np.ndarray, shares: np.ndarray) -> list[Fold]:
    """Fold vectors whose means and variances are in proportion to their `shares`.

    Each loses its share of the earlier ones' sum, which leaves them independent, with no mean.
    """
    sums, before = np.cumsum(vectors, axis=0)[:-1], np.cumsum(shares)[:-1]
    ratios, unit = (shares[1:] / before)[:, None], shares @ shares / shares.sum()
    contrasts = (vectors[1:] - ratios * sums) / np.sqrt((1 + ratios) * unit)
    n = min(_FOLDS, len(contrasts))
    return [Fold(contrasts[k::n], shares[1:][k::n].sum() / unit) for k in range(n)]


def wishart_folds(sample: np.ndarray, freedom: int) -> list[Fold]:
    """Draw folds that Gaussian mocks could have had, given that their covariance is `sample`."""
    values, modes = np.linalg.eigh(sample)
    if values[0] < -1e-3 * values[-1]:
        raise InputError("the given covariance has negative eigenvalues, so it cannot be blended")
    rank, rng, pieces = min(freedom, len(sample)), np.random.default_rng(0), []
    sizes = np.diff(np.linspace(0, freedom, min(_FOLDS, freedom) + 1).round().astype(int))
    for size in sizes:  # Bartlett's factor, which has the products of so many unit vectors
        n = min(size, rank)
        diagonal = np.sqrt(rng.chisquare(size - np.arange(n)))[:, None] * np.eye(n, rank)
        pieces.append(np.triu(rng.normal(size=(n, rank)), 1) + diagonal)
    root = (modes * np.sqrt(freedom * values.clip(0))).T[-rank:]
    vectors = linalg.polar(np.vstack(pieces))[0] @ root
    parts = np.split(vectors, np.cumsum([len(piece) for piece in pieces])[:-1])
    return [Fold(part, size) for part, size in zip(parts, sizes, strict=True)]
