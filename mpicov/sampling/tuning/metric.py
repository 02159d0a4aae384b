"""A first guess at the covariance: the metric in which δ counts noise."""

import numpy as np

from mpicov.estimators.statistics import DEFAULT_Q
from mpicov.sampling.core.sparse import Sparse, dense
from mpicov.sampling.core.sums import Key, Stack, Sums

_N_AXES = 40


def leading_terms(sums: Sums, kinds: np.ndarray) -> np.ndarray:
    """Return the terms with α^n and α^(n − 1), where `kinds` is each row's number of points n."""

    def term(less: int) -> np.ndarray:
        def wanted(key: Key) -> bool:
            return not key.jackknife and len(key.shared) == kinds[key.left.rows[0]] - less

        return sums.matrix(len(kinds), wanted)

    return np.array([term(0), term(1)])


def guess_whitener(terms: np.ndarray, kinds: np.ndarray, n_randoms: int) -> np.ndarray:
    """Return W, where W Wᵀ is about each statistic's precision, given `leading_terms`.

    The covariance of n points goes as (1/n̄ + P)^n. So in a mode where those two terms have the
    ratio x, it is about (1 + x/n)^n times the first. A row without shot noise gets no weight.
    """
    whitener = np.zeros((len(kinds), len(kinds)))
    floor = 1e-3 + min(0.1, 100 / n_randoms)  # weaker modes are not worth chasing
    for n in np.unique(kinds):
        block = np.ix_(kinds == n, kinds == n)
        shot, following = (term[block] for term in terms)
        scale = 1 / np.sqrt(np.where(np.diag(shot) > 0, np.diag(shot), np.inf))
        values, modes = np.linalg.eigh(scale[:, None] * shot * scale)
        whiten = scale[:, None] * modes / np.sqrt(np.maximum(values, floor))
        ratios, modes = np.linalg.eigh(whiten.T @ following @ whiten)
        whitener[block] = whiten @ modes / (1 + np.maximum(ratios, 0) / n) ** (n / 2)
    return whitener


def refine(whitener: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Discount the modes that a noisy estimate of the covariance finds larger than the guess.

    The trees make a few modes up to a hundred times larger, and most of their noise lies there.
    """
    values, modes = np.linalg.eigh(whitener.T @ covariance @ whitener)
    return np.array(whitener @ modes / np.sqrt(np.maximum(values, max(np.median(values), 1))))


def sketch(whitener: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a few random axes A, with ⟨A Aᵀ⟩ = W Wᵀ. Lengths along them are cheap to find."""
    if len(whitener) <= _N_AXES:
        return whitener
    return np.array(whitener @ rng.normal(size=(len(whitener), _N_AXES)) / np.sqrt(_N_AXES))


def squared_lengths(axes: np.ndarray, stack: Stack) -> np.ndarray:
    """Return |v A|² for each vector v."""
    vectors = dense(stack.plain) if isinstance(stack.plain, Sparse) else stack.plain
    own = stack.columns.scale[:, None] * axes[stack.columns.rows]
    return np.array(np.sum((vectors @ own) ** 2, axis=1))


def usual_matrix(sums: Sums, n_rows: int, *, jackknife: bool = False) -> np.ndarray:
    """Return the covariance, or the jackknife's model, at α = 1 and the usual Q."""
    return sums.matrix(n_rows, lambda key: (key.jackknife == jackknife) * DEFAULT_Q**key.q)
