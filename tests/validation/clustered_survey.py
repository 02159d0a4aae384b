"""Poisson samples of a lognormal field, whose higher-order correlations are strong.

The survey is that of `mock_survey`, with every length 1.6 times as long.
"""

from functools import cache

import numpy as np
from scipy import fft

from tests.validation import mock_survey

N_GALAXIES, SCALE = 16_000, 1.6
DENSITY = 3.7e-4  # their mean, in (h/Mpc)³
# The density is exp(g − VARIANCE / 2). The Gaussian field g has P ∝ k / (k + TURN) (1 + k² L²)⁻²,
# so its ξ falls about as exp(−r / L), and it has no power on the longest scales.
VARIANCE, LENGTH, TURN = 0.9, 9.0, 0.02
CELL, GRID = 4.0, (120, 150, 120)
CORNER = np.array([560.0, -300.0, -240.0])


def randoms(rng, size):
    """Return (size, 4) unclustered points x y z w."""
    points = mock_survey.randoms(rng, size)
    return np.column_stack([SCALE * points.positions, points.weights])


def galaxies(rng):
    """Return one mock as (n, 4) points x y z w. Their number varies about N_GALAXIES."""
    noise = fft.rfftn(rng.standard_normal(GRID, np.float32))
    density = np.exp(fft.irfftn(noise * _amplitude(), GRID) - VARIANCE / 2).ravel()
    # Cells are drawn in proportion to their density, and the survey then keeps some of the points.
    within = np.cumsum(density, dtype=float)
    size = rng.poisson(within[-1] * CELL**3 * _peak_density())
    cells = np.searchsorted(within, np.sort(rng.uniform(0, within[-1], size)))
    places = np.column_stack(np.unravel_index(cells, GRID)) + rng.random((size, 3))
    points = mock_survey.observed(rng, (CORNER + CELL * places) / SCALE)
    return np.column_stack([SCALE * points.positions, points.weights])


@cache
def _amplitude():
    axes = [2 * np.pi * fft.fftfreq(n, CELL) for n in GRID]
    k = np.sqrt(sum(k**2 for k in np.meshgrid(*axes, indexing="ij", sparse=True)))
    power = k / (k + TURN) / (1 + (k * LENGTH) ** 2) ** 2
    return np.sqrt(VARIANCE * power / power.mean(), dtype=np.float32)[..., : GRID[2] // 2 + 1]


@cache
def _peak_density():
    """The galaxies per (Mpc/h)³ at the near end."""
    rng, sides, tries = np.random.default_rng(0), CELL * np.array(GRID), 2_000_000
    kept = mock_survey.observed(rng, (CORNER + sides * rng.random((tries, 3))) / SCALE)
    return N_GALAXIES / (sides.prod() * len(kept) / tries)
