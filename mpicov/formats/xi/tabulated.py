"""ξ as a file holds it, in μ or as multipoles, and its two uses: the input table, or a mock."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from mpicov.errors import InputError
from mpicov.formats.rows import Vectors, bins_of, cells, grid_rows
from mpicov.survey.correlation import GRID_SHAPE, CorrelationTable, edges_around
from mpicov.survey.pair_counts import centres

MAX_TABLE_RADII = 4096
MAX_TABLE_COSINES = 1024
MAX_TABLE_ELL = 20

_MU_ROUNDING = 5.1e-4  # RascalC's tables may give μ to three decimals


@dataclass(frozen=True)
class Tabulated:
    """ξ of shape (..., n_r, n_angles), where the angles are values of `mu` or else `ells`.

    Edges are None unless the file states them. Unlike in a `CorrelationTable`, μ may run from -1,
    and bins that go unused may be NaN. `origin` says which part of the file was read, and `rounded`
    that the first and last edge in r are known to three digits only.
    """

    r: np.ndarray
    xi: np.ndarray
    mu: np.ndarray | None = None
    ells: tuple[int, ...] = ()
    r_edges: np.ndarray | None = None
    mu_edges: np.ndarray | None = None
    origin: str = ""
    rounded: bool = False

    def __post_init__(self) -> None:
        angles = len(self.ells if self.mu is None else self.mu)
        if len(self.r) > MAX_TABLE_RADII or angles > MAX_TABLE_COSINES:
            raise InputError(
                f"the table has {len(self.r)} values of r and {angles} of mu; "
                f"the limits are {MAX_TABLE_RADII} and {MAX_TABLE_COSINES}"
            )
        if self.xi.shape[-2:] != (len(self.r), angles):
            raise InputError(
                f"xi has shape {self.xi.shape}, for {len(self.r)} r by {angles} angles"
            )
        check_rising("r", self.r, 0, np.inf)
        if self.mu is not None:
            check_rising("mu", self.mu, -1, 1)
        elif len(set(self.ells)) < angles or not set(self.ells) <= set(range(MAX_TABLE_ELL + 1)):
            raise InputError(f"the multipoles must be distinct, and from 0 to {MAX_TABLE_ELL}")

    def table(self, *, averages: bool) -> CorrelationTable:
        """Return the input ξ. A stack of mocks gives its mean, and odd multipoles drop out."""
        own = self._folded()
        xi = own.xi.reshape(-1, *own.xi.shape[-2:]).mean(axis=0, dtype=float)
        r_edges = own._radial_edges() if averages else None
        if own.mu is not None:
            mu_edges = own._angular_edges() if averages else None
            mu = own.mu if mu_edges is None else centres(mu_edges)
            return CorrelationTable(own.r, mu, xi, r_edges, mu_edges)
        if 0 not in own.ells:
            raise InputError("the multipoles of xi must include the monopole")
        mu, even = np.linspace(0, 1, GRID_SHAPE[1]), np.array(own.ells) % 2 == 0
        basis = legendre.legvander(mu, max(own.ells))[:, list(own.ells)]
        return CorrelationTable(own.r, mu, xi[:, even] @ basis.T[even], r_edges)

    def cells(self, wanted: np.ndarray) -> Vectors:
        """Return ξ as mocks. The `wanted` edges settle its own, if those are open."""
        own = self._folded()
        if (edges := own._radial_edges()) is None:
            raise InputError("it holds xi at points from r = 0, not in bins")
        if self.rounded:
            edges = unrounded_edges(edges, wanted)
        elif self.r_edges is None:
            edges = edges_for(self.r, wanted, edges)
        if own.mu is None:
            return cells(own.xi, grid_rows(2, {"r": bins_of(edges)}, {"ell": own.ells}))
        if (mu_edges := own._angular_edges()) is None:
            raise InputError("it holds xi at points from mu = 0 to 1, not in bins")
        return cells(own.xi, grid_rows(2, {"r": bins_of(edges)}, {"cos": bins_of(mu_edges)}))

    def _folded(self) -> "Tabulated":
        """Return the mean of ξ at μ and -μ."""
        if self.mu is None or self.mu[0] >= 0:
            return self
        if not np.allclose(self.mu, -self.mu[::-1], atol=2 * _MU_ROUNDING):
            raise InputError("mu has negative values, but they do not mirror the positive ones")
        half = len(self.mu) // 2
        if len(self.mu) % 2 and self.mu[-1] < 1:
            raise InputError("an odd number of mu bins over [-1, 1] cannot be wrapped to [0, 1]")
        xi = (self.xi + self.xi[..., ::-1])[..., half:] / 2
        edges = None if self.mu_edges is None else np.abs(self.mu_edges[half:])
        return replace(self, xi=xi, mu=np.abs(self.mu[half:]), mu_edges=edges)

    def _radial_edges(self) -> np.ndarray | None:
        """No bin is centred on r = 0, so such a table holds points."""
        if self.r_edges is not None:
            return self.r_edges
        return None if self.r[0] == 0 else _edges_of_separations(self.r)

    def _angular_edges(self) -> np.ndarray | None:
        """No bin is centred on μ = 0 or 1, so such a table holds points."""
        if self.mu is None or self.mu_edges is not None:
            return self.mu_edges
        if len(self.mu) > 1 and (self.mu[0] < 1e-9 or self.mu[-1] == 1):
            return None
        even = np.linspace(0, 1, len(self.mu) + 1)
        if np.allclose(self.mu, centres(even), atol=max(_MU_ROUNDING, 0.05 / len(self.mu))):
            return even
        return np.array([0, *centres(self.mu), 1])


def edges_for(middles: np.ndarray, wanted: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the `usual` edges around `middles`, unless only another reading has the `wanted` ones.

    pycorr lists the arithmetic middles of logarithmic bins, and other codes the geometric ones.
    """
    if len(middles) < 3 or usual[0] <= 0:
        return usual
    arithmetic = usual * middles[0] / centres(usual)[0]
    nearest = arithmetic[np.abs(arithmetic - wanted[:, None]).argmin(axis=1)]
    return arithmetic if np.allclose(nearest, wanted, rtol=1e-4, atol=0) else usual


def unrounded_edges(edges: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return even edges that pass through `wanted`, if their ends round to those of `edges`.

    ENCORE prints its smallest and largest radius to three digits, so that 157.5 becomes 158.
    """
    nearest = np.abs(edges - wanted[:, None]).argmin(axis=1)
    if nearest[0] == nearest[-1]:
        return edges
    step = (wanted[-1] - wanted[0]) / (nearest[-1] - nearest[0])
    exact = wanted[0] + step * (np.arange(len(edges)) - nearest[0])
    ends = edges[[0, -1]]
    last_digit = 10 ** np.floor(np.log10(np.maximum(ends, 1e-6)) - 2)
    return exact if np.all(np.abs(exact[[0, -1]] - ends) <= 0.501 * last_digit) else edges


def _edges_of_separations(r: np.ndarray) -> np.ndarray:
    """Return the edges of bins with these centres, or with these mean separations of their pairs.

    RascalC's tables from pycorr list the latter: 0.75, 1.61, 2.57, ... for bins of 1 Mpc/h.
    """
    if len(r) < 4 or np.ptp(np.diff(r)) < 0.01 * np.diff(r).mean():
        return edges_around(r)
    step = float(f"{np.diff(r)[len(r) // 2 :].mean():.2g}")
    even = step * (np.floor(r[0] / step) + np.arange(len(r) + 1))
    means = 0.75 * np.diff(even**4) / np.diff(even**3)
    return even if np.allclose(r, means, rtol=0, atol=0.1 * step) else edges_around(r)


def check_rising(name: str, values: np.ndarray, lowest: float, highest: float) -> None:
    for value in values[~np.isfinite(values)][:1]:
        raise InputError(f"one value of {name} is {value}")
    for value in values[(values < lowest) | (values > highest)][:1]:
        raise InputError(f"{name} = {value:g} is not between {lowest:g} and {highest:g}")
    for index in np.flatnonzero(np.diff(values) <= 0)[:1]:
        raise InputError(f"{name} must rise, but {values[index + 1]:g} follows {values[index]:g}")


def joined_edges(bins: np.ndarray, name: str) -> np.ndarray:
    """Return the edges of bins that are listed as (low, high), with no gap between them."""
    edges = np.append(bins[:, 0], bins[-1, 1])
    check_rising(name, edges, -np.inf, np.inf)
    for a in np.flatnonzero(~np.isclose(bins[:, 1], edges[1:], rtol=1e-6, atol=1e-9))[:1]:
        raise InputError(
            f"a bin in {name} ends at {bins[a, 1]:g}, but the next starts at {edges[a + 1]:g}"
        )
    return edges
