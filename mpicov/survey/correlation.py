"""The input ξ(r, μ) and its interpolant."""

from dataclasses import dataclass

import numpy as np

from mpicov.errors import InputError

# The sampler interpolates linearly on this grid, which is even in √r and in μ.
GRID_SHAPE = (1025, 65)


@dataclass(frozen=True)
class CorrelationTable:
    """ξ on a grid of separations (Mpc/h) and absolute cosines to the line of sight.

    Attributes
    ----------
    r, mu : (n_r,) and (n_mu,) arrays
        Increasing: the points, or the centres of the bins. μ lies in [0, 1].
    xi : (n_r, n_mu) array
    r_edges, mu_edges : arrays, optional
        The bins that `xi` is averaged over, by volume. None for point values along that axis.
    """

    r: np.ndarray
    mu: np.ndarray
    xi: np.ndarray
    r_edges: np.ndarray | None = None
    mu_edges: np.ndarray | None = None

    def __post_init__(self) -> None:
        _check_axis("r", self.r, self.r_edges, np.inf)
        _check_axis("mu", self.mu, self.mu_edges, 1)
        if len(self.r) < 2:
            raise InputError("the xi table needs at least two values of r")
        if np.shape(self.xi) != (len(self.r), len(self.mu)):
            raise InputError(
                f"the xi table has shape {np.shape(self.xi)}, "
                f"but there are {len(self.r)} values of r and {len(self.mu)} of mu"
            )
        for a, c in np.argwhere(~np.isfinite(self.xi))[:1]:
            raise InputError(f"xi is not finite at r = {self.r[a]:g}, mu = {self.mu[c]:g}")

    @property
    def reach(self) -> float:
        """The separation at which the table ends. Past it, ξ is zero."""
        return float(self.r[-1] if self.r_edges is None else self.r_edges[-1])

    def interpolate(self, r: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Return ξ on the grid r × μ.

        r² ξ is a cubic spline in r and μ, and ξ is constant below the first r. For bin averages,
        the spline's values are solved for so that its own averages equal the table. Noise in r² ξ
        grows towards r = 0: if it would take ξ below −1, ξ is constant in the whole first bin.
        """
        knots, edges = self.r, self.r_edges
        if edges is not None and _resample(knots, edges, self.xi, knots[:1], power=2).min() < -1:
            knots = np.append(edges[1], knots[1:])
        radial = _resample(knots, edges, self.xi, r, power=2)
        values = _resample(self.mu, self.mu_edges, radial.T, mu, power=0).T
        return (r <= self.reach)[:, None] * np.maximum(values, -1)

    def tabulate(self) -> np.ndarray:
        """Return ξ on the sampler's grid, where a finger of God that is narrower keeps its mean."""
        root_r, mu = (np.linspace(0, 1, size) for size in GRID_SHAPE)
        xi = self.interpolate(r := self.reach * root_r**2, mu)
        if np.sum(self.mu > mu[-2]) > 2:
            # The last value is chosen so that the last step has its true mean.
            t = (np.arange(256) + 0.5) / 256
            mean = self.interpolate(r, 1 - mu[1] * t**3) @ t**2 / np.sum(t**2)
            xi[:, -1] = np.maximum(2 * mean - xi[:, -2], -1)
        return xi


def edges_around(centres: np.ndarray) -> np.ndarray:
    """Return the edges of the bins with these centres: logarithmic, or else halfway between."""
    centres = np.asarray(centres, dtype=float)
    if len(centres) == 1:
        return np.array([0, 2 * centres[0]])
    if len(centres) > 2 and centres[0] > 0:
        ratios, steps = centres[1:] / centres[:-1], np.diff(centres)
        if np.ptp(ratios) < 0.01 * (ratios.mean() - 1) and np.ptp(steps) > 0.05 * steps.mean():
            return np.append(centres, centres[-1] * ratios.mean()) / np.sqrt(ratios.mean())
    inner = (centres[1:] + centres[:-1]) / 2
    return np.array([max(0, 2 * centres[0] - inner[0]), *inner, 2 * centres[-1] - inner[-1]])


def _check_axis(name: str, values: np.ndarray, edges: np.ndarray | None, highest: float) -> None:
    for array in (values, values if edges is None else edges):
        if np.ndim(array) != 1 or len(array) == 0 or not np.all(np.isfinite(array)):
            raise InputError(f"the xi table's {name} values must be a list of finite numbers")
        if np.any(np.diff(array) <= 0):
            raise InputError(f"the xi table's {name} values must increase")
    if values[0] < 0 or values[-1] > highest:
        raise InputError(f"the xi table's {name} values must lie between 0 and {highest}")
    if edges is not None and len(edges) != len(values) + 1:
        raise InputError(f"the xi table has {len(values)} bins in {name}, but {len(edges)} edges")


def _resample(
    knots: np.ndarray, edges: np.ndarray | None, values: np.ndarray, x: np.ndarray, *, power: int
) -> np.ndarray:
    """Evaluate at x the function that has these values along the first axis.

    x^power times it is a spline, and its bin averages are taken with the measure x^power dx.
    """
    from scipy.interpolate import BSpline, make_interp_spline
    from scipy.sparse import csc_array, diags_array, eye_array, kron
    from scipy.sparse.linalg import splu

    if power and edges is None:  # r² ξ says nothing of ξ(0)
        knots, values = knots[knots > 0], values[knots > 0]
    if len(knots) == 1:
        return np.repeat(values, len(x), axis=0)
    spline = make_interp_spline(knots, np.zeros(len(knots)), k=min(3, len(knots) - 1))

    def basis(at: np.ndarray) -> csc_array:
        at = np.maximum(at, knots[0] if power else 0).astype(float)
        return diags_array(at**-power) @ BSpline.design_matrix(at, spline.t, spline.k, True)

    if edges is None:
        conditions = basis(knots)
    else:
        # Gauss's rule on either side of each knot, where the spline's pieces meet
        nodes, weights = np.polynomial.legendre.leggauss(4)
        ends = np.column_stack([edges[:-1], np.clip(knots, edges[:-1], edges[1:]), edges[1:]])
        widths = np.diff(ends)[..., None]
        inside = ends[:, :2, None] + widths * (nodes + 1) / 2
        measure = (widths * weights * inside**power).reshape(len(knots), -1)
        shares = diags_array((measure / measure.sum(axis=1, keepdims=True)).ravel())
        conditions = (
            kron(eye_array(len(knots)), np.ones((1, measure.shape[1])))
            @ shares
            @ basis(inside.ravel())
        )
    return basis(x) @ splu(csc_array(conditions)).solve(np.asarray(values, dtype=float))
