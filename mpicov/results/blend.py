"""A model's correction by data, kept as a factor for each of the model's modes."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mpicov.errors import InputError
from mpicov.results import noise

# A mode counts as moved if its variance has changed by this factor.
MOVED = 1.2


@dataclass(frozen=True, eq=False)
class Blend:
    """The blend is T C Tᵀ, for the model C at any α and Q. So it is positive definite with C.

    Attributes
    ----------
    maps : (2, N, N) array
        T, and then the T of the narrower matrix that makes no allowance for the data's noise.
    source : str
        What the model was moved toward, such as "100 regions".
    rescaled : bool
        Whether α or Q has been changed since.
    """

    maps: np.ndarray
    source: str
    rescaled: bool = False

    @classmethod
    def between(cls, model: np.ndarray, blended: np.ndarray, source: str) -> "Blend":
        """Return T = (B C⁻¹)^½ for each of the stack of matrices B in `blended`."""
        used = noise.used_rows(model)
        if (white := noise.whitener(noise.submatrix(model, used))) is None:
            raise InputError("the model is not positive definite, so it cannot carry a blend")
        factors, modes = np.linalg.eigh(white @ noise.submatrix(blended, used) @ white.T)
        roots = modes * np.sqrt(factors)[:, None] @ modes.mT @ white
        maps = [noise.padded(linalg.solve_triangular(white, r, lower=True), used) for r in roots]
        return cls(np.array(maps), source)

    @classmethod
    def none(cls, n_rows: int, source: str) -> "Blend":
        """Return the blend with data that had nothing to add."""
        return cls(np.array([np.eye(n_rows)] * 2), source)

    @property
    def is_model(self) -> bool:
        """Whether the data had nothing to add."""
        return np.array_equal(self.maps[0], np.eye(len(self.maps[0])))

    def applied(self, models: np.ndarray, *, narrow: bool = False) -> np.ndarray:
        """Return the blend of a model, or of each in a stack."""
        blended = self.maps[int(narrow)] @ models @ self.maps[int(narrow)].T
        return (blended + blended.mT) / 2

    def moved_modes(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor on each moved mode's variance, and its correlation with each row.

        The modes that moved most come first.
        """
        used = noise.used_rows(model)
        factors, modes = _eigen(self.applied(model), model)
        errors = np.sqrt(np.where(used, np.diag(model), np.inf))
        moves = np.abs(np.log(factors))
        order = np.argsort(-moves)[: np.sum(moves > np.log(MOVED))]
        correlations = (model[:, used] @ modes[:, order]).T / errors
        peaks = correlations[np.arange(len(order)), np.abs(correlations).argmax(axis=1)]
        return factors[order], correlations * np.sign(peaks)[:, None]

    def widening(self, model: np.ndarray) -> np.ndarray:
        """Return the factor by which the data's noise widens the error of each mode."""
        return np.sqrt(_eigen(self.applied(model), self.applied(model, narrow=True))[0])


def _eigen(matrix: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used = noise.used_rows(metric)
    return linalg.eigh(noise.submatrix(matrix, used), noise.submatrix(metric, used))
