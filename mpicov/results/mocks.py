"""Checks on the mocks, or the matrix, that a result is set against."""

from collections.abc import Iterator

import numpy as np

from mpicov.errors import InputError
from mpicov.results import noise
from mpicov.results.result import Result

# The cube root of χ² is nearly Gaussian. Real mocks have longer tails, so the limit is far out.
_OUTLIER_SIGMAS = 6.0
_FEWEST_FOR_OUTLIERS = 5
# Another order of the rows must lower χ² to this share, and by this much in −2 ln L.
_BETTER_CHI2, _BETTER_LIKELIHOOD = 0.8, 25.0
_LISTED = 8


def screened(result: Result, vectors: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the distinct ones of (n_mocks, N) measurements, and warnings about them."""
    vectors = _checked_vectors(vectors, len(result.rows))
    _, first, inverse = np.unique(vectors, axis=0, return_index=True, return_inverse=True)
    originals, kept, cautions = first[inverse.ravel()], np.sort(first), []
    if len(kept) < 2:
        raise InputError(f"all {len(vectors)} mocks are the same, so they have no covariance")
    if len(copies := np.flatnonzero(originals != np.arange(len(vectors)))):
        pairs = [f"{copy + 1} = {originals[copy] + 1}" for copy in copies]
        cautions.append(
            f"Only {len(kept)} of the {len(vectors)} mocks are distinct, and duplicates count "
            f"once: mock {_listed(pairs)}, counted from 1."
        )
    vectors = vectors[kept]
    cautions += order_cautions(result, sample_covariance(vectors), len(vectors))
    return vectors, [*cautions, *_outlier_cautions(result, vectors, kept + 1)]


def sample_covariance(vectors: np.ndarray) -> np.ndarray:
    """Return the unbiased covariance of (n_mocks, N) measurements."""
    return np.atleast_2d(np.cov(vectors, rowvar=False))


def checked_matrix(
    matrix: np.ndarray, n_rows: int, name: str, n_mocks: int | None = None
) -> np.ndarray:
    """Refuse what cannot be a covariance of `n_rows` rows, from `n_mocks` if they are given."""
    matrix = np.asarray(matrix, dtype=float)
    if n_mocks is not None:
        _require_two(n_mocks)
    if matrix.shape != (n_rows, n_rows):
        raise InputError(f"{name} has shape {matrix.shape}, not ({n_rows}, {n_rows})")
    for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
        raise InputError(f"{name} is not finite in row {row + 1}, column {column + 1}")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-3 * np.outer(scale, scale)):
        raise InputError(f"{name} is not symmetric")
    return (matrix + matrix.T) / 2


def order_cautions(result: Result, covariance: np.ndarray, n_mocks: int | None) -> list[str]:
    """Warn if a covariance fits the result far better when its rows are in another usual order."""
    if (white := _whitener(result)) is None:
        return []
    precision = noise.padded(white.T @ white, result.used_rows)
    given = float(np.vdot(precision, covariance))
    others = {
        name: float(np.vdot(precision[np.ix_(order, order)], covariance))
        for name, order in _other_orders(result.rows)
    }
    name = min(others, key=others.__getitem__)
    if not 0 < others[name] < _BETTER_CHI2 * given:
        return []
    if n_mocks and (n_mocks - 1) * len(white) * np.log(given / others[name]) < _BETTER_LIKELIHOOD:
        return []
    return [
        f"The rows seem to be in another order: chi^2 is {given / others[name]:.2g} times lower if "
        f"they have {name}. `mpicov info --rows` lists the order that is expected."
    ]


def _other_orders(rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each order's name, and which of our rows stands at each of its places."""
    statistic, pair = rows["statistic"], (rows["second"], rows["first"])
    radial = (np.where(statistic == 3, rows["s_low"], 0), rows["r_low"])
    yield "r outermost, and ell or the angular bin fastest", np.lexsort((*radial, *pair, statistic))
    yield "r outermost, even before the tracers", np.lexsort((*pair, *radial, statistic))
    yield "the 3PCF first", np.argsort(-statistic, kind="stable")
    yield "the auto-correlations first", np.argsort(pair[0] != pair[1], kind="stable")
    yield "the tracers in reverse", np.lexsort((-pair[1], -pair[0]))


def _outlier_cautions(result: Result, vectors: np.ndarray, numbers: np.ndarray) -> list[str]:
    if len(vectors) < _FEWEST_FOR_OUTLIERS or (white := _whitener(result)) is None:
        return []
    residuals = (vectors - np.median(vectors, axis=0))[:, result.used_rows] @ white.T
    chi2 = np.sum(residuals**2, axis=1)
    roots, typical = np.cbrt(chi2), np.median(chi2)
    middle = np.median(roots)
    spread = max(1.48 * np.median(np.abs(roots - middle)), middle * np.sqrt(2 / 9 / len(white)))
    outliers = np.flatnonzero(roots - middle > _OUTLIER_SIGMAS * spread)
    if not (len(outliers) and typical):
        return []
    return [
        f"Outliers among the mocks, counted from 1: {_listed(list(map(str, numbers[outliers])))}. "
        f"Their chi^2 is up to {chi2.max() / typical:.3g} times the median, and they inflate the "
        "covariance. Check those files, or leave them out."
    ]


def _whitener(result: Result) -> np.ndarray | None:
    return noise.whitener(noise.submatrix(result.covariance(), result.used_rows))


def _checked_vectors(vectors: np.ndarray, n_rows: int) -> np.ndarray:
    vectors = np.asarray(vectors, dtype=float)
    if vectors.ndim != 2 or vectors.shape[1] != n_rows:
        raise InputError(f"the mocks have shape {vectors.shape}, not (n_mocks, {n_rows})")
    _require_two(len(vectors))
    for mock, row in np.argwhere(~np.isfinite(vectors))[:1]:
        raise InputError(f"mock {mock + 1} is not finite in row {row + 1}")
    return vectors


def _require_two(n_mocks: int) -> None:
    if n_mocks < 2:
        raise InputError(f"a sample covariance needs at least two mocks, not {n_mocks}")


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
