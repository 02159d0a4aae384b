"""Moving a model toward a sample covariance S, as far as held-out data support.

Everything is in a basis where the model is I, and mode i has the doubt z_i. There are two steps:

1. Add to I the mix of a few smooth `shapes` that fits S, under a Gaussian prior.
2. Whiten by that, and take I − A² + A S A, with A² = diag(x / (1 + x)) and x = c ν z^p.

Both keep the matrix positive definite. A is averaged over c and p, and the prior over its width,
with the likelihood of the held-out folds as the weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mpicov.results import noise

_POWERS = (0.5, 1.25, 2.0)
_STRENGTHS = (3e-4, 2e-3, 0.01, 0.04, 0.15, 0.6)
_WIDTHS = (0.3, 1.0)
# The held-out ln L must gain this much, or the model stays as it is.
_LEAST_GAIN = 1.0
# Below this, an eigenvalue of the first step nears 0 as an exponential.
_FLOOR = 0.5


class Fold(NamedTuple):
    """Vectors y with ⟨Σ y yᵀ⟩ = `freedom` × the covariance, independent of the other folds'."""

    vectors: np.ndarray
    freedom: float


class Setting(NamedTuple):
    """How far to move: x / ν for each mode, and the width of the shapes' prior."""

    trust: np.ndarray
    width: float


@dataclass(frozen=True)
class Shrinkage:
    """The data's `folds`, the (N,) `doubts`, and the (n, N, N) `shapes` at their prior size."""

    folds: list[Fold]
    doubts: np.ndarray
    shapes: np.ndarray

    def matrices(self) -> np.ndarray | None:
        """Return the blend and the matrix whose inverse is its precision; None if nothing moves."""
        settings = [
            Setting(c * self.doubts**p, width)
            for p, c, width in product(_POWERS, _STRENGTHS, _WIDTHS)
        ]
        gains = np.array([self._gain(setting) for setting in settings])
        if gains.max() < _LEAST_GAIN:
            return None
        weights, (trusts, widths) = special.softmax(gains), zip(*settings, strict=True)
        setting = Setting(np.exp(weights @ np.log(trusts)), float(weights @ widths))
        (blend,) = self._blends(setting, [None])
        return np.array([blend, self._wider(blend, setting)])

    @cached_property
    def _sums(self) -> tuple[np.ndarray, float]:
        vectors = np.vstack([fold.vectors for fold in self.folds])
        return vectors.T @ vectors, sum(fold.freedom for fold in self.folds)

    def _blends(self, setting: Setting, left_out: list[Fold] | list[None]) -> Iterator[np.ndarray]:
        """Yield the blend that is learned without each of these folds."""
        (total, freedom), identity = self._sums, np.eye(len(self.doubts))
        a = np.sqrt((1 - 1 / (1 + freedom * setting.trust)) * (1 - 1 / freedom))
        moved = np.outer(a, a)
        # What the second step will follow anyway weighs little in the first.
        shapes = self.shapes.reshape(len(self.shapes), -1)
        weighted = shapes * (freedom / 2 * (1 - moved)).ravel()
        normal = weighted @ shapes.T + np.eye(len(shapes)) / setting.width**2
        for fold in left_out:
            vectors, lost = fold or (identity[:0], 0)
            sample = (total - vectors.T @ vectors) / (freedom - lost)
            mix = np.linalg.solve(normal, weighted @ (sample - identity).ravel())
            values, modes = np.linalg.eigh(identity + np.tensordot(mix, self.shapes, 1))
            floored = np.maximum(values, _FLOOR) * np.exp(np.clip(values / _FLOOR - 1, -3, 0))
            root, white = (modes * floored**power @ modes.T for power in (0.5, -0.5))
            yield root @ (identity + moved * (white @ sample @ white - identity)) @ root

    def _gain(self, setting: Setting) -> float:
        """Return the held-out ln L, less the model's."""
        total = np.trace(self._sums[0])
        for fold, blend in zip(self.folds, self._blends(setting, self.folds), strict=True):
            if (white := noise.whitener(blend)) is None:
                return -np.inf
            total -= _chi2(white, fold) - 2 * fold.freedom * np.log(np.diag(white)).sum()
        return float(total / 2)

    def _wider(self, blend: np.ndarray, setting: Setting) -> np.ndarray:
        """Widen the blend where the folds' blends scatter, until the held-out χ² per row is 1."""
        lower = np.linalg.cholesky(blend)
        scatter, chi2 = np.zeros_like(blend), 0.0
        for fold, other in zip(self.folds, self._blends(setting, self.folds), strict=True):
            shift = linalg.solve_triangular(lower, other - blend, lower=True)
            scatter += shift.T @ shift
            chi2 += np.vdot(np.linalg.solve(other, fold.vectors.T), fold.vectors.T)
        chi2 /= self._sums[1] * len(blend)
        spread = linalg.eigh(scatter, blend, eigvals_only=True).clip(0)
        sizes = np.append(0, np.geomspace(1e-3, 10, 100)) / max(spread.mean(), 1e-300)
        reached = 1 / np.mean(1 / (1 + np.outer(sizes, spread)), axis=1)
        return blend + np.interp(chi2, reached, sizes) * scatter


def _chi2(white: np.ndarray, fold: Fold) -> float:
    return float(np.sum((fold.vectors @ white.T) ** 2))
