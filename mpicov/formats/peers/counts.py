"""What pycorr's and lsstypes' files of pair counts have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpicov.errors import InputError
from mpicov.survey.pair_counts import PairCounts

_ESTIMATORS = [
    {"DD", "DS", "SD", "SS", "RR"},
    {"DD", "DR", "RD", "RR"},
    {"DD", "SS", "RR"},
    {"DD", "RR"},
]


@dataclass(frozen=True)
class RawCounts:
    """One kind of pair, before normalisation.

    Attributes
    ----------
    total : (n_r, n_mu) array
    regions : sequence of (n_r, n_mu) arrays
        Each jackknife region's counts, if there are regions.
    norm : number or (n_r, n_mu) array
        The total pair weight, over all regions.
    """

    edges: Sequence[np.ndarray]
    total: np.ndarray
    regions: Sequence[np.ndarray]
    norm: float | np.ndarray


def region_counts(within: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a region's share: its own pairs, and half of those with just one point in it."""
    return within + (first + second) / 2


def normalised(raw: Mapping[str, RawCounts]) -> PairCounts:
    """Check the counts DD, DR and so on against each other, and divide each by its norm."""
    if set(raw) not in _ESTIMATORS:
        raise InputError(
            f"it holds the counts {', '.join(raw) or 'of no estimator'}, "
            "which make neither the Landy-Szalay nor the natural estimator"
        )
    r_edges, mu_edges = _checked_edges(*raw["RR"].edges)
    stacks = {name: _divided(name, counts, r_edges, mu_edges) for name, counts in raw.items()}
    totals = {name: stack[0] for name, stack in stacks.items()}
    split = len({len(stack) for stack in stacks.values()}) == 1 and len(stacks["RR"]) > 2
    regions = {name: stack[1:] for name, stack in stacks.items() if split}
    return PairCounts(r_edges, mu_edges, totals, regions)


def _checked_edges(r_edges: np.ndarray, mu_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r_edges = np.array(r_edges, dtype=float)
    if not (r_edges[0] >= 0 and np.all(np.diff(r_edges) > 0) and r_edges[-1] < np.inf):
        raise InputError("the edges in s must be finite and rise from 0 or more")
    even = np.linspace(-1 if mu_edges[0] < -0.5 else 0, 1, len(mu_edges))
    if not np.allclose(mu_edges, even, atol=1e-5):
        raise InputError("the mu bins must be evenly spaced over [-1, 1] or [0, 1]")
    return r_edges, even


def _divided(name: str, counts: RawCounts, r_edges: np.ndarray, mu_edges: np.ndarray) -> np.ndarray:
    """Return the normalised total, followed by each region's part of it."""
    stack = np.array([counts.total, *counts.regions], dtype=float)
    shape = (len(r_edges) - 1, len(mu_edges) - 1)
    if stack.shape[1:] != shape or not np.allclose(counts.edges[0], r_edges):
        raise InputError(f"the {name} counts do not have the bins of RR")
    with np.errstate(all="ignore"):
        stack = np.where(stack == 0, 0.0, stack / counts.norm)
    for _, a, c in np.argwhere(~np.isfinite(stack))[:1]:
        raise InputError(f"{name} is not finite in the bin from s = {r_edges[a]:g}, mu bin {c}")
    # Taking out the self pairs in single precision can leave one bin at s = 0 negative.
    return np.where(stack < 0, stack[..., ::-1], stack) if mu_edges[0] < 0 else stack
