"""The 3PCF's kernel as a series in the terms that the counters sum.

With Schmidt's harmonics Y of the two sides, the term ℓ is L_ℓ(χ) = Σ_m Y_ℓm Y_ℓm. The term
(ℓ₁, ℓ₂, m) is Y_ℓ₁m Y_ℓ₂m + Y_ℓ₁,−m Y_ℓ₂,−m about the line of sight, or its first part for m = 0.
"""

from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.three_point import PoleKernel, pole_kernel, triplet_kernel
from mpicov.estimators.tripolar import m_weights

# The survey's edges mix in higher orders. These are kept until the rest holds this share of any
# kernel's rms.
TOLERANCE = 1e-3
# With several splits of the randoms, the first alone counts the orders that hold under 6%. Its
# noise, about 1.5 times the vector's variance, then adds 1.5 × 0.06² = 0.5% to the worst row's.
# The last 0.4% is lost in that noise, and is mostly the noise of Φ itself, so it is left out.
ONE_SPLIT, TOLERANCE_WITH_SPLITS = 0.06, 4e-3

_MAX_EXTRA = 24


class Series(NamedTuple):
    """A kernel's coefficients, by rising order. Bins of χ have no order: each bin is a term."""

    coefficients: np.ndarray  # (n_r, n_r, n_angles, n_terms)
    order: int = 0
    main_order: int = 0  # past this, the terms are small corrections, which one split counts


def kernel_series(three_point: ThreePoint, rrr: np.ndarray | None, n_splits: int) -> Series:
    """Return the kernel in bins of χ, in multipoles ℓ, or in the terms of `pole_terms`."""
    if n_chi := three_point.chi_bins:
        return Series(triplet_kernel(three_point, rrr)((np.arange(n_chi) + 0.5) * 2 / n_chi - 1))
    if three_point.ells:
        orders = np.arange(max(three_point.ells) + _MAX_EXTRA + 1)
        series = triplet_kernel(three_point, rrr).multipoles(orders[-1])
        squares = 1 / (2 * orders + 1)
    else:
        series, orders, squares = _in_terms(pole_kernel(three_point, rrr))
    power = series[three_point.radial_weights().any(axis=0)] ** 2 * squares
    power = power[power.any(axis=2)]  # a given correction is zero where its file has no counts
    rest = (1 - np.cumsum(power, axis=1) / power.sum(axis=1, keepdims=True)).max(axis=0)
    shares = (TOLERANCE_WITH_SPLITS, ONE_SPLIT) if n_splits > 1 else (TOLERANCE, TOLERANCE)
    order, main = (int(orders[np.sum(rest > share**2)]) for share in shares)
    return Series(series[..., orders <= order], order, main)


def pole_terms(order: int) -> np.ndarray:
    """Return the (n, 3) terms (ℓ₁, ℓ₂, m ≥ 0) with ℓ₁ + ℓ₂ even, by rising max(ℓ₁, ℓ₂)."""
    return np.array(
        [
            (*ells, m)
            for high in range(order + 1)
            for low in range(high % 2, high + 1, 2)
            for ells in sorted({(low, high), (high, low)})
            for m in range(low + 1)
        ]
    )


def _in_terms(kernel: PoleKernel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients, and each term's order and mean square over all directions."""
    first, second, m = pole_terms(max(max(pole[:2]) for pole in kernel.poles)).T
    conversion = np.zeros((len(kernel.poles), len(m)))
    for row, pole in zip(conversion, kernel.poles, strict=True):
        row[(first == pole[0]) & (second == pole[1])] = m_weights(pole)
    squares = np.where(m, 2, 1) / ((2 * first + 1) * (2 * second + 1))
    return kernel.weights @ conversion, np.maximum(first, second), squares
