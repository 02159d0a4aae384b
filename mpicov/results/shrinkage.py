"""Moving a model toward a sample covariance S, as far as held-out data support.

Everything is in a basis where the model is I, and mode i has the doubt z_i. There are two steps:

1. Add to I the mix of a few smooth `shapes` that fits S, under a Gaussian prior.
2. Whiten by that, and take I − A² + A S A, with A² = diag(x / (1 + x)) and x = c ν z^p.

Both keep the matrix positive definite. The blend is their mean over c, p and a few priors,
weighted by the likelihood of the held-out folds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from mpicov.results import noise
from mpicov.results.folds import Fold

# The values of c for each power p.
_STRENGTHS = {
    0.5: (1e-3, 0.01, 0.1),
    1: (3e-3, 0.01, 0.03, 0.1, 1),
    2: (1e-4, 0.01, 0.03, 0.1, 0.3),
}
# The held-out ln L must gain the first, or the model stays. The second is too far from the best.
_LEAST_GAIN, _NEGLIGIBLE = 2.0, 8.0
# Below this, an eigenvalue of the first step nears 0 as an exponential.
_FLOOR = 0.5


class Setting(NamedTuple):
    """How far to move: x / ν for each mode, and the prior's variance for each shape."""

    trust: np.ndarray
    prior: np.ndarray


@dataclass(frozen=True)
class Shrinkage:
    """The data's `folds`, the (N,) `doubts`, the (n, N, N) `shapes`, and some (n,) `priors`."""

    folds: list[Fold]
    doubts: np.ndarray
    shapes: np.ndarray
    priors: list[np.ndarray]

    def matrices(self) -> np.ndarray | None:
        """Return the blend with and without the allowance for noise; None if nothing moves."""
        settings = [
            Setting(c * self.doubts**p, prior)
            for p, strengths in _STRENGTHS.items()
            for c, prior in product(strengths, self.priors)
        ]
        gains = np.array([self._gain(setting) for setting in settings])
        if gains.max() < _LEAST_GAIN:
            return None
        # Each datum has served twice, to learn and to judge, so the weight is the root of L.
        weights = special.softmax(np.where(gains > gains.max() - _NEGLIGIBLE, gains / 2, -np.inf))
        mean = np.zeros((1 + len(self.folds), *self.shapes.shape[1:]))
        for index in np.flatnonzero(weights):
            mean += weights[index] * np.array([*self._blends(settings[index], [None, *self.folds])])
        return self._with_noise(mean[0], mean[1:])

    @cached_property
    def _sums(self) -> tuple[np.ndarray, float]:
        vectors = np.vstack([fold.vectors for fold in self.folds])
        return vectors.T @ vectors, sum(fold.freedom for fold in self.folds)

    def _blends(self, setting: Setting, left_out: Sequence[Fold | None]) -> Iterator[np.ndarray]:
        """Yield the blend that is learned without each of these folds."""
        (total, freedom), identity = self._sums, np.eye(len(self.doubts))
        a = np.sqrt((1 - 1 / (1 + freedom * setting.trust)) * (1 - 1 / freedom))
        moved = np.outer(a, a)
        # What the second step will follow anyway weighs little in the first.
        shapes = self.shapes.reshape(len(self.shapes), -1)
        weighted = shapes * (freedom / 2 * (1 - moved)).ravel()
        normal = weighted @ shapes.T + np.diag(1 / np.maximum(setting.prior, 1e-12))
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
            total -= np.sum((fold.vectors @ white.T) ** 2)
            total += 2 * fold.freedom * np.log(np.diag(white)).sum()
        return float(total / 2)

    def _with_noise(self, blend: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return B + ⟨ΔB B⁻¹ ΔB⟩ and B, given the blends without each fold.

        Noise ΔB biases B⁻¹ by just that much. Both are scaled to a held-out χ² per row of 1.
        """
        n, shifts = len(others), others - others.mean(axis=0)
        spread = np.sum(shifts @ np.linalg.inv(blend) @ shifts, axis=0)
        chi2 = sum(
            np.vdot(np.linalg.solve(other + spread, vectors.T), vectors.T)
            for other, (vectors, _) in zip(others, self.folds, strict=True)
        )
        return np.array([blend + (n - 1) / n * spread, blend]) * chi2 / (self._sums[1] * len(blend))
