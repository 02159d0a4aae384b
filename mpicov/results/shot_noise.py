"""How a vector was counted, and so how its shot noise differs from the sampled terms.

The sampler takes the spread of the weights from the randoms, and assumes infinitely many of them.
Mending either rescales the terms with shared points, so it needs no new samples. Where ξ is large
the 2PCF's α² term also changes shape, which a result's measured "pair_noise" describes: four
matrices of that term, as `ShotNoise.factors` has it, as it was counted, less RR's own noise, and as
a jackknife sees it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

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
    whole_below : float
        In the radial bins that end at or below this, in Mpc/h, RR was not counted in parts.
    same_randoms : bool
        Whether this is the scatter among mocks that share their randoms, and so their RRR.
    """

    galaxies: tuple[float, ...]
    pair_randoms: tuple[float, ...]
    pair_splits: tuple[int, ...]
    triplet_randoms: float = 0.0
    triplet_splits: int = 1
    whole_below: float = 0.0
    same_randoms: bool = False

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
        ratios = [splits * randoms[t] / self.galaxies[t] for t in shared]
        fixed = math.prod(ratios) if self.same_randoms and len(shared) == 3 else 0
        return 1 + (math.prod(1 + ratio for ratio in ratios) - 1 - fixed) / splits

    def _factor(self, shared: tuple[int, ...], q_power: int, block: int) -> float:
        n_unshared = 4 + block - 2 * len(shared)
        unlinked = shared[_fewest_linked(n_unshared, q_power) :]
        return math.prod(self.galaxies[t] for t in shared) * self.randoms_factor(unlinked, block)


def pair_noise_elements(
    pair_noise: np.ndarray,
    terms: np.ndarray,
    names: Sequence[Term],
    rows: np.ndarray,
    *,
    jackknife: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the term, the packed place and the value of each element that `pair_noise` adds.

    The packed `terms` of these `rows` have their factors already. They set the scale, which holds
    the moments of the weights, and in a jackknife the share of the pairs that it sees.
    """
    assumed, counted = pair_noise[0], pair_noise[3 if jackknife else 1]
    index, pairs = np.arange(len(assumed)), rows[["first", "second"]][: len(assumed)].tolist()
    term = np.array([names.index((pair, 0)) for pair in pairs], dtype=int)
    starts = index * (math.isqrt(2 * terms.shape[1]) + 1) - index * (index + 1) // 2
    variances = np.where(np.diag(assumed) > 0, np.diag(assumed), np.inf)
    scale = np.sqrt(np.maximum(terms[term, starts] / variances, 0))
    a, b = np.nonzero(np.triu(counted != assumed))
    return term[a], starts[a] + b - a, (counted[a, b] - assumed[a, b]) * scale[a] * scale[b]


def for_same_randoms(known: ShotNoise | None, measured: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return a result's `shot_noise` and `measured` for mocks that all have the same randoms."""
    noise = {"pair_noise": measured["pair_noise"][[0, 2, 2, 3]]} if "pair_noise" in measured else {}
    return {
        "shot_noise": known and replace(known, same_randoms=True),
        "measured": {**measured, **noise},
    }


def _fewest_linked(n_unshared: int, q_power: int) -> int:
    """Return how many shared points a term links by ξ, at least. Those cannot be randoms.

    The trees that link n points have n − q even, and n ≥ q + 2 if they carry Q at all.
    """
    return max((n_unshared + q_power) % 2, q_power + 2 - n_unshared if q_power else 0)
