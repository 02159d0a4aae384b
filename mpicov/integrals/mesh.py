"""Convolving functions of (r_p, π) whose scales run from 0.01 to 500 Mpc/h.

No even grid spans that range. So each axis has cubic splines on a mesh that widens outwards, and
the eigenfunctions of their Laplacian stand for J₀(k r_p) and cos(k π). They are orthonormal, and a
convolution multiplies each by a spectrum at its own k. A short wave exists only where the mesh
resolves it, so nothing is aliased.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import linalg, sparse, special
from scipy.interpolate import BSpline
from scipy.ndimage import map_coordinates

from mpicov.survey.correlation import CorrelationTable

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of r_p and π, broadcast together

_GROWTH = 0.15  # of the steps, for each Mpc/h past the details that they resolve
_LONGEST_STEP = 6.0  # Mpc/h, which resolves the acoustic peak
_TAPER = 30.0  # radians: a wave fades out after so many, so that a spectrum needs few nodes


def gauss(breaks: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's rule between the breaks, along their last axis."""
    nodes, weights = leggauss(order)
    halves, shape = np.diff(breaks)[..., None] / 2, (*breaks.shape[:-1], -1)
    inside = breaks[..., :-1, None] + halves * (nodes + 1)
    return inside.reshape(shape), (halves * weights).reshape(shape)


@dataclass(frozen=True)
class SplineAxis:
    """r_p if `across`, else π, from 0 to `end`. Up to each of `extents` it has one of `steps`."""

    across: bool
    extents: np.ndarray
    steps: np.ndarray
    end: float
    coarseness: float = 1.0

    def step(self, x: np.ndarray) -> np.ndarray:
        beyond = np.maximum(x[..., None] - self.extents, 0)
        return self.coarseness * np.min(self.steps + _GROWTH * beyond, -1, initial=_LONGEST_STEP)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots and the midpoints in turn, even in t = ∫ dx / step, and dx/dt at each."""
        x = self.end * np.linspace(0, 1, 8001) ** 3
        t = np.append(0, np.cumsum(np.diff(x) / self.step((x[1:] + x[:-1]) / 2)))
        n = max(int(np.ceil(t[-1])), 4)
        places = np.interp(np.linspace(0, t[-1], 2 * n + 1), t, x)
        return places, self.step(places) * t[-1] / n

    @property
    def knots(self) -> np.ndarray:
        return self._places[0][::2]

    @property
    def nodes(self) -> np.ndarray:
        return self._places[0][1::2]

    @property
    def weights(self) -> np.ndarray:
        return self._places[1][1::2] * self._measure(self.nodes)

    def splines(self, x: np.ndarray) -> sparse.csr_array:
        """Return the four splines that are not zero at each x."""
        return BSpline.design_matrix(x, np.pad(self.knots, 3, "edge"), 3, extrapolate=True)

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each mode's k, and the (splines, modes) coefficients."""
        level = np.eye(len(self.knots))[[0, *range(len(self.knots)), -1]]  # no slope at either end
        basis, (x, dx) = BSpline(np.pad(self.knots, 3, "edge"), level, 3), gauss(self.knots, 4)
        values, slopes = (np.sqrt(dx * self._measure(x))[:, None] * basis(x, n) for n in (0, 1))
        squares, vectors = linalg.eigh(slopes.T @ slopes, values.T @ values)
        return np.sqrt(np.abs(squares)), level @ vectors

    @cached_property
    def at_nodes(self) -> np.ndarray:
        """The (nodes, modes) values."""
        return np.asarray(self.splines(self.nodes) @ self.modes[1])

    @cached_property
    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """Fine nodes, and the (modes, nodes) weights of the true transform at each mode's k."""
        x, dx = gauss(
            np.append(self.knots[1] * np.append(0, 0.7 ** np.arange(6, 0, -1)), self._fine), 4
        )
        phase = np.outer(self.modes[0], x)
        wave = special.j0(phase) if self.across else np.cos(phase)
        return x, wave * np.exp(-((phase / _TAPER) ** 6)) * dx * self._measure(x)

    @property
    def _fine(self) -> np.ndarray:
        close = np.geomspace(self.knots[1], self.end, int(8 * np.log(self.end / self.knots[1])) + 2)
        return np.union1d(close, np.arange(close[0], self.end, _LONGEST_STEP))

    def _measure(self, x: np.ndarray) -> np.ndarray:
        return 2 * np.pi * x if self.across else np.full_like(x, 2.0)


@dataclass(frozen=True)
class Mesh:
    """Functions that are even in π. An array's last two axes are r_p and π, or their modes."""

    across: SplineAxis
    along: SplineAxis

    @property
    def size(self) -> int:
        return len(self.across.knots) * len(self.along.knots)

    def project(self, rp: np.ndarray, pi: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the modes of each row of (n, points) weights: a function times d³r."""
        one, other = self.across.splines(rp), self.along.splines(pi)
        rows, columns = (np.arange(b.indices.min(), b.indices.max() + 1) for b in (one, other))
        cells = (one.indices - rows[0]).reshape(-1, 4, 1) * len(columns)
        cells = cells + (other.indices - columns[0]).reshape(-1, 1, 4)
        products = one.data.reshape(-1, 4, 1) * other.data.reshape(-1, 1, 4)
        shape = len(rp), len(rows) * len(columns)
        both = sparse.csr_array((products.ravel(), cells.ravel(), 4 * one.indptr), shape)
        loads = (weights @ both).reshape(-1, len(rows), len(columns))
        return np.asarray(self.across.modes[1][rows].T @ loads @ self.along.modes[1][columns])

    def spectrum(self, field: Field) -> np.ndarray:
        """Return the factor by which a convolution with this field multiplies each mode."""
        (rp, across), (pi, along) = self.across.waves, self.along.waves
        return np.asarray(across @ field(rp[:, None], pi) @ along.T)

    def values(self, modes: np.ndarray) -> np.ndarray:
        """Return functions at the nodes."""
        return np.asarray(self.across.at_nodes @ modes @ self.along.at_nodes.T)

    def measure(self, field: Field) -> np.ndarray:
        """Return a field times d³r at the nodes."""
        volumes = np.outer(self.across.weights, self.along.weights)
        return volumes * field(self.across.nodes[:, None], self.along.nodes)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the sum over the mesh of each product of a left function and a right one."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


class Correlation:
    """A table's ξ as a `Field`. Its grid is finest near r = 0 and the line of sight."""

    _SHAPE, _CORE = (2049, 257), 0.01

    def __init__(self, table: CorrelationTable) -> None:
        self.reach = table.reach
        self._last = np.arcsinh(self.reach / self._CORE)
        u, v = (np.linspace(0, 1, size) for size in self._SHAPE)
        r = np.minimum(self._CORE * np.sinh(self._last * u), self.reach)
        self._grid = table.interpolate(r, np.cos(np.pi / 2 * v**2))

    def __call__(self, rp: np.ndarray, pi: np.ndarray) -> np.ndarray:
        r = np.hypot(rp, pi)
        u, v = np.arcsinh(r / self._CORE) / self._last, np.sqrt(np.arctan2(rp, pi) / (np.pi / 2))
        places = u * (self._SHAPE[0] - 1), v * (self._SHAPE[1] - 1)
        return np.where(
            r < self.reach, map_coordinates(self._grid, places, order=1, mode="nearest"), 0
        )

    def integral(self, radius: float) -> float:
        """Return ∫ ξ d³r over a sphere."""
        (r, dr), (mu, d_mu) = (gauss(np.linspace(0, 1, n) ** 2, 3) for n in (200, 20))
        xi = self(np.outer(radius * r, np.sqrt(mu * (2 - mu))), np.outer(radius * r, 1 - mu))
        return float(4 * np.pi * radius**3 * (r**2 * dr) @ xi @ d_mu)
