"""Halo-model mocks in redshift space: a mass function, centrals, and satellites with velocities.

The survey is that of `mock_survey`, with every length 1.2 times as long. Masses are in M☉/h.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import fft, special

from tests.validation import mock_survey

SCALE, CELL, GRID = 1.2, 5.0, (80, 96, 80)
CORNER = np.array([395.0, -240.0, -200.0])
GROWTH_RATE = 0.7
# The halos' mass function is dn / d ln M = ABUNDANCE (M / KNEE)^-0.85 exp(−(M / KNEE)^0.9).
ABUNDANCE, KNEE = 7e-5, 1.3e14
MASS_EDGES = np.geomspace(1e12, 3e15, 8)
# A halo has a central with the chance Φ(ln(M / LIGHTEST) / 0.5), and then M / HOST satellites.
LIGHTEST, HOST, CONCENTRATION = 6e12, 6e13, 5.0


def randoms(rng, size):
    """Return (size, 4) unclustered points x y z w."""
    return _table(mock_survey.randoms(rng, size))


def galaxies(rng):
    """Return one mock as (n, 4) points x y z w."""
    positions, velocities, masses = _halos(rng)
    hosts = np.repeat(np.arange(len(masses)), rng.poisson(masses / HOST))
    size = (masses[hosts, None] / 1e14) ** (1 / 3)
    offsets = rng.normal(size=(len(hosts), 3))
    offsets *= _nfw_radii(rng, len(hosts)) / np.linalg.norm(offsets, axis=1, keepdims=True)
    positions = np.vstack([positions, positions[hosts] + 1.1 * size * offsets])
    # Velocities are in Mpc/h of redshift space. A halo of 10¹⁴ M☉/h has a dispersion of 500 km/s.
    virial = 5.0 * size * rng.normal(size=offsets.shape)
    velocities = np.vstack([velocities, velocities[hosts] + virial])
    sight = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    positions += sight * np.sum(velocities * sight, axis=1, keepdims=True)
    return _table(mock_survey.observed(rng, positions / SCALE))


def _halos(rng):
    """Draw the occupied halos from a lognormal field, with a bias that grows with their mass.

    The density levels off in the highest peaks, since halos cannot overlap.
    """
    amplitude, k, axes = _spectrum()
    modes = fft.rfftn(rng.standard_normal(GRID, np.float32)) * amplitude
    field = fft.irfftn(modes, GRID).ravel()
    flows = [fft.irfftn(modes * (1j * axis / k**2), GRID).ravel() for axis in axes]
    cells, masses = [], []
    for low, high in pairwise(MASS_EDGES):
        mass = np.geomspace(low, high, 200)
        counts = _occupied(mass) * np.log(high / low) / len(mass) * CELL**3
        bias = 1.2 + 1.2 * (counts @ mass / counts.sum() / 1e14) ** 0.4
        within = np.cumsum(special.expit(bias * field - 2.5), dtype=float)
        size = rng.poisson(counts.sum() * len(field))
        cells.append(np.searchsorted(within, np.sort(rng.uniform(0, within[-1], size))))
        masses.append(rng.choice(mass, size, p=counts / counts.sum()))
    cells = np.concatenate(cells)
    places = np.column_stack(np.unravel_index(cells, GRID)) + rng.random((len(cells), 3))
    velocities = GROWTH_RATE * np.column_stack([flow[cells] for flow in flows])
    return CORNER + CELL * places, velocities, np.concatenate(masses)


def _occupied(mass):
    density = ABUNDANCE * (mass / KNEE) ** -0.85 * np.exp(-((mass / KNEE) ** 0.9))
    return density * special.ndtr(np.log(mass / LIGHTEST) / 0.5)


def _nfw_radii(rng, size):
    """Return (size, 1) radii in units of the halo's."""
    x = np.linspace(0, CONCENTRATION, 500)
    within = np.log1p(x) - x / (1 + x)
    return np.interp(rng.uniform(0, within[-1], (size, 1)), within, x / CONCENTRATION)


@cache
def _spectrum():
    """A power spectrum shaped like the matter's, which is smoothed on the scale of a cell."""
    axes = np.meshgrid(
        *(2 * np.pi * fft.fftfreq(n, CELL) for n in GRID), indexing="ij", sparse=True
    )
    axes = [axis[..., : GRID[2] // 2 + 1].astype(np.float32) for axis in axes]
    k = np.maximum(np.sqrt(sum(axis**2 for axis in axes)), 1e-9)
    power = 2.8e4 * (k / 0.02) / (1 + (k / 0.02) ** 2) ** 1.13 * np.exp(-((3.0 * k) ** 2))
    return np.sqrt(power / CELL**3), k, axes


def _table(points):
    return np.column_stack([SCALE * points.positions, points.weights])
