"""The jackknife model, Σ_A ⟨x_aA x_bA⟩ / (1 − Σ_A w_aA w_bA), from the ordinary sampler.

x_aA is the estimator with kernel (q^A − w_aA) F. With a random sign z_A for each region, the sum
over regions is the mean of one product, whose kernel is ((z_i + z_j)/2 − Σ_A z_A w_aA) F.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack
from mpicov.estimators.two_point import pair_kernel
from mpicov.sampling.core.setup import Arrays


class Signs(NamedTuple):
    """One draw of the signs."""

    regions: np.ndarray  # of every random
    z: np.ndarray  # (n_regions,)
    offsets: np.ndarray  # Σ_A z_A w_aA, for each row a

    def of(self, indices: np.ndarray) -> np.ndarray:
        return self.z[self.regions[indices]]


class Jackknife:
    """The regions' shares w_aA of RR, and what follows from them."""

    def __init__(self, statistics: Statistics, setup: Arrays) -> None:
        two_point = statistics.two_point
        assert two_point is not None
        shares, means = [], []
        for pair in range(len(tracer_pairs(statistics.n_tracers))):
            rr, xi = setup["region_rr"][pair], setup["region_xi"][pair]
            n_regions, n_r, n_mu = rr.shape
            # w_aA: of each row's own cell, or of the whole radial bin for a multipole or w_p
            counts = rr.reshape(n_regions, n_r, two_point.angular_bins, -1).sum(axis=3)
            share = counts / np.maximum(counts.sum(axis=0), 1e-300)
            share = np.broadcast_to(share, (n_regions, n_r, two_point.n_angles))
            kernel = pair_kernel(two_point, setup["rr"][pair])((np.arange(n_mu) + 0.5) / n_mu)
            estimate = np.einsum("Aac,alc->Aal", xi, kernel)
            means.append((estimate - share * estimate.sum(axis=0)).transpose(0, 2, 1))
            shares.append(share.transpose(0, 2, 1))
        self.shares, mean = (np.stack(x, axis=1).reshape(n_regions, -1) for x in (shares, means))
        # The data's mean is not subtracted: ⟨x x⟩ is the sampled covariance plus ⟨x⟩ ⟨x⟩.
        self.product_of_means = pack(mean.T @ mean)
        self.normalisation = pack(1 - self.shares.T @ self.shares)

    def signs(self, regions: np.ndarray, rng: np.random.Generator) -> Iterator[Signs]:
        """Yield one random draw times each row of a Hadamard matrix, so that cross terms cancel."""
        first = rng.choice(np.array([-1, 1], np.float32), len(self.shares))
        for row in count():
            z = np.where(np.bitwise_count(row & np.arange(len(first))) % 2, -first, first)
            yield Signs(regions, z, (z @ self.shares).astype(np.float32))

    def finish(self, terms: np.ndarray) -> None:
        """Turn packed sums into the model's terms, in place."""
        terms[0] += self.product_of_means
        # A bin that lies wholly in one region has no jackknife scatter.
        terms /= np.where(self.normalisation > 1e-9, self.normalisation, np.inf)
