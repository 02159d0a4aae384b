"""How much longer a run must be for a positive-definite matrix, and when no length would do."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from mpicov.results import noise

# The samples are pooled into this many, and each is held out in turn.
FOLDS = 5
_SIGN_FLIPS = 5
# The chance that noise alone passes for a fault of the model.
_FALSE_ALARMS = 1e-3
# Clustering adds to the shot noise. A mode with less than this share of it has negative power.
_LEAST_SHARE = 0.25
# Half of all runs are positive definite at the estimated length, and most at this multiple of it.
_MARGIN = 2.0
# While they are lost in the noise, the weakest modes are taken to have these variances: in units
# of the diagonal for the shot noise, which an uncompressed 3PCF needs, and else of the guide.
_WEAKEST_SHOT_NOISE, _WEAKEST_MODE = 0.1, 0.5
_ROUNDING = 1e-13
_OUT_OF_REACH = 1e5 * 3600  # CPU-seconds


@dataclass(frozen=True)
class Shortfall:
    """A run must be `factor` times as long: 1 if it is long enough, infinite if that is no cure.

    `advice` says so in a sentence or two.
    """

    factor: float
    advice: str

    @classmethod
    def longer(cls, factor: float, cpu_seconds: float, *, is_bound: bool = False) -> "Shortfall":
        """Advise a run `factor` times as long as one that took `cpu_seconds`, or at least that."""
        if factor * cpu_seconds > _OUT_OF_REACH:
            return cls(
                np.inf,
                f"No run of a practical length would mend that: it takes over "
                f"{cpu_duration(_OUT_OF_REACH)}. Use wider bins, and check n_galaxies.",
            )
        more = cpu_duration((factor - 1) * cpu_seconds)
        times = f"{'at least' if is_bound else 'about'} {_rounded(factor)} times as long"
        return cls(factor, f"Sample for longer: {times} ({more} more).")

    @classmethod
    def incurable(cls, remedy: str) -> "Shortfall":
        """Advise against sampling on."""
        return cls(np.inf, f"The samples agree on that, so more are unlikely to help. {remedy}")


def cpu_duration(seconds: float) -> str:
    """Return a CPU time to two digits, in a fitting unit."""
    for unit, length in [("hours", 3600), ("minutes", 60)]:
        if seconds >= 2 * length:
            return f"{_rounded(seconds / length)} CPU-{unit}"
    return f"{_rounded(seconds)} CPU-seconds"


def shot_noise_guide(
    shot_noise: np.ndarray, linked: np.ndarray, orders: np.ndarray
) -> np.ndarray | None:
    """Return W such that W C Wᵀ is of order 1, from the two terms of C that converge first.

    A mode of an n-point function has a variance of about (1 + nP)^n times its shot noise, and the
    term with one link of ξ is n times nP. There is no W until the shot noise is positive definite.

    Parameters
    ----------
    shot_noise, linked : (n_samples, N, N) arrays
        Estimates of the terms in αⁿ and αⁿ⁻¹.
    orders : (N,) array
        The n of each row, in rising order.
    """
    if noise.whitener(shot_noise.mean(axis=0)) is None:
        return None
    blocks = [
        _guide(noise.submatrix(shot_noise, orders == n), noise.submatrix(linked, orders == n), n)
        for n in np.unique(orders)
    ]
    return np.asarray(linalg.block_diag(*blocks))


def _guide(shot_noise: np.ndarray, linked: np.ndarray, n_points: int) -> np.ndarray:
    white = _diagonal_whitener(shot_noise)
    folds = _folds(shot_noise, white)
    unresolved = np.linalg.norm(_standard_error(folds)) / np.sqrt(len(white))
    modes, variances = _held_out(folds)
    floor = np.clip(unresolved, _ROUNDING, _WEAKEST_SHOT_NOISE)
    white = modes @ white / np.sqrt(np.maximum(_rising(variances.mean(axis=0)), floor))[:, None]
    modes, variances = _held_out(_folds(linked, white))
    clustering = np.maximum(_rising(variances.mean(axis=0)), 0) / n_points
    return modes @ white / (1 + clustering[:, None]) ** (n_points / 2)


def is_incurable(samples: np.ndarray, shot_noise: np.ndarray) -> bool:
    """Tell whether (n, N, N) estimates agree that their matrix is not positive definite.

    `shot_noise` is the (N, N) matrix without clustering, which clustering can only add to.
    """
    if not np.isfinite(samples).all():
        return True
    variances = np.diagonal(samples, axis1=1, axis2=2)
    if np.any(_upper_limit(variances) <= 0):
        return True
    white, least = noise.whitener(shot_noise), _LEAST_SHARE
    if white is None:
        white, least = _diagonal_whitener(samples), _ROUNDING
    folds = _folds(samples, white)
    return bool(_upper_limit(_in_negative_modes(folds, _held_out(folds)[1])) < least)


def lengthening(samples: np.ndarray, guide: np.ndarray | None = None) -> float:
    """Estimate how many times as long a run must be for its mean to be positive definite.

    In units of each mode's true variance, the noise falls as 1 / √time, and its lowest eigenvalue
    must rise above −1. Those variances are the `guide`'s, unless held-out samples know better.

    Parameters
    ----------
    samples : (n, N, N) array
        Independent estimates, n ≥ 2.
    guide : (N, N) array, optional
        From `shot_noise_guide`. Without it, the noise mixes strong modes into the weakest, and an
        answer above about 10 is a lower bound.
    """
    white = _diagonal_whitener(samples) if guide is None else guide
    modes, variances = _held_out(folds := _folds(samples, white))
    mean = variances.mean(axis=0)
    if guide is None:
        weakest = _in_negative_modes(folds, variances)
        truth = np.maximum(_rising(mean), max(weakest.mean(), _standard_error(weakest), _ROUNDING))
    else:
        low, high = (_rising(mean + sign * _standard_error(variances)) for sign in (-1, 1))
        truth = np.maximum(np.clip(1, low, high), _WEAKEST_MODE)
    return max(2.0, _MARGIN * _noise_depth(samples, modes @ white / np.sqrt(truth)[:, None]))


def _in_negative_modes(folds: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return each fold's mean of the held-out variances, over the modes that seem negative."""
    n_negative = np.sum(np.linalg.eigvalsh(folds.mean(axis=0)) < 0)
    return np.asarray(variances[:, : max(1, n_negative)].mean(axis=1))


def _diagonal_whitener(samples: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.abs(np.diagonal(samples, axis1=1, axis2=2)).mean(axis=0))
    return np.diag(1 / np.where(scale > 0, scale, scale.max() or 1))


def _folds(samples: np.ndarray, white: np.ndarray) -> np.ndarray:
    parts = np.array_split(samples, min(len(samples), FOLDS))
    return np.array([white @ part.mean(axis=0) @ white.T for part in parts])


def _held_out(folds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes of the mean as rows, lowest first, and each fold's variances in such modes.

    The lowest modes owe their eigenvalues to the noise, so a fold is seen in those of the others.
    """
    total, variances = folds.sum(axis=0), []
    for fold in folds:
        modes = np.linalg.eigh(total - fold)[1]
        variances.append(np.einsum("ia,ia->a", modes, fold @ modes))
    return np.linalg.eigh(total)[1].T, np.array(variances)


def _rising(values: np.ndarray) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    return isotonic_regression(values).x


def _noise_depth(samples: np.ndarray, white: np.ndarray) -> float:
    """Return the factor in time that brings the whitened noise's lowest eigenvalue to −1.

    Random signs on the samples' errors give other draws of the mean's noise. One rare, heavy
    sample is set apart, because a longer run dilutes it as 1 / time.
    """
    n, mean = len(samples), samples.mean(axis=0)
    sizes = [np.linalg.norm(white @ (sample - mean) @ white.T) for sample in samples]
    usual = np.ones(n) if n < 4 else 1.0 * (np.arange(n) != np.argmax(sizes))
    count, rng, depths = usual.sum(), np.random.default_rng(0), []
    for _ in range(_SIGN_FLIPS):
        signs = usual * rng.permutation((-1.0) ** np.arange(n))
        weights = (signs - usual * signs.sum() / count) / np.sqrt(n * count)
        depths.append(np.linalg.eigvalsh(white @ np.tensordot(weights, samples, 1) @ white.T)[0])
    lowest = np.linalg.eigvalsh(white @ mean @ white.T)[0]
    return float(max(np.median(depths) ** 2, 1 - lowest))


def _standard_error(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def _upper_limit(values: np.ndarray) -> np.ndarray:
    """Return the highest true mean that Student's t allows, along the first axis."""
    t = special.stdtrit(len(values) - 1, 1 - _FALSE_ALARMS / values[0].size)
    return values.mean(axis=0) + t * _standard_error(values)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
