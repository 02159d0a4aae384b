"""A fitted model, corrected by the data's jackknives, by mocks or by a given matrix."""

from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import with_poles
from mpicov.estimators.symmetric import unpack
from mpicov.results import noise
from mpicov.results.blend import Blend
from mpicov.results.calibration import Calibration, fit_data, fit_matrix, fit_mocks
from mpicov.results.folds import Fold, contrast_folds, wishart_folds, without_near_copies
from mpicov.results.mocks import checked_matrix, screened
from mpicov.results.result import Result
from mpicov.results.shrinkage import Shrinkage
from mpicov.results.variances import own_mean

FEWEST = 10  # mocks or regions

# The terms that carry Q show where the model is doubtful, even if the fit has found Q = 0.
_LEAST_Q = 0.3
# The priors' widths for the factor on each term, and for those on bands of scale and amplitudes.
_WIDTHS = ((0.3, 0.0), (0.15, 0.5))
_MOST_BANDS = 40
# Triangles that cross a region's face bias the jackknife, which has no model for the 3PCF.
_LONGEST_SIDE = 0.25  # of a region's width


def blend(
    result: Result,
    mocks: np.ndarray | None = None,
    *,
    matrix: np.ndarray | None = None,
    n_mocks: int | None = None,
    shared_randoms: bool = False,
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
    shared_randoms : bool
        The mocks were all measured with the same randoms, and so lack the noise of RR.
    fit : bool
        Fit α and Q first. Otherwise they stay the result's.

    Returns
    -------
    A result whose covariance is the blend, and whose `plain` is the model.
    """
    if mocks is not None and matrix is not None:
        raise InputError("blend with either mocks or a matrix, not both")
    if matrix is not None:
        values = fit_matrix(result, matrix, n_mocks=n_mocks) if fit else Calibration()
        return _with_matrix(values.applied(result), matrix, n_mocks)
    if mocks is not None:
        values = fit_mocks(result, mocks, shared_randoms=shared_randoms) if fit else Calibration()
        return _with_mocks(values.applied(result), mocks, shared_randoms)
    return _with_regions((fit_data(result) if fit else Calibration()).applied(result))


def _with_matrix(result: Result, matrix: np.ndarray, n_mocks: int | None) -> Result:
    matrix = checked_matrix(matrix, len(result.rows), "the given covariance", n_mocks)
    modes = _Modes(result, result.used_rows)
    sample = modes.white @ noise.submatrix(matrix, modes.rows) @ modes.white.T
    n = n_mocks or _apparent_mocks(sample)
    source = f"a matrix {'of' if n_mocks else 'as noisy as'} {_enough(n, 'mocks')}"
    return modes.blended(wishart_folds(sample, n - 1), source, own_mean(result))


def _with_mocks(result: Result, mocks: np.ndarray, shared_randoms: bool) -> Result:
    vectors, modes = screened(result, mocks)[0], _Modes(result, result.used_rows, shared_randoms)
    kept = without_near_copies(vectors[:, modes.rows] @ modes.white.T)
    source = _enough(len(kept), "mocks")
    if copies := len(vectors) - len(kept):
        source += f" (and not {copies} more that nearly repeat them)"
    return modes.blended(contrast_folds(kept, np.ones(len(kept))), source, vectors.mean(axis=0))


def _with_regions(result: Result) -> Result:
    if "region_shares" not in result.measured:
        raise InputError(
            "the result holds no jackknife regions of the data: blend with mocks or a matrix, "
            "or run its job with [jackknife], and `data` or pair counts with regions"
        )
    vectors, shares, rows = _regions_as_mocks(result)
    source, modes = _enough(len(shares), "regions"), _Modes(result, rows)
    if not np.array_equal(rows, result.used_rows):
        source += f" in {rows.sum()} of the rows"
    folds = contrast_folds(vectors[:, rows] @ modes.white.T, shares)
    return modes.blended(folds, source, own_mean(result))


class _Modes:
    """The basis of some rows in which the model is I, and its doubtful terms are diagonal."""

    def __init__(self, result: Result, rows: np.ndarray, shared_randoms: bool = False) -> None:
        self.result, self.rows, result = result, rows, result._as_mocks(shared_randoms)
        self.model = result.covariance()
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
        self.terms = modes.T @ terms @ modes

    def blended(self, folds: list[Fold], source: str, mean: np.ndarray) -> Result:
        """Return the result with its blend. The other rows follow by the model's regression."""
        loadings = self.model[:, self.rows] @ self.white.T
        units = np.vstack([self._bands(loadings[self.rows]), self._amplitudes(mean)])
        shapes = np.concatenate([self.terms, units[:, :, None] * units[:, None]])
        priors = [np.repeat(widths, [len(self.terms), len(units)]) ** 2 for widths in _WIDTHS]
        if (moved := Shrinkage(folds, self.doubts, shapes, priors).matrices()) is None:
            return replace(self.result, blend=Blend.none(len(self.model), source))
        own = self.result.covariance()
        matrices = own + loadings @ (moved - np.eye(len(self.white))) @ loadings.T
        return replace(self.result, blend=Blend.between(own, matrices, source))

    def _bands(self, loadings: np.ndarray) -> np.ndarray:
        """Return the modes that each multipole's mean over an octave of scales measures.

        Their lengths grow with their doubt. The scale of a triangle is its shorter side.
        """
        rows = with_poles(self.result.rows[self.rows])
        scales = np.fmin(rows["r_high"], np.where(rows["statistic"] == 3, rows["s_high"], np.nan))
        keys = [rows[name] for name in ("statistic", "first", "second", "ell", "ell2", "L")]
        octaves = np.floor(np.log2(scales / scales.min()) + 1e-6)
        bands = np.unique(np.column_stack([*keys, octaves]), axis=0, return_inverse=True)[1].ravel()
        units = _unit((bands == np.unique(bands)[:, None]) @ _unit(loadings))
        doubts = units**2 @ self.doubts
        return (units * doubts[:, None] ** 0.25)[np.argsort(doubts)[-_MOST_BANDS:]]

    def _amplitudes(self, mean: np.ndarray) -> np.ndarray:
        """Return the modes in which each statistic's signal rises and falls as a whole."""
        own = self.result.rows["statistic"] == np.array([[2], [3]])
        return np.sqrt(2) * _unit((own * mean)[:, self.rows] @ self.white.T)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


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


def _apparent_mocks(sample: np.ndarray) -> int:
    """Count the mocks by the rank, or else by the correlations in the surer half of the modes."""
    values, half = np.linalg.eigvalsh(sample), max(len(sample) // 2, 2)
    if (rank := int(np.sum(values > 1e-3 * values.mean()))) < len(sample):
        return rank + 1
    if rank < 2:
        raise InputError("the noise of the given covariance is unknown: give the number of mocks")
    errors = np.sqrt(np.diag(sample))
    correlations = (sample / np.outer(errors, errors))[np.triu_indices(half, 1)]
    return 1 + max(rank, round(1 / max(np.mean(correlations**2), 1e-6)))


def _enough(n: int, kind: str) -> str:
    if n < FEWEST:
        raise InputError(f"a blend needs at least {FEWEST} {kind}, not {n}")
    return f"{n} {kind}"
