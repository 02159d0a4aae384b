"""Whether the RR in a file of counts is that of the job's randoms.

The file's RR sets the estimator, and the randoms are what is sampled. If they differ, because of a
cut on pairs, another footprint or another cosmology, the matrix is wrong and looks sound.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.two_point import cell_volumes
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.pair_counts import PairCounts

# RR may differ by this share, plus `_SIGMAS` times the noise of both counts.
TOLERANCE = 0.05

_SIGMAS, _FEWEST_RANDOMS = 5, 200
_PARTNERS, _ANCHORS, _PAIRS, _GROUPS = 100_000, 30_000, 300_000, 16
_NEAR = 25.0  # Mpc/h; cuts on pairs show below this, where pairs are scarce


def rr_doubts(
    counts: Mapping[tuple[int, int], PairCounts],
    tracers: Sequence[Tracer],
    two_point: TwoPoint,
    box: np.ndarray | None,
) -> Iterator[str]:
    """Yield a warning for each file's counts, in the bins of `two_point`, whose RR is not ours."""
    for (i, j), found in counts.items():
        first, second = tracers[i], tracers[j]
        if box is not None:
            texts = _box_mismatches(found, first, second, two_point, box)
        else:
            texts = _survey_mismatches(found, first.randoms, second.randoms, two_point)
        for text in islice(texts, 1):
            yield f"the RR counted for {first.name} x {second.name} is not the randoms': {text}"


def _box_mismatches(
    counts: PairCounts, first: Tracer, second: Tracer, two_point: TwoPoint, box: np.ndarray
) -> Iterator[str]:
    """A box's RR is known. The file's may have been counted, with as many randoms as galaxies."""
    exact = cell_volumes(two_point, counts.totals["RR"].shape[1]) / np.prod(box)
    sizes = counts.sizes.get("RR", (first.n_galaxies, second.n_galaxies))
    return _mismatches(counts, np.stack([exact, exact]), 2 / math.prod(sizes), in_mu=True)


def _survey_mismatches(
    counts: PairCounts, first: Catalogue, second: Catalogue, two_point: TwoPoint
) -> Iterator[str]:
    """Count a few of the randoms' pairs in all the bins, and then more in the short ones."""
    if min(len(first), len(second)) < _FEWEST_RANDOMS:
        return
    # Counts in s alone, or in multipoles, are a polynomial in μ that shows no detail.
    profile = counts.totals["RR"].sum(axis=0)
    in_mu = bool(np.any(np.abs(np.diff(profile, 4)) > 1e-4 * profile.mean()))
    n_near = max(1, int(np.searchsorted(counts.r_edges, _NEAR, side="right")) - 1)
    for n_bins in sorted({n_near, len(counts.r_edges) - 1}, reverse=True):
        ours, one_pair = _count(first, second, counts, n_bins, two_point)
        one_pair += 2 * (counts.n_splits or 1) / math.prod(counts.sizes.get("RR", [math.inf]))
        yield from _mismatches(counts, ours, one_pair, in_mu=in_mu)


def _mismatches(
    counts: PairCounts, ours: np.ndarray, one_pair: float, *, in_mu: bool
) -> Iterator[str]:
    """Compare with (n_groups, n_bins, n_angles) estimates of RR in the first few bins."""
    edges, theirs = counts.r_edges, counts.totals["RR"][: ours.shape[1]]
    if found := _differs(theirs.sum(axis=1), ours.sum(axis=2), one_pair):
        a, ratio = found
        yield (
            f"at {edges[a]:g} to {edges[a + 1]:g} Mpc/h it has {ratio:.3g} times their pairs; "
            "check that the footprint, redshifts, weights and cosmology are the same, and "
            "that [two_point] has the counts' theta_cut or rp_cut"
        )
    if in_mu and counts.pi_edges is None and (found := _along_sight(theirs, ours, one_pair)):
        yield (
            f"along the line of sight it has {found[1]:.2g} times their pairs; "
            "give [two_point] the theta_cut or rp_cut with which the pairs were counted"
        )


def _differs(
    theirs: np.ndarray, ours: np.ndarray, one_pair: float, noise: float = 0.0
) -> tuple[int, float] | None:
    """Return the worst bin and its ratio, given (n_groups, n) estimates of the (n,) values.

    `one_pair` is what a single pair adds to a value, and `noise` the relative error of `theirs`.
    """
    mean, error = ours.mean(axis=0), ours.std(axis=0, ddof=1) / np.sqrt(len(ours))
    larger = np.maximum(mean, theirs) + one_pair
    error = np.maximum(error, np.sqrt(one_pair * larger))
    misfit = np.abs(theirs - mean) / (TOLERANCE * larger + _SIGMAS * np.hypot(error, noise * mean))
    worst = int(np.argmax(misfit))
    with np.errstate(divide="ignore"):
        return (worst, theirs[worst] / mean[worst]) if misfit[worst] > 1 else None


def _along_sight(theirs: np.ndarray, ours: np.ndarray, one_pair: float) -> tuple[int, float] | None:
    """Compare the share of the pairs that lie in the last 1% of μ, or in its last bin."""
    n_mu = theirs.shape[1]
    last = max(1, n_mu // 100)
    if n_mu < 5 or not theirs.any() or not np.all(ours.any(axis=(1, 2))):
        return None
    # The file's noise in one bin shows in the steps between its neighbours.
    profile = theirs.sum(axis=0) / theirs.sum()
    noise = n_mu * np.median(np.abs(np.diff(profile, 2))) / 1.65 / np.sqrt(last)
    shares = ours[..., -last:].sum(axis=(1, 2)) / ours.sum(axis=(1, 2))
    one_pair /= ours.sum() / len(ours)
    return _differs(profile[-last:].sum(keepdims=True), shares[:, None], one_pair, noise)


def _count(
    first: Catalogue, second: Catalogue, bins: PairCounts, n_bins: int, two_point: TwoPoint
) -> tuple[np.ndarray, float]:
    """Estimate the normalised RR from a few randoms.

    Returns (n_groups, n_bins, n_angles) estimates, and what one pair adds to their mean.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    a, a_weights = _some(first, _ANCHORS, rng)
    b, b_weights = _some(second, _PARTNERS, rng)
    r_edges = bins.r_edges[: n_bins + 1]
    second_edges = bins.mu_edges if bins.pi_edges is None else bins.pi_edges
    reach = r_edges[-1] if bins.pi_edges is None else np.hypot(r_edges[-1], second_edges[-1])
    options = {"balanced_tree": False, "compact_nodes": False}
    tree = KDTree(b, **options)
    each = tree.query_ball_point(a[:100], reach, return_length=True).mean()
    # Thin both ends alike, so that the anchors still cover the survey.
    if (kept := np.sqrt(_PAIRS / (each * len(a) + 1))) < 1:
        a, b = a[: int(kept * len(a)) + _GROUPS], b[: int(kept * len(b)) + 1]
        tree = KDTree(b, **options)
    pairs = KDTree(a, **options).sparse_distance_matrix(tree, reach, output_type="ndarray")
    pairs = pairs[pairs["v"] > 0]
    i, j = pairs["i"], pairs["j"]
    r, second_axis, passed = _coordinates(a[i], b[j], two_point)
    groups = np.arange(len(a)) % _GROUPS
    sums = np.histogramdd(
        [groups[i], r, second_axis],
        [np.arange(_GROUPS + 1), r_edges, second_edges],
        weights=passed * a_weights[i] * b_weights[j],
    )[0]
    norms = np.bincount(groups, a_weights[: len(a)], _GROUPS) * b_weights[: len(b)].sum()
    # Σ w² / (Σ w)² at each end; a pair of one catalogue may be met in both orders.
    ends = [np.sum(w**2) / w.sum() ** 2 for w in (a_weights[: len(a)], b_weights[: len(b)])]
    return sums / np.where(norms > 0, norms, np.inf)[:, None, None], 2 * ends[0] * ends[1]


def _some(
    catalogue: Catalogue, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and weights of up to `size` points, in a random order."""
    chosen = rng.choice(len(catalogue), min(size, len(catalogue)), replace=False)
    positions = np.asarray(catalogue.positions[chosen], dtype=float)
    weights = np.asarray(catalogue.weights[chosen], dtype=float)
    return positions, weights


def _coordinates(
    a: np.ndarray, b: np.ndarray, two_point: TwoPoint
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pair's r and μ, or r_p and π, and whether it passes the estimator's cuts."""
    r = np.linalg.norm(b - a, axis=1)
    pi = np.abs(np.einsum("ij,ij->i", b - a, _unit(a + b)))
    rp = np.sqrt(np.maximum(r**2 - pi**2, 0))
    kept = rp >= (two_point.rp_cut or 0)
    if two_point.theta_cut:
        chord = np.linalg.norm(_unit(a) - _unit(b), axis=1)
        kept &= chord >= 2 * np.sin(np.radians(two_point.theta_cut) / 2)
    return (r, np.minimum(pi / r, 1), kept) if two_point.pi_edges is None else (rp, pi, kept)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
