"""The covariance of disjoint regions, such as two Galactic caps, whose counts are added.

Adding counts weights each region's ξ(r, μ) by its share of RR, and its ζ by its share of RRR. The
combined vector is Σ_k M_k x_k with Σ_k M_k = I, and its covariance is Σ_k M_k C_k M_kᵀ.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import POLE_ROW
from mpicov.results.description import Description, unsummed
from mpicov.results.mapping import (
    add_mapped,
    added_measurements,
    derived_fingerprint,
    with_blend,
    with_zero_sums,
)
from mpicov.results.merging import name_of, require_same_rows
from mpicov.results.overlap import same_randoms, shared_volume
from mpicov.results.result import Result, group_weights
from mpicov.results.shares import Counts, random_counts, share_matrix, with_counted_corrections
from mpicov.results.survey import joined_surveys

_TOUCHING = 0.2  # neighbours seem to share up to this much, along their border


def combine(results: Sequence[Result], *, names: Sequence[str] = ()) -> Result:
    """Return the result for the union of disjoint regions with the same binning.

    Each region keeps its own α, Q and shot noise. The combined result's α and Q are their means,
    and changing those scales theirs in proportion. Messages call the results by their `names`.
    """
    _check_regions(results, names)
    counts = _alike(
        [random_counts(r, name_of(names, i)) for i, r in enumerate(results)],
        poles=results[0].rows.dtype == POLE_ROW,
    )
    combined = _blank(results, {k: np.sum([c[k] for c in counts], axis=0) for k in counts[0]})
    matrices = [share_matrix(combined, region) for region in counts]
    for result, matrix in zip(results, matrices, strict=True):
        add_mapped(combined, result, matrix, group_weights(result.batches, combined.n_samples))
    combined = replace(combined, measured=added_measurements(combined, results, matrices))
    return with_blend(combined, list(zip(results, matrices, strict=True)))


def _check_regions(results: Sequence[Result], names: Sequence[str]) -> None:
    if len(results) < 2:
        raise InputError("combining needs at least two results")
    for (i, first), (j, second) in combinations(enumerate(results), 2):
        both = f"{name_of(names, i)} and {name_of(names, j)}"
        for describe in (Description.of, _cells):
            require_same_rows(
                describe(first), describe(second), (name_of(names, i), name_of(names, j))
            )
        if first.statistics.non_gaussian != second.statistics.non_gaussian:
            raise InputError(f"only one of {both} has [non_gaussian]; give it to both, or neither")
        if _regions(first) & _regions(second) or same_randoms(first, second):
            raise InputError(
                f"{both} cover the same region, with the same randoms; `mpicov merge` pools seeds"
            )
        if (share := shared_volume(first, second)) > _TOUCHING:
            warnings.warn(
                f"{both} seem to share {share:.0%} of a region, but are combined as independent, "
                "so the variances are too small",
                RuntimeWarning,
                stacklevel=3,
            )
    if len({"pair_noise" in result.measured for result in results}) > 1:
        warnings.warn(
            "only some of the results record the noise of their counts on small scales, so the "
            "combined one leaves it out; give every job its data, and run them with one release",
            RuntimeWarning,
            stacklevel=3,
        )
    for index, result in enumerate(results):
        if not result.n_samples:
            raise InputError(f"{name_of(names, index)} has no samples yet")


def _regions(result: Result) -> set[str]:
    """Return the fingerprints of the regions that a result covers."""
    return set(result.digests.values()) if result.is_combined else {result.fingerprint}


def _cells(result: Result) -> Description:
    """Describe the bins of a result's counts: its rows before any cut or sum."""
    return Description.of_job(unsummed(result.statistics), result.tracers, result.job)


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
    integrated = [r.setup["integrated"] for r in results if "integrated" in r.setup]
    blank = replace(
        first,
        statistics=replace(with_counted_corrections(first.statistics), n_regions=n_regions),
        q=float(qs.mean()) if len(qs) else None,
        shot_noise=None,
        blend=None,
        weight_ratios={},
        alpha=dict(zip(first.tracers, alphas.mean(axis=0).tolist(), strict=True)),
        three_point_alpha=None if set(own) == {None} else float(np.mean(of_three_point)),
        batches=np.ones(n_samples, dtype=np.int64),
        sampling_cpu_seconds=sum(result.sampling_cpu_seconds for result in results),
        setup_cpu_seconds=sum(result.setup_cpu_seconds for result in results),
        sampling_seconds=sum(result.sampling_seconds for result in results),
        setup=counts | ({"integrated": np.max(integrated, axis=0)} if integrated else {}),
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


def _alike(counts: list[Counts], *, poles: bool) -> list[Counts]:
    """Return each region's RR and RRR in the finest angular bins that any of them has.

    An RRR in `poles` keeps its monopole alone, if that is all that some region has.
    """
    finest = {name: max(c[name].shape[-1] for c in counts) for name in counts[0]}
    alike = [{name: rebinned(c[name], size) for name, size in finest.items()} for c in counts]
    if poles:
        size = min(c["rrr"].shape[-1] for c in counts)
        return [own | {"rrr": c["rrr"][..., :size]} for own, c in zip(alike, counts, strict=True)]
    return alike


def rebinned(counts: np.ndarray, size: int) -> np.ndarray:
    """Share the counts in even bins, along the last axis, among `size` even bins."""
    old, new = np.linspace(0, 1, counts.shape[-1] + 1), np.linspace(0, 1, size + 1)
    overlap = np.minimum.outer(old[1:], new[1:]) - np.maximum.outer(old[:-1], new[:-1])
    return counts if size == counts.shape[-1] else counts @ (overlap.clip(0) * counts.shape[-1])
