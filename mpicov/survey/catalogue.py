"""Weighted points, and the tracers made of them."""

from dataclasses import dataclass, replace

import numpy as np

# From this far away, in Mpc/h, the lines of sight across 2 Gpc/h agree to 2e-5, and float64 still
# holds a position to 1e-8.
FAR = 1e8


@dataclass(frozen=True)
class Catalogue:
    """Weighted points, with the observer at the origin.

    Attributes
    ----------
    positions : (n, 3) array
        Comoving coordinates in Mpc/h.
    weights : (n,) array
        Finite and not negative.
    regions : (n,) integer array, optional
        The jackknife region of each point.
    bitweights : (n, k) uint64 array, optional
        A bit for each rerun of the fibre assignment, set if the galaxy was observed in it.
    """

    positions: np.ndarray
    weights: np.ndarray
    regions: np.ndarray | None = None
    bitweights: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def n_effective(self) -> float:
        """(Σ w)² / Σ w²: the number of points of equal weight that have the same shot noise."""
        weights = np.asarray(self.weights, dtype=float)
        return float(weights.sum() ** 2 / (weights @ weights))


@dataclass(frozen=True)
class Tracer:
    """One population of galaxies. Each random stands for n_galaxies / len(randoms) of them.

    Attributes
    ----------
    data : Catalogue, optional
        The galaxies, when correlation functions are to be measured.
    shifted : Catalogue, optional
        The shifted randoms of a reconstructed catalogue. They are sampled in place of `randoms`,
        which still give the normalisation RR.
    n_effective : float, optional
        (Σ w)² / Σ w² of the galaxies, from `data` or from the job, if either tells it.
    angular_weights : (n, 3) array, optional
        Rows of θ in degrees, rising, and the weights there of the tracer's own DD and DR pairs.
    """

    name: str
    randoms: Catalogue
    n_galaxies: float
    data: Catalogue | None = None
    shifted: Catalogue | None = None
    n_effective: float | None = None
    angular_weights: np.ndarray | None = None


def seen_along(catalogue: Catalogue, axis: str) -> Catalogue:
    """Move a catalogue so far along "x", "y" or "z" that this axis is every line of sight."""
    return replace(catalogue, positions=catalogue.positions + FAR * np.eye(3)["xyz".index(axis)])


def uniform_box(box: np.ndarray, n_galaxies: float) -> Catalogue:
    """Return randoms for a periodic box: ten a galaxy, within limits, and always the same."""
    size = int(np.clip(10 * n_galaxies, 1e5, 2e7))
    return Catalogue(np.random.default_rng(0).random((size, 3)) * box, np.ones(size))
