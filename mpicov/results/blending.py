"""A fitted model, corrected by the data's jackknives, by mocks or by a given matrix."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mpicov.errors import InputError
from mpicov.estimators.binning import with_poles
from mpicov.estimators.symmetric import unpack
from mpicov.results import noise
from mpicov.results.blend import Blend
from mpicov.results.calibration import fit_data, fit_matrix, fit_mocks
from mpicov.results.mocks import checked_matrix, screened
from mpicov.results.result import Result
from mpicov.results.shrinkage import Fold, Shrinkage

FEWEST = 10  # mocks or regions

_FOLDS = 10
# The terms that carry Q show where the model is doubtful, even if the fit has found Q = 0.
_LEAST_Q = 0.3
# The prior's width for the factor on each term, and for those on the rows of the whole model and
# of its doubtful terms. The rows' factors are smooth over this range in ln r.
_TERM_WIDTH, _ROW_WIDTH, _DOUBTFUL_ROW_WIDTH, _SMOOTHNESS = 0.3, 0.03, 0.0, 1.0
_MOST_ROW_FACTORS = 24
# Triangles that cross a region's face bias the jackknife, which has no model for the 3PCF.
_LONGEST_SIDE = 0.25  # of a region's width


def blend(
    result: Result,
    mocks: np.ndarray | None = None,
    *,
    matrix: np.ndarray | None = None,
    n_mocks: int | None = None,
    fit: bool = True,
) -> Result:
    """Move the model toward data, in those modes and as far as held-out data support.

    Parameters
    ----------
    mocks : (n_mocks, N) array, optional
        Measurements in the result's row order. By default the data are its own jackknives.
    matrix : (N, N) array, optional
        In place of `mocks`: the sample covariance of `n_mocks`. Without that number, its noise
        is taken from the modes in which the model is surest.
    fit : bool
        Fit α and Q first. Otherwise they stay the result's.

    Returns
    -------
    A result whose covariance is the blend, and whose `plain` is the model.
    """
    result = result.plain
    if matrix is not None:
        if mocks is not None:
            raise InputError("blend with either mocks or a matrix, not both")
        matrix = checked_matrix(matrix, len(result.rows), "the given covariance", n_mocks)
        result = fit_matrix(result, matrix, n_mocks=n_mocks).applied(result) if fit else result
        modes = _Modes(result, result.used_rows)
        sample = modes.white @ noise.submatrix(matrix, modes.rows) @ modes.white.T
        n = n_mocks or _apparent_mocks(sample)
        source = f"a matrix {'of' if n_mocks else 'as noisy as'} {_enough(n, 'mocks')}"
        return modes.blended(_wishart_folds(sample, n - 1), source)
    if mocks is not None:
        result = fit_mocks(result, mocks).applied(result) if fit else result
        vectors, rows, kind = screened(result, mocks)[0], result.used_rows, "mocks"
        shares = np.ones(len(vectors))
    else:
        if "region_shares" not in result.measured:
            raise InputError(
                "the result holds no jackknife regions of the data: blend with mocks or a matrix, "
                "or run its job with [jackknife], and `data` or pair counts with regions"
            )
        result = fit_data(result).applied(result) if fit else result
        (vectors, shares, rows), kind = _regions_as_mocks(result), "regions"
    source, modes = _enough(len(vectors), kind), _Modes(result, rows)
    if not np.array_equal(rows, result.used_rows):
        source += f" in {rows.sum()} of the rows"
    return modes.blended(_folds(vectors[:, rows] @ modes.white.T, shares), source)


class _Modes:
    """The basis of some rows in which the model is I, and its doubtful terms are diagonal."""

    def __init__(self, result: Result, rows: np.ndarray) -> None:
        self.result, self.rows, self.model = result, rows, result.covariance()
        if (white := noise.whitener(noise.submatrix(self.model, result.used_rows))) is None:
            advice = result.shortfall.advice
            raise InputError(f"the model is not positive definite, so it has no blend. {advice}")
        white = noise.whitener(noise.submatrix(self.model, rows))
        assert white is not None
        factors = result.block_factors(q=None if result.q is None else max(result.q, _LEAST_Q))
        terms = noise.submatrix(unpack(result.packed_terms()[0] * factors[:, result.blocks]), rows)
        terms = white @ terms @ white.T
        # The Gaussian model lacks terms that are shaped much like its own with most links.
        doubtful = result.powers.sum(axis=1) < 2 if result.q is None else result.q_powers > 0
        values, vectors = np.linalg.eigh(terms[doubtful])
        doubts, modes = np.linalg.eigh(np.sum(vectors * np.abs(values)[:, None] @ vectors.mT, 0))
        self.doubts, self.white = np.maximum(doubts, 1e-9), modes.T @ white
        self.terms, self.doubtful = modes.T @ terms @ modes, doubtful

    def blended(self, folds: list[Fold], source: str) -> Result:
        """Return the result with its blend. The other rows follow by the model's regression."""
        loadings = self.model[:, self.rows] @ self.white.T
        moved = Shrinkage(folds, self.doubts, self._shapes(loadings[self.rows])).matrices()
        if moved is None:
            return replace(self.result, blend=Blend.none(len(self.model), source))
        matrices = self.model + loadings @ (moved - np.eye(len(self.white))) @ loadings.T
        return replace(self.result, blend=Blend.between(self.model, matrices, source))

    def _shapes(self, unwhite: np.ndarray) -> np.ndarray:
        """Return the changes from a factor on each term, and from smooth factors on the rows."""
        maps = self.white * _smooth_factors(self.result.rows[self.rows])[:, None] @ unwhite
        parts = [_ROW_WIDTH * maps, _DOUBTFUL_ROW_WIDTH * maps @ self.terms[self.doubtful].sum(0)]
        return np.concatenate([_TERM_WIDTH * self.terms, *(part + part.mT for part in parts)])


def _smooth_factors(rows: np.ndarray) -> np.ndarray:
    """Return the leading (n, N) modes of a unit Gaussian process along each multipole's scales."""
    kinds = with_poles(rows)[["statistic", "first", "second", "ell", "ell2", "L"]]
    cosines = np.nan_to_num(rows["cos_low"] + rows["cos_high"])
    sides = [np.log(np.nan_to_num(rows[f"{s}_low"] + rows[f"{s}_high"], nan=1)) for s in "rs"]
    squares = sum((x[:, None] - x) ** 2 for x in (cosines, *(s / _SMOOTHNESS for s in sides)))
    values, modes = np.linalg.eigh((kinds[:, None] == kinds) * np.exp(-squares / 2))
    return (modes * np.sqrt(values.clip(0))).T[-_MOST_ROW_FACTORS:]


def _regions_as_mocks(result: Result) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return vectors whose variances are `shares` times the covariance, and the rows they cover.

    The 2PCF's are mapped from the model's jackknife covariance to its true one.
    """
    measured, three = result.measured, result.rows["statistic"] == 3
    shares, rows = measured["region_shares"], np.zeros(len(three), bool)
    vectors = np.zeros((len(shares), len(rows)))
    if "region_residuals" in measured:
        jackknife = noise.padded(result.jackknife_covariance(), ~three)
        # A bin that lies wholly in one region has no jackknife scatter.
        rows = result.used_rows & (np.diag(jackknife) != 0)
        if noise.whitener(jackknife := noise.submatrix(jackknife, rows)) is None:
            advice = result.shortfall_in(rows[~three], jackknife=True).advice
            raise InputError(f"the jackknife's model is not positive definite. {advice}")
        to_true = Blend.between(jackknife, noise.submatrix(result.covariance(), rows)[None], "")
        vectors[:, rows] = measured["region_residuals"][:, rows[~three]] @ to_true.maps[0].T
    if "three_point_residuals" in measured:
        longest = np.fmax(result.rows["r_high"], result.rows["s_high"])
        limit = _LONGEST_SIDE * np.nanmin(result.survey.get("region_width", np.inf))
        vectors[:, three] = measured["three_point_residuals"]
        rows = rows | (three & result.used_rows & (longest <= limit))
        if not rows.any():
            raise InputError(
                f"these regions can correct triangles with sides up to {limit:.3g} Mpc/h, and the "
                "result has none: use fewer regions, or mocks"
            )
    filled = shares > 0
    return vectors[filled] * np.sqrt(1 - shares @ shares), shares[filled], rows


def _folds(vectors: np.ndarray, shares: np.ndarray) -> list[Fold]:
    """Take from each vector its share of the earlier ones' sum, which leaves them independent."""
    sums, before = np.cumsum(vectors, axis=0)[:-1], np.cumsum(shares)[:-1]
    ratios, unit = (shares[1:] / before)[:, None], shares @ shares / shares.sum()
    contrasts = (vectors[1:] - ratios * sums) / np.sqrt((1 + ratios) * unit)
    n = min(_FOLDS, len(contrasts))
    return [Fold(contrasts[k::n], shares[1:][k::n].sum() / unit) for k in range(n)]


def _wishart_folds(sample: np.ndarray, freedom: int) -> list[Fold]:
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


def _apparent_mocks(sample: np.ndarray) -> int:
    """Count the mocks whose noise equals the correlations in the surer half of the modes."""
    sure = sample[: max(len(sample) // 2, 2), : max(len(sample) // 2, 2)]
    above = np.triu_indices(len(sure), 1)
    squares = np.sum(sure[above] ** 2) / np.sum(np.outer(np.diag(sure), np.diag(sure))[above])
    if not np.isfinite(squares):
        raise InputError("the noise of the given covariance is unknown: give the number of mocks")
    return 1 + round(1 / max(squares, 1e-6))


def _enough(n: int, kind: str) -> str:
    if n < FEWEST:
        raise InputError(f"a blend needs at least {FEWEST} {kind}, not {n}")
    return f"{n} {kind}"
