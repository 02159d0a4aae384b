"""The covariance of disjoint regions, such as two Galactic caps, whose counts are added.

Adding counts weights each region's ξ(r, μ) by its share of RR, and its ζ by its share of RRR. The
combined vector is Σ_k M_k x_k with Σ_k M_k = I, and its covariance is Σ_k M_k C_k M_kᵀ.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mpicov.errors import InputError
from mpicov.results.cuts import reordered
from mpicov.results.mapping import (
    add_mapped,
    derived_fingerprint,
    mapped_measurements,
    row_keys,
    with_zero_sums,
)
from mpicov.results.merging import name_of
from mpicov.results.result import Result, group_weights
from mpicov.results.shares import Counts, random_counts, share_matrix, with_counted_corrections
from mpicov.results.survey import joined_surveys


def combine(results: Sequence[Result], *, names: Sequence[str] = ()) -> Result:
    """Return the result for the union of disjoint regions with the same binning.

    Each region keeps its own α, Q and shot noise. The combined result's α and Q are their means,
    and changing those scales theirs in proportion. Messages call the results by their `names`.
    """
    _check_regions(results, names)
    counts = _alike([random_counts(r, name_of(names, i)) for i, r in enumerate(results)])
    combined = _blank(results, {k: np.sum([c[k] for c in counts], axis=0) for k in counts[0]})
    matrices = [share_matrix(combined, region) for region in counts]
    for result, matrix in zip(results, matrices, strict=True):
        add_mapped(combined, result, matrix, group_weights(result.batches, combined.n_samples))
    return replace(combined, measured=_measured(combined, results, matrices))


def _check_regions(results: Sequence[Result], names: Sequence[str]) -> None:
    if len(results) < 2:
        raise InputError("combining needs at least two results")
    for (i, first), (j, second) in combinations(enumerate(results), 2):
        both = f"{name_of(names, i)} and {name_of(names, j)}"
        if _layout(first) != _layout(second):
            raise InputError(f"{both} differ in their binning, tracers or cuts")
        if first.statistics.non_gaussian != second.statistics.non_gaussian:
            raise InputError(f"only one of {both} has [non_gaussian]; give it to both, or neither")
        if reordered(first, second):
            raise InputError(f"{both} list their tracers in different orders")
        if _regions(first) & _regions(second):
            raise InputError(f"{both} cover the same region; `mpicov merge` pools seeds")
    for index, result in enumerate(results):
        if not result.n_samples:
            raise InputError(f"{name_of(names, index)} has no samples yet")


def _regions(result: Result) -> set[str]:
    """Return the fingerprints of the regions that a result covers."""
    return set(result.digests.values()) if result.is_combined else {result.fingerprint}


def _layout(result: Result) -> tuple[object, ...]:
    two, three = result.statistics.two_point, result.statistics.three_point
    edges = [three.edges if three else None, two.pi_edges if two else None]
    return (
        row_keys(result.statistics.rows()),
        row_keys(result.rows),
        [None if values is None else np.round(values, 6).tolist() for values in edges],
        two and (two.theta_cut or 0, two.rp_cut or 0, two.wp),
    )


def _blank(results: Sequence[Result], counts: Counts) -> Result:
    """Return the combined result with all its sums at zero."""
    first, n_samples = results[0], min(result.n_samples for result in results)
    alphas = np.array([[r.alpha[name] for name in r.tracers] for r in results])
    own = [r.three_point_alpha for r in results]
    of_three_point = [alpha[0] if a is None else a for alpha, a in zip(alphas, own, strict=True)]
    qs = np.array([[r.q] for r in results if r.q is not None])
    step = f"combined {len(results)} regions, with alpha {_listed(alphas)}"
    regions = [result.statistics.n_regions for result in results]
    n_regions = sum(regions) if all(regions) else 0  # the jackknife survives if each has one
    blank = replace(
        first,
        statistics=replace(with_counted_corrections(first.statistics), n_regions=n_regions),
        q=float(qs.mean()) if len(qs) else None,
        shot_noise=None,
        weight_ratios={},
        alpha=dict(zip(first.tracers, alphas.mean(axis=0).tolist(), strict=True)),
        three_point_alpha=None if set(own) == {None} else float(np.mean(of_three_point)),
        batches=np.ones(n_samples, dtype=np.int64),
        sampling_cpu_seconds=sum(result.sampling_cpu_seconds for result in results),
        setup_cpu_seconds=sum(result.setup_cpu_seconds for result in results),
        sampling_seconds=sum(result.sampling_seconds for result in results),
        setup=counts,
        digests={f"region {key}": key for r in results for key in sorted(_regions(r))},
        job={"regions": [result.job for result in results]},
        fingerprint=derived_fingerprint(*(result.fingerprint for result in results)),
        seeds=tuple(seed for result in results for seed in result.seeds),
        next_batch=0,
        skipped=first.skipped[:0],
        survey=joined_surveys([result.survey for result in results]),
        history=(f"{step}, and Q {_listed(qs)}" if len(qs) else step,),
    )
    return with_zero_sums(blank)


def _listed(alphas: np.ndarray) -> str:
    return " and ".join(", ".join(f"{value:.4g}" for value in region) for region in alphas)


def _measured(
    combined: Result, results: Sequence[Result], matrices: list[np.ndarray]
) -> dict[str, np.ndarray]:
    parts = [mapped_measurements(r, matrix) for r, matrix in zip(results, matrices, strict=True)]
    held, n = set.intersection(*map(set, parts)), combined.n_jackknife_rows
    added = [name for name in ["vector", *["jackknife_covariance"] * bool(n)] if name in held]
    measured = {name: np.sum([part[name] for part in parts], axis=0) for name in added}
    if n and "region_residuals" in held:
        shares = [
            np.diag(m)[:n].mean() * p["region_shares"] for m, p in zip(matrices, parts, strict=True)
        ]
        measured["region_residuals"] = np.vstack([part["region_residuals"] for part in parts])
        measured["region_shares"] = np.concatenate(shares)
    return measured


def _alike(counts: list[Counts]) -> list[Counts]:
    """Return each region's RR and RRR in the finest angular bins that any of them has."""
    finest = {name: max(c[name].shape[-1] for c in counts) for name in counts[0]}
    return [{name: rebinned(c[name], size) for name, size in finest.items()} for c in counts]


def rebinned(counts: np.ndarray, size: int) -> np.ndarray:
    """Share the counts in even bins, along the last axis, among `size` even bins."""
    old, new = np.linspace(0, 1, counts.shape[-1] + 1), np.linspace(0, 1, size + 1)
    overlap = np.minimum.outer(old[1:], new[1:]) - np.maximum.outer(old[:-1], new[:-1])
    return counts if size == counts.shape[-1] else counts @ (overlap.clip(0) * counts.shape[-1])
