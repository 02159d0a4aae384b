"""The 2PCF's kernels as functions of the separation: f = F × the density of random pairs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.two_point import pair_kernel, within_bins
from mpicov.integrals.mesh import Field, Mesh, SplineAxis, gauss

_STEPS_A_BIN, _STEPS_A_SAMPLED_BIN = 6.0, 2.0
_CORE_STEP = 0.25  # Mpc/h, for ξ itself
_ANGULAR_GROUPS = 5
_PRIOR_PAIRS = 400  # so many random pairs outweigh the next bin's density, which is 5% off


class Nodes(NamedTuple):
    """The quadrature of one radial bin."""

    rp: np.ndarray
    pi: np.ndarray
    volumes: np.ndarray  # of the pairs that the cuts keep
    place: np.ndarray  # in [0, 1]: μ, or what stands for it in a `PairKernel`
    shot: np.ndarray  # the share of the shot noise that the cuts keep, over that of the pairs


def make_mesh(two_point: TwoPoint, n_bins: int, reach: float, coarseness: float = 1.0) -> Mesh:
    """Return a mesh for links of this reach. It is finest for the first `n_bins` radial bins."""
    edges, pi_edges = two_point.edges, two_point.pi_edges
    widths = np.diff(edges)
    if pi_edges is None:
        n_lobes = two_point.mu_bins or max(two_point.ells or ()) or 1
        widths = np.minimum(widths, 2 * edges[1:] / n_lobes)
    steps = widths / np.where(np.arange(len(widths)) < n_bins, _STEPS_A_BIN, _STEPS_A_SAMPLED_BIN)
    across = along = np.append(0, edges[1:]), np.append(_CORE_STEP, steps)
    if pi_edges is not None:  # ξ near a needle varies on the scale of its radius
        pi_edges = pi_edges[[0, -1]] if two_point.wp else pi_edges
        finest = min(_CORE_STEP, 2 * steps.min())
        pi_steps = np.minimum(np.diff(pi_edges) / _STEPS_A_BIN, 1.0)
        along = np.append(0, pi_edges[1:]), np.append(finest, pi_steps)
    return Mesh(
        SplineAxis(True, *across, across[0][-1] + reach, coarseness),
        SplineAxis(False, *along, along[0][-1] + reach, coarseness),
    )


def quadrature(two_point: TwoPoint, n_cells: int, mesh: Mesh, distances: np.ndarray) -> list[Nodes]:
    """Return points for each radial bin, which respect its `n_cells` cells of μ or π, and the cuts.

    `distances` are those of `pair_distances`.
    """
    points = _cylinder if two_point.pi_edges is not None else _shell
    bins = [points(two_point, a, n_cells, mesh) for a in range(len(two_point.edges) - 1)]
    if not two_point.theta_cut:
        return bins
    cuts, shares = (
        2 * distances * np.tan(np.radians(two_point.theta_cut) / 2),
        np.linspace(0, 1, distances.shape[1]),
    )
    kept = [[np.interp(nodes.rp, each, shares, left=0) for each in cuts] for nodes in bins]
    return [
        nodes._replace(volumes=nodes.volumes * plain, shot=noisy / np.where(plain > 0, plain, 1))
        for nodes, (plain, noisy) in zip(bins, kept, strict=True)
    ]


def _shell(two_point: TwoPoint, a: int, n_cells: int, mesh: Mesh) -> Nodes:
    (low, high), cut = two_point.edges[a : a + 2], two_point.rp_cut or 0.0
    step = mesh.across.step(np.array(low))
    even = np.linspace(0, np.pi / 2, int(np.pi / 2 * high / step) + 2)
    corners = np.arcsin(np.minimum(cut / np.maximum([low, high], 1e-30), 1))
    breaks = np.union1d(np.append(even, corners), np.arccos(np.linspace(0, 1, n_cells + 1)))
    angle, d_angle = (column[:, None] for column in gauss(breaks, 2))
    start = np.clip(cut / np.sin(angle), low, high)
    r, dr = gauss(start + (high - start) * np.linspace(0, 1, int((high - low) / step) + 2), 2)
    rp, mu = r * np.sin(angle), np.cos(angle)
    return _flat(rp, r * mu, 4 * np.pi * r * rp * dr * d_angle, mu)


def _cylinder(two_point: TwoPoint, a: int, n_cells: int, mesh: Mesh) -> Nodes:
    assert two_point.pi_edges is not None
    rp, d_rp = gauss(
        _split(np.maximum(two_point.edges[a : a + 2], two_point.rp_cut or 0), mesh.across), 3
    )
    pi, d_pi = gauss(_split(two_point.pi_edges, mesh.along), 3)
    place = (np.searchsorted(two_point.pi_edges, pi) - 0.5) / n_cells
    return _flat(rp[:, None], pi, 4 * np.pi * (rp * d_rp)[:, None] * d_pi, place)


def _split(edges: np.ndarray, axis: SplineAxis) -> np.ndarray:
    return np.sort(np.append(edges, axis.knots[(edges[0] < axis.knots) & (axis.knots < edges[-1])]))


def _flat(*arrays: np.ndarray) -> Nodes:
    return Nodes(*(array.ravel() for array in np.broadcast_arrays(*arrays, 1.0)))


def cell_sums(bins: list[Nodes], n_cells: int) -> np.ndarray:
    """Return the (n_r, n_cells) volumes."""
    return np.array([np.bincount(_cells(p, n_cells), p.volumes, n_cells) for p in bins])


def _cells(points: Nodes, n_cells: int) -> np.ndarray:
    return np.minimum((points.place * n_cells).astype(int), n_cells - 1)


def pair_density(
    rr: np.ndarray, volumes: np.ndarray, typical: float, one_pair: float
) -> np.ndarray:
    """Return RR per volume in each cell, smoothed where it rests on few pairs of randoms.

    Each bin starts from the one outside it, and the last from the `typical` density.
    `one_pair` is the RR of a single pair.
    """
    groups = np.arange(rr.shape[1]) * _ANGULAR_GROUPS // rr.shape[1]
    same, prior = groups[:, None] == groups, _PRIOR_PAIRS * one_pair / typical
    density, outer = np.empty_like(rr), typical
    for a in reversed(range(len(rr))):
        density[a] = outer = (rr[a] @ same + prior * outer) / (volumes[a] @ same + prior)
    return density


@dataclass
class PairRows:
    """The rows of one pair of tracers, with the angle outermost."""

    two_point: TwoPoint
    bins: list[Nodes]
    density: np.ndarray  # (n_r, n_cells) RR per volume

    @cached_property
    def volumes(self) -> np.ndarray:
        return cell_sums(self.bins, self.density.shape[1])

    @property
    def rr(self) -> np.ndarray:
        return np.asarray(self.density * self.volumes)

    @cached_property
    def _kernels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each bin, F as (n_angles, points), and each point's share of RR."""
        kernel, found = pair_kernel(self.two_point, self.rr), []
        for a, points in enumerate(self.bins):
            places, which = np.unique(points.place, return_inverse=True)
            density = self.density[a, _cells(points, self.density.shape[1])]
            found.append((kernel(places)[a][:, which], density * points.volumes))
        return found

    def _weights(self, field: Field) -> list[np.ndarray]:
        pairs = zip(self.bins, self._kernels, strict=True)
        return [f * (rr * field(points.rp, points.pi)) for points, (f, rr) in pairs]

    def integrals(self, field: Field) -> np.ndarray:
        """Return ∫ f × field for each row."""
        return np.stack([weights.sum(axis=1) for weights in self._weights(field)], axis=1).ravel()

    def modes(self, mesh: Mesh, field: Field) -> np.ndarray:
        """Return the modes of f × field for each row."""
        pairs = zip(self.bins, self._weights(field), strict=True)
        modes = np.stack([mesh.project(p.rp, p.pi, weights) for p, weights in pairs], axis=1)
        return modes.reshape(-1, *modes.shape[2:])

    def squares(self, field: Field) -> np.ndarray:
        """Return the sum over random pairs of F ⊗ F × field."""
        each = zip(self.bins, self._weights(field), self._kernels, strict=True)
        blocks = np.array([(nodes.shot * weights) @ f.T for nodes, weights, (f, _) in each])
        return within_bins(blocks)
