"""A linear map of the data vector, x → M x, carried through every term of a result."""

import hashlib
from dataclasses import replace

import numpy as np
from scipy import sparse

from mpicov.estimators.symmetric import pack, packed_size, unpack
from mpicov.results.result import Result


def with_zero_sums(result: Result) -> Result:
    """Return the result with sums of zero, in the size that its rows and batches call for."""
    size = len(result.powers) * sum(map(packed_size, (len(result.rows), result.n_jackknife_rows)))
    return replace(result, sums=np.zeros((len(result.batches), size)))


def add_mapped(
    target: Result, source: Result, matrix: np.ndarray, weights: np.ndarray | None = None
) -> None:
    """Add M C Mᵀ to the sums of `target`, where C is `source` at its own α, Q and shot noise.

    The terms are rescaled to the target's α and Q, so changing those scales the source's in
    proportion. A target with fewer tracers has one, which takes the powers of all.

    Parameters
    ----------
    matrix : (target rows, source rows) array
    weights : (target samples, source samples) array, optional
        By default each sample goes to its like.
    """
    terms = source.statistics.terms()
    if len(target.tracers) < len(source.tracers):
        terms = [((0,) * len(shared), q) for shared, q in terms]
    places = [target.statistics.terms().index(term) for term in terms]
    # At Q = 0 its terms vanish, but they need their α and shot noise for any later Q.
    q = 1.0 if target.q == 0 else None
    given = source.block_factors(q=q) * source.shot_noise_factors
    wanted = (target.block_factors(q=q) * target.shot_noise_factors)[places]
    scales = np.divide(given, wanted, np.ones_like(given), where=wanted > 0)
    whole = sparse.csr_array(matrix)
    two_point = whole[: target.n_jackknife_rows, : source.n_jackknife_rows]
    for index, totals in enumerate(target.sums):
        sample = source.sums[index] if weights is None else weights[index] @ source.sums
        new, new_jackknife = target.triangles(totals)
        for place, scale, old, jackknife in zip(
            places, scales, *source.triangles(sample), strict=True
        ):
            new[place] += _both_sides(whole, old * scale[source.blocks])
            if target.n_jackknife_rows:
                new_jackknife[place] += _both_sides(two_point, jackknife * scale[0])


def mapped_measurements(result: Result, matrix: np.ndarray) -> dict[str, np.ndarray]:
    """Return `result.measured` for the vector M x, whose 2PCF rows come from the 2PCF alone."""
    measured, is_two_point = dict(result.measured), result.rows["statistic"] == 2
    two_point = matrix[: np.sum(~matrix[:, ~is_two_point].any(axis=1)), is_two_point]
    if "vector" in measured:
        measured["vector"] = matrix @ measured["vector"]
    if "jackknife_covariance" in measured:
        measured["jackknife_covariance"] = (
            two_point @ measured["jackknife_covariance"] @ two_point.T
        )
    if "region_residuals" in measured:
        measured["region_residuals"] = measured["region_residuals"] @ two_point.T
    return measured if len(two_point) else {k: v for k, v in measured.items() if k == "vector"}


def row_keys(rows: np.ndarray) -> list[tuple[float, ...]]:
    """Return hashable forms of row records, which are equal when the rows agree to rounding."""
    table = np.nan_to_num(np.array(rows.tolist(), dtype=float), nan=-1)
    return [tuple(row) for row in table.round(6).tolist()]


def derived_fingerprint(*parts: object) -> str:
    """Return a fingerprint that no job has, so that a derived result is never resumed."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _both_sides(matrix: sparse.csr_array, triangle: np.ndarray) -> np.ndarray:
    return pack(matrix @ (matrix @ unpack(triangle)).T)
