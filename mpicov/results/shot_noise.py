"""The known factors by which real catalogues have more shot noise than the sampled terms.

The sampler takes the spread of the weights from the randoms, and assumes infinitely many of them.
Mending either only rescales the terms with shared points, so it needs no new samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Term


@dataclass(frozen=True)
class ShotNoise:
    """Each catalogue's Σ w² / (Σ w)², in units of the value that the sampler assumed.

    Attributes
    ----------
    galaxies : one for each tracer
    pair_randoms : one for each tracer
        Of the randoms that the 2PCF was counted with: 1 / M, for M of them to a galaxy. It is 0
        where their counts are analytic, or their number is unknown.
    pair_splits : one for each pair of tracers
        The number of parts within which RR was counted.
    triplet_randoms, triplet_splits
        The same for the 3PCF.
    """

    galaxies: tuple[float, ...]
    pair_randoms: tuple[float, ...]
    pair_splits: tuple[int, ...]
    triplet_randoms: float = 0.0
    triplet_splits: int = 1

    def factors(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the (n_terms, 3) factors in the 2PCF's block, the cross block and the 3PCF's."""
        return np.array([[self._factor(*term, block) for block in range(3)] for term in terms])

    def randoms_factor(self, shared: Sequence[int], block: int) -> float:
        """Return what finite randoms add, when they can stand at shared points of these tracers.

        Shared randoms must lie in one of S parts, where each is S times rarer, so the factor is
        1 + (Π (1 + S / M) − 1) / S.
        """
        randoms, splits = self.pair_randoms, 1
        if block == 2:
            randoms, splits = (self.triplet_randoms,) * len(randoms), self.triplet_splits
        elif block == 1:  # a random adds noise here only if both estimators use it
            randoms = tuple(min(ratio, self.triplet_randoms) for ratio in randoms)
        elif len(shared) == 2:
            splits = self.pair_splits[tracer_pairs(len(randoms)).index((shared[0], shared[1]))]
        product = math.prod(1 + splits * randoms[t] / self.galaxies[t] for t in shared)
        return 1 + (product - 1) / splits

    def _factor(self, shared: tuple[int, ...], q_power: int, block: int) -> float:
        n_unshared = 4 + block - 2 * len(shared)
        unlinked = shared[_fewest_linked(n_unshared, q_power) :]
        return math.prod(self.galaxies[t] for t in shared) * self.randoms_factor(unlinked, block)


def _fewest_linked(n_unshared: int, q_power: int) -> int:
    """Return how many shared points a term links by ξ, at least. Those cannot be randoms.

    The trees that link n points have n − q even, and n ≥ q + 2 if they carry Q at all.
    """
    return max((n_unshared + q_power) % 2, q_power + 2 - n_unshared if q_power else 0)
