"""From redshift to comoving distance, by a cosmology or by a table."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.names import DISTANCE
from mpicov.formats.files import kind_of, load_npy, reading
from mpicov.formats.text.table import TextTable

MAX_REDSHIFT = 20.0
HUBBLE_DISTANCE = 2997.92458  # c / H0 in Mpc/h

_REDSHIFT_NAMES = ("z", "redshift")
_DISTANCE_NAMES = ("r", "d", "chi", "dc", "d_c", "dist", "distance", "comoving_distance")
# The densities of matter between which any sensible table of distances lies, and a margin.
_OMEGA_M_RANGE, _MARGIN = (0.15, 1.0), 1.1


@dataclass(frozen=True)
class Cosmology:
    """Matter, curvature, and dark energy with w = w0 + wa z / (1 + z). There is no radiation."""

    omega_m: float
    omega_k: float = 0.0
    w0: float = -1.0
    wa: float = 0.0


@dataclass(frozen=True)
class DistanceTable:
    """Rising redshifts, their comoving distances in Mpc/h, and the names of those two columns."""

    z: np.ndarray
    distance: np.ndarray
    names: tuple[str, ...]


def distance_relation(source: Cosmology | Path) -> Any:
    """Return the comoving distance in Mpc/h as a spline in z, whose knots `x` span its range."""
    from scipy.interpolate import CubicSpline

    if isinstance(source, Cosmology):
        return CubicSpline(*_tabulate(source))
    table = read_distances(source)
    return CubicSpline(table.z, table.distance)


def table_doubt(table: DistanceTable) -> str | None:
    """Return a warning if a table's distances are not comoving ones in Mpc/h for any cosmology."""
    z, distance = table.z, table.distance
    grid = np.linspace(0, MAX_REDSHIFT, 2001)
    middles = 1 + (grid[1:] + grid[:-1]) / 2
    far, near = (
        np.interp(z, grid, np.append(0, np.cumsum(np.diff(grid) / np.sqrt(m * middles**3 + 1 - m))))
        for m in _OMEGA_M_RANGE
    )
    far, near = HUBBLE_DISTANCE * far * _MARGIN, HUBBLE_DISTANCE * near / _MARGIN
    wrong = np.flatnonzero((z > 0.01) & (z < MAX_REDSHIFT) & ((distance < near) | (distance > far)))
    if not len(wrong):
        return None
    row = wrong[np.argmin(np.abs(z[wrong] - 0.5))]
    return (
        f"the distance is {distance[row]:.4g} at z = {z[row]:.3g}, where a comoving one "
        f"in Mpc/h is {near[row]:.0f} to {far[row]:.0f}; is it in Mpc, or a luminosity distance?"
    )


@cache
def _tabulate(cosmology: Cosmology) -> tuple[np.ndarray, np.ndarray]:
    from astropy.cosmology import w0waCDM
    from scipy.integrate import cumulative_simpson

    dark_energy = 1 - cosmology.omega_m - cosmology.omega_k
    model = w0waCDM(100, cosmology.omega_m, dark_energy, w0=cosmology.w0, wa=cosmology.wa)
    z = np.append(np.geomspace(1, 1 + MAX_REDSHIFT, 4096)[:-1] - 1, MAX_REDSHIFT)
    with np.errstate(all="ignore"):
        integrand = HUBBLE_DISTANCE * np.asarray(model.inv_efunc(z))
    if not np.all(np.isfinite(integrand)):
        raise InputError(f"cosmology: H(z) is not real up to z = {MAX_REDSHIFT:g} for {cosmology}")
    return z, cumulative_simpson(integrand, x=z, initial=0)


def read_distances(path: Path) -> DistanceTable:
    """Read z and the comoving distance from text or .npy, which may have other columns too."""
    with reading(path):
        names: tuple[str, ...]
        if kind_of(path) == "npy":
            rows, names = np.array(load_npy(path), float), ()
        else:
            rows, names = _text_rows(path)
        if rows.ndim == 2 and _has_expansion_rate(rows):
            rows, names = rows[:, [0, 2]], ("column 0", "column 2")
        if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2:
            raise InputError(
                "a table of distances has two columns: z, and the distance in Mpc/h. "
                "In a wider one, name them z and distance"
            )
        rows = rows[::-1] if rows[0, 0] > rows[-1, 0] else rows
        rising = np.append(np.all(rows[0] >= 0), np.all(np.diff(rows, axis=0) > 0, axis=1))
        for z, distance in [*rows[~np.isfinite(rows).all(axis=1)], *rows[~rising]][:1]:
            raise InputError(
                f"z and the distance must be finite and rise together from 0 or more, "
                f"but do not at z = {z:g}, distance = {distance:g}"
            )
        if rows[-1, 1] < 20 * rows[-1, 0]:
            raise InputError("the first column must be z, and the second a distance in Mpc/h")
    return DistanceTable(rows[:, 0], rows[:, 1], names or ("column 0", "column 1"))


def _has_expansion_rate(rows: np.ndarray) -> bool:
    """Tell whether the columns are z, E(z) = H(z) / H0 and the distance, whose slope is c / H."""
    if rows.shape[1] != 3 or len(rows) < 2:
        return False
    z, rate, distance = rows.T
    with np.errstate(all="ignore"):
        slope = np.diff(distance) / np.diff(z) * (rate[1:] + rate[:-1]) / 2
    return bool(abs(np.median(slope) / HUBBLE_DISTANCE - 1) < 0.05)


def _text_rows(path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return z and the distance with their names, if the header has both, or else every column."""
    table = TextTable.open(path)
    header = table.names(_is_known) or ()
    names = [_stem(name) for name in header]
    redshifts = [column for column, name in enumerate(names) if name in _REDSHIFT_NAMES]
    distances = [column for column, name in enumerate(names) if name in _DISTANCE_NAMES] or [
        column for column, name in enumerate(names) if DISTANCE.fullmatch(name)
    ]
    if len(redshifts) == len(distances) == 1:
        return table.array(redshifts + distances), (header[redshifts[0]], header[distances[0]])
    return table.array(), ()


def _stem(name: str) -> str:
    return re.sub(r"\(z\)$", "", name.lower())


def _is_known(name: str) -> bool:
    return _stem(name) in _REDSHIFT_NAMES or bool(DISTANCE.fullmatch(_stem(name)))
