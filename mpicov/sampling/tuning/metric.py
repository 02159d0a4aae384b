"""A first guess at the inverse covariance: the metric in which δ counts noise."""

import numpy as np

from mpicov.estimators.statistics import Statistics
from mpicov.sampling.core.sparse import Sparse, dense
from mpicov.sampling.core.sums import Columns, Stack


def guess_precision(statistics: Statistics, terms: np.ndarray, n_randoms: int) -> np.ndarray:
    """Return a positive definite precision for each statistic, from the two highest powers of α.

    The covariance of n points goes as (1/n̄ + P)^n. So in a mode where those two terms have the
    ratio x, it is about (1 + x/n)^n times the first.
    """
    kinds, degrees = statistics.rows()["statistic"], statistics.powers().sum(axis=1)
    precision = np.zeros((len(kinds), len(kinds)))
    floor = 1e-3 + min(0.1, 100 / n_randoms)  # weaker modes are not worth chasing
    for n in np.unique(kinds):
        block = np.ix_(kinds == n, kinds == n)
        shot, following = (terms[degrees == degree].sum(axis=0)[block] for degree in (n, n - 1))
        scale = 1 / np.sqrt(np.where(np.diag(shot) > 0, np.diag(shot), np.inf))
        values, modes = np.linalg.eigh(scale[:, None] * shot * scale)
        whiten = scale[:, None] * modes / np.sqrt(np.maximum(values, floor))
        ratios, modes = np.linalg.eigh(whiten.T @ following @ whiten)
        whiten = whiten @ modes / (1 + np.maximum(ratios, 0) / n) ** (n / 2)
        precision[block] = whiten @ whiten.T
    return precision


class Metric:
    def __init__(self, precision: np.ndarray) -> None:
        self.precision = precision
        self._matrices: dict[Columns, np.ndarray] = {}

    def matrix(self, columns: Columns) -> np.ndarray:
        """Return the precision in the order and units of a kernel's vectors."""
        if columns not in self._matrices:
            block = self.precision[np.ix_(columns.rows, columns.rows)]
            self._matrices[columns] = columns.scale[:, None] * block * columns.scale
        return self._matrices[columns]

    def squares(self, stack: Stack) -> np.ndarray:
        """Return the squared length of each vector."""
        vectors = dense(stack.plain) if isinstance(stack.plain, Sparse) else stack.plain
        return np.abs(np.einsum("na,na->n", vectors @ self.matrix(stack.columns), vectors))
