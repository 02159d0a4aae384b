"""The jackknife model, Σ_A ⟨x_aA x_bA⟩ / (1 − Σ_A w_aA w_bA), from the ordinary sampler.

x_aA is the estimator with kernel (q^A − w_aA) F. With a random sign z_A for each region, the sum
over regions is the mean of one product, whose kernel is ((z_i + z_j)/2 − Σ_A z_A w_aA) F.
"""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from mpicov.estimators.jackknife import normalisation, region_residuals
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack
from mpicov.estimators.two_point import pair_kernel


class Signs(NamedTuple):
    """One draw of the signs."""

    regions: np.ndarray  # of every random
    z: np.ndarray  # (n_regions,)
    offsets: np.ndarray  # Σ_A z_A w_aA, for each row a

    def of(self, indices: np.ndarray) -> np.ndarray:
        return self.z[self.regions[indices]]


class Jackknife:
    """The regions' shares w_aA of RR, and what follows from them."""

    def __init__(self, statistics: Statistics, counts: Mapping[str, np.ndarray]) -> None:
        two_point, n_mu = statistics.two_point, counts["rr"].shape[2]
        assert two_point is not None
        kernels = [
            pair_kernel(two_point, rr)((np.arange(n_mu) + 0.5) / n_mu) for rr in counts["rr"]
        ]
        (mean, self.shares), (noise, _) = (
            region_residuals(two_point, zip(kernels, xi, counts["region_rr"], strict=True))
            for xi in (counts["region_xi"], counts.get("region_xi_noise", 0 * counts["region_xi"]))
        )
        # The data's mean is not subtracted: ⟨x x⟩ is the sampled covariance plus ⟨x⟩ ⟨x⟩. The
        # square of a sampled ⟨x⟩ also holds that of its noise, which the counts estimate.
        self.product_of_means = pack(mean.T @ mean - noise.T @ noise)
        self.normalisation = pack(normalisation(self.shares))

    def signs(self, regions: np.ndarray, rng: np.random.Generator) -> Iterator[Signs]:
        """Yield one random draw times each row of a Hadamard matrix, so that cross terms cancel."""
        first = rng.choice(np.array([-1, 1], np.float32), len(self.shares))
        for row in count():
            z = np.where(np.bitwise_count(row & np.arange(len(first))) % 2, -first, first)
            yield Signs(regions, z, (z @ self.shares).astype(np.float32))

    def finish(self, terms: np.ndarray) -> None:
        """Turn packed sums into the model's terms, in place."""
        terms[0] += self.product_of_means
        terms /= self.normalisation
