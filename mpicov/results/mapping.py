"""A linear map of the data vector, x → M x, carried through every term of a result."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from mpicov.estimators.symmetric import pack, packed_size, unpack
from mpicov.results.blend import Blend
from mpicov.results.result import Result

_PAIR_MATRICES = ("jackknife_covariance", "pair_noise")
_RESIDUALS = ("region_residuals", "three_point_residuals")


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


def with_blend(target: Result, parts: Sequence[tuple[Result, np.ndarray]]) -> Result:
    """Give `target`, whose model is Σ M C Mᵀ over the parts (source, M), the blend Σ M B Mᵀ."""
    if not (blends := [source.blend for source, _ in parts if source.blend]):
        return target
    sources = " and ".join(blend.source for blend in blends)
    if all(blend.is_model for blend in blends):
        return replace(target, blend=Blend.none(len(target.rows), sources))
    matrices = np.zeros((2, len(target.rows), len(target.rows)))
    for source, matrix in parts:
        model, blend = source.plain.covariance(), source.blend
        for total, narrow in zip(matrices, (False, True), strict=True):
            total += matrix @ (blend.applied(model, narrow=narrow) if blend else model) @ matrix.T
    blend = Blend.between(target.plain.covariance(), matrices, sources)
    return replace(target, blend=replace(blend, rescaled=any(b.rescaled for b in blends)))


def mapped_measurements(result: Result, matrix: np.ndarray) -> dict[str, np.ndarray]:
    """Return `result.measured` for the vector M x, where M does not mix the statistics."""
    three = result.rows["statistic"] == 3
    n = np.sum(~matrix[:, three].any(axis=1))
    maps = dict.fromkeys((*_PAIR_MATRICES, "region_residuals"), matrix[:n, ~three])
    maps |= {"vector": matrix, "three_point_residuals": matrix[n:, three]}
    measured = {name: value for name, value in result.measured.items() if name not in maps}
    for name, own in maps.items():
        if name in result.measured and len(own):
            mapped = result.measured[name] @ own.T
            measured[name] = own @ mapped if name in _PAIR_MATRICES else mapped
    if not set(_RESIDUALS) & set(measured):
        measured.pop("region_shares", None)
    return measured


def added_measurements(
    combined: Result, results: Sequence[Result], matrices: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """Return `measured` for the vector Σ M x of disjoint regions, as far as all of them have it."""
    parts = [mapped_measurements(r, matrix) for r, matrix in zip(results, matrices, strict=True)]
    held = {name: [part[name] for part in parts] for name in set.intersection(*map(set, parts))}
    if not combined.statistics.n_regions:
        held = {name: held[name] for name in {"vector", "pair_noise", "triangle_q"} & set(held)}
    measured = {k: np.sum(held[k], axis=0) for k in ("vector", *_PAIR_MATRICES) if k in held}
    measured |= {name: np.vstack(held[name]) for name in _RESIDUALS if name in held}
    if "region_shares" in held:
        n, shares = combined.n_jackknife_rows or None, held["region_shares"]
        measured["region_shares"] = np.concatenate(
            [np.diag(matrix)[:n].mean() * w for matrix, w in zip(matrices, shares, strict=True)]
        )
    if "triangle_q" in held:  # the model's imperfection is common to all, and does not average out
        weights = np.array(held["triangle_q"])[:, 1] ** -2
        measured["triangle_q"] = np.average(held["triangle_q"], axis=0, weights=weights)
    return measured


def row_keys(rows: np.ndarray) -> list[tuple[float, ...]]:
    """Return hashable forms of row records, which are equal when the rows agree to rounding."""
    table = np.nan_to_num(np.array(rows.tolist(), dtype=float), nan=-1)
    return [tuple(row) for row in table.round(6).tolist()]


def derived_fingerprint(*parts: object) -> str:
    """Return a fingerprint that no job has, so that a derived result is never resumed."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _both_sides(matrix: sparse.csr_array, triangle: np.ndarray) -> np.ndarray:
    return pack(matrix @ (matrix @ unpack(triangle)).T)
