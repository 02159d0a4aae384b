"""Poisson samples of a Gaussian field with a known ξ, in a small masked survey."""

import numpy as np
from scipy import fft

from mpicov.survey.catalogue import Catalogue
from mpicov.survey.correlation import CorrelationTable

N_GALAXIES = 2500
# ξ = SIGMA² exp(−r² / 2 LENGTH²). The density is clipped where δ < −1, which is 3.1 SIGMA down.
SIGMA, LENGTH = 0.32, 12.0

# A cone around the x axis, less two round holes and a stripe. Angles are in degrees.
DISTANCES, HALF_WIDTHS = (400.0, 620.0), (15.0, 11.0)
HOLES, STRIPE = [(-6.0, 3.0, 3.0), (7.0, -4.0, 2.0)], (1.5, 2.5)

# The field's periodic grid is wider than the survey by more than the range of ξ.
CELL, GRID = 4.0, (80, 100, 80)


def xi_table():
    r = np.linspace(0.1, 5 * LENGTH, 200)
    xi = SIGMA**2 * np.exp(-((r / LENGTH) ** 2) / 2)
    return CorrelationTable(r, np.array([0.5]), xi[:, None])


def selection(distance):
    """The mean density, relative to that at the near end."""
    return np.interp(distance, DISTANCES, [1, 0.5])


def randoms(rng, size):
    """Return unclustered points, with FKP-like weights that rise as the density falls."""
    n = 3 * size  # about 0.65 of them are kept
    distance = np.cbrt(rng.uniform(*np.power(DISTANCES, 3), n))
    ra = rng.uniform(-1, 1, n) * HALF_WIDTHS[0]
    dec = np.degrees(np.arcsin(rng.uniform(-1, 1, n) * np.sin(np.radians(HALF_WIDTHS[1]))))
    kept = _selected(rng, distance, ra, dec)
    distance, ra, dec = (values[kept][:size] for values in (distance, *np.radians([ra, dec])))
    directions = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return Catalogue(distance[:, None] * directions, _weight(distance))


def observed(rng, positions):
    """Return the points that the survey sees, out of (n, 3) positions that fill its volume."""
    (x, y, z), distance = positions.T, np.linalg.norm(positions, axis=1)
    ra, dec = np.degrees([np.arctan2(y, x), np.arcsin(z / distance)])
    kept = _selected(rng, distance, ra, dec) & (distance > DISTANCES[0]) & (distance < DISTANCES[1])
    kept &= (np.abs(ra) < HALF_WIDTHS[0]) & (np.abs(dec) < HALF_WIDTHS[1])
    return Catalogue(positions[kept], _weight(distance[kept]))


def _selected(rng, distance, ra, dec):
    kept = (rng.random(len(ra)) < selection(distance)) & ((ra < STRIPE[0]) | (ra > STRIPE[1]))
    for hole_ra, hole_dec, radius in HOLES:
        kept &= np.hypot(ra - hole_ra, dec - hole_dec) > radius
    return kept


def _weight(distance):
    return 2 / (1 + selection(distance))


def gaussian_field(rng):
    """Return δ on the grid. Holding it constant in each cell adds CELL² / 6 to LENGTH²."""
    axes = [2 * np.pi * fft.fftfreq(n, CELL) for n in GRID]
    k2 = sum(k**2 for k in np.meshgrid(*axes, indexing="ij", sparse=True))
    power = SIGMA**2 * (2 * np.pi * LENGTH**2) ** 1.5 * np.exp(-k2 * (LENGTH**2 - CELL**2 / 6) / 2)
    amplitude = np.sqrt(power[..., : GRID[2] // 2 + 1] / CELL**3)
    return fft.irfftn(fft.rfftn(rng.standard_normal(GRID)) * amplitude, GRID)


def galaxies(rng):
    """Return one mock, and the share of the survey in which its density was clipped."""
    ceiling = 1 + 6 * SIGMA
    candidates = randoms(rng, rng.poisson(ceiling * N_GALAXIES))
    cells = np.floor(candidates.positions / CELL + rng.random(3)).astype(int) % GRID
    density = 1 + gaussian_field(rng)[tuple(cells.T)]
    kept = rng.uniform(0, ceiling, len(density)) < density
    return Catalogue(candidates.positions[kept], candidates.weights[kept]), np.mean(density < 0)
