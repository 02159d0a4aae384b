"""How much longer a run must be for a positive-definite matrix, and when no length would do."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mpicov.results import noise

_FOLDS = 5
_SIGN_FLIPS = 5
# The chance that noise alone passes for a fault of the model.
_FALSE_ALARMS = 1e-3
# Clustering adds to the shot noise. A mode with less than this share of it has negative power.
_LEAST_SHARE = 0.25
# Half of all runs are positive definite at the estimated length, and most at this multiple of it.
_MARGIN = 1.5
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Shortfall:
    """A run must be `factor` times as long: 1 if it is long enough, infinite if that is no cure.

    `advice` says so in a sentence or two.
    """

    factor: float
    advice: str

    @classmethod
    def longer(cls, factor: float, cpu_seconds: float) -> "Shortfall":
        """Advise a run `factor` times as long as one that took `cpu_seconds`."""
        more = cpu_duration((factor - 1) * cpu_seconds)
        return cls(
            factor, f"Sample for longer: about {_rounded(factor)} times as long ({more} more)."
        )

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


def lengthening(samples: np.ndarray, shot_noise: np.ndarray | None = None) -> float:
    """Estimate how many times as long a run must be for its mean to be positive definite.

    The mean's lowest modes owe their eigenvalues to its own noise, so their true variances come
    from held-out samples. In units of those, the noise falls as 1 / √time, and its lowest
    eigenvalue must rise above −1. The answer is infinite when the model itself is at fault.

    Parameters
    ----------
    samples : (n, N, N) array
        Independent estimates, n ≥ 2.
    shot_noise : (N, N) array, optional
        The matrix without clustering. It bounds the variances that are still lost in the noise;
        without it, the answer for a very noisy run is too low.
    """
    used = noise.used_rows(samples)
    if not (used.any() and np.isfinite(samples).all()):
        return np.inf
    samples = noise.submatrix(samples, used)
    variances = np.diagonal(samples, axis1=1, axis2=2)
    if np.any(_upper_limit(variances) < 0):
        return np.inf
    white = None if shot_noise is None else noise.whitener(noise.submatrix(shot_noise, used))
    has_floor = white is not None
    if white is None:
        scale = np.sqrt(np.abs(variances).mean(axis=0))
        white = np.diag(1 / np.where(scale > 0, scale, scale.max() or 1))
    parts = np.array_split(samples, min(len(samples), _FOLDS))
    folds = np.array([white @ part.mean(axis=0) @ white.T for part in parts])
    values, vectors = np.linalg.eigh(white @ samples.mean(axis=0) @ white.T)
    held_out = _held_out_variances(folds)
    weakest = held_out[:, : max(1, np.sum(values < 0))].mean(axis=1)
    if _upper_limit(weakest) < (_LEAST_SHARE if has_floor else _ROUNDING):
        return np.inf
    floor = 1 if has_floor else max(weakest.mean(), _standard_error(weakest), _ROUNDING)
    truth = np.maximum(_rising(held_out.mean(axis=0)), floor)
    return max(2.0, _MARGIN * _noise_depth(samples, (vectors / np.sqrt(truth)).T @ white))


def _held_out_variances(folds: np.ndarray) -> np.ndarray:
    """Return each fold's variance in the modes of the others, from the lowest mode up."""
    total, variances = folds.sum(axis=0), []
    for fold in folds:
        modes = np.linalg.eigh(total - fold)[1]
        variances.append(np.einsum("ia,ia->a", modes, fold @ modes))
    return np.array(variances)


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
    t = special.stdtrit(len(values) - 1, 1 - _FALSE_ALARMS)
    return values.mean(axis=0) + t * _standard_error(values)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
