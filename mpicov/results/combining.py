"""The covariance of disjoint regions, such as two Galactic caps, whose counts are added.

Adding counts weights each region's ξ(r, μ) by its share of RR, and its ζ by its share of RRR. The
combined vector is Σ_k M_k x_k with Σ_k M_k = I, and its covariance is Σ_k M_k C_k M_kᵀ.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.polynomial import legendre

from mpicov.errors import InputError
from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack, packed_size
from mpicov.estimators.three_point import triplet_kernel
from mpicov.estimators.two_point import pair_kernel
from mpicov.results.cuts import derived_fingerprint, reordered, row_keys
from mpicov.results.merging import name_of
from mpicov.results.result import Result, regrouped

# The angular bins of counts that are worked out from a given Φ.
_ANGULAR_BINS = 100


def combine(results: Sequence[Result], *, names: Sequence[str] = ()) -> Result:
    """Return the result for the union of disjoint regions with the same binning.

    Each region keeps its own α. The combined result's α is their mean, and changing it scales
    theirs in proportion. Errors call the results by their `names`.
    """
    _check_regions(results, names)
    counts = _common_counts(results)
    combined = _blank(results, {k: np.sum([c[k] for c in counts], axis=0) for k in counts[0]})
    matrices = [_weights(combined, region) for region in counts]
    for result, matrix in zip(results, matrices, strict=True):
        _add_region(combined, result, matrix)
    return replace(combined, measured=_measured(combined, results, matrices))


def _check_regions(results: Sequence[Result], names: Sequence[str]) -> None:
    if len(results) < 2:
        raise InputError("combining needs at least two results")
    for (i, first), (j, second) in combinations(enumerate(results), 2):
        both = f"{name_of(names, i)} and {name_of(names, j)}"
        if _layout(first) != _layout(second):
            raise InputError(f"{both} differ in their binning, tracers or cuts")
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
    three_point = result.statistics.three_point
    edges = np.round(three_point.edges, 6).tolist() if three_point else None
    return row_keys(result.statistics.rows()), row_keys(result.rows), edges


def _blank(results: Sequence[Result], counts: dict[str, np.ndarray]) -> Result:
    """Return the combined result with all its sums at zero."""
    first, n_samples = results[0], min(result.n_samples for result in results)
    alphas = np.array([[r.alpha[name] for name in r.tracers] for r in results])
    own = [r.three_point_alpha for r in results]
    of_three_point = [alpha[0] if a is None else a for alpha, a in zip(alphas, own, strict=True)]
    blank = replace(
        first,
        statistics=_statistics(results),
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
        survey=_joined_surveys(results),
        history=(f"combined {len(results)} regions, with alpha {_listed(alphas)}",),
    )
    size = len(blank.powers) * (packed_size(len(blank.rows)) + packed_size(blank.n_jackknife_rows))
    return replace(blank, sums=np.zeros((n_samples, size)))


def _listed(alphas: np.ndarray) -> str:
    return " and ".join(", ".join(f"{value:.4g}" for value in region) for region in alphas)


def _statistics(results: Sequence[Result]) -> Statistics:
    """The jackknife survives if every region has one, and a given Φ gives way to the counts."""
    regions = [result.statistics.n_regions for result in results]
    two, three = results[0].statistics.two_point, results[0].statistics.three_point
    if two and not isinstance(two.correction, str):
        two = replace(two, correction="fit")
    return replace(
        results[0].statistics,
        two_point=two,
        three_point=three and replace(three, correction="fit"),
        n_regions=sum(regions) if all(regions) else 0,
    )


def _add_region(combined: Result, result: Result, matrix: np.ndarray) -> None:
    """Add M C Mᵀ to each sample, with the terms rescaled from the combined α to the region's."""
    reference = combined.factors()
    scale = np.divide(result.factors(), reference, np.ones_like(reference), where=reference > 0)
    samples = regrouped(result.sums, result.batches, len(combined.batches))
    for total, terms in zip(combined.triangles(combined.sums), result.split(samples), strict=True):
        if n := terms.shape[-1]:
            total += pack(matrix[:n, :n] @ (terms * scale[:, :n, :n]) @ matrix[:n, :n].T)


def _measured(
    combined: Result, results: Sequence[Result], matrices: list[np.ndarray]
) -> dict[str, np.ndarray]:
    regions, n = list(zip(matrices, results, strict=True)), combined.n_jackknife_rows
    measured = {}
    if all("vector" in result.measured for result in results):
        measured["vector"] = np.sum([m @ r.measured["vector"] for m, r in regions], axis=0)
    if n and all("jackknife_covariance" in result.measured for result in results):
        parts = [m[:n, :n] @ r.measured["jackknife_covariance"] @ m[:n, :n].T for m, r in regions]
        measured["jackknife_covariance"] = np.sum(parts, axis=0)
    return measured


def _joined_surveys(results: Sequence[Result]) -> dict[str, np.ndarray]:
    """Put the regions' points and curves end to end, with a gap that lifts the pen."""
    shared = set.intersection(*(set(result.survey) for result in results))

    def lifted(array: np.ndarray) -> np.ndarray:
        return np.insert(array, array.shape[-1], np.nan, axis=-1)

    return {name: np.hstack([lifted(r.survey[name]) for r in results]) for name in sorted(shared)}


def _common_counts(results: Sequence[Result]) -> list[dict[str, np.ndarray]]:
    """Return each region's RR and RRR in the finest angular bins that any of them has."""
    counts = [_counts(result) for result in results]
    finest = {name: max(c[name].shape[-1] for c in counts) for name in counts[0]}
    return [{name: rebinned(c[name], size) for name, size in finest.items()} for c in counts]


def _counts(result: Result) -> dict[str, np.ndarray]:
    """Return the counts that normalise the estimators. With a given Φ, they are 1 / F(ℓ = 0)."""
    two, three = result.statistics.two_point, result.statistics.three_point
    centres, counts = (np.arange(_ANGULAR_BINS) + 0.5) / _ANGULAR_BINS, {}
    if two and (two.ells is None or isinstance(two.correction, str)):
        counts["rr"] = result.setup["rr"]
    elif two:
        monopole = pair_kernel(replace(two, ells=(0,)), None)(centres)[:, 0]
        n_pairs = len(tracer_pairs(len(result.tracers)))
        counts["rr"] = np.tile(1 / (monopole * _ANGULAR_BINS), (n_pairs, 1, 1))
    if three and (three.ells is None or isinstance(three.correction, str)):
        counts["rrr"] = result.setup["rrr"]
    elif three:
        monopole = triplet_kernel(replace(three, ells=(0,)), None)(2 * centres - 1)[:, :, 0]
        counts["rrr"] = 1 / (monopole * _ANGULAR_BINS)
    return counts


def rebinned(counts: np.ndarray, size: int) -> np.ndarray:
    """Share the counts in even bins, along the last axis, among `size` even bins."""
    old, new = np.linspace(0, 1, counts.shape[-1] + 1), np.linspace(0, 1, size + 1)
    overlap = np.minimum.outer(old[1:], new[1:]) - np.maximum.outer(old[:-1], new[:-1])
    return counts if size == counts.shape[-1] else counts @ (overlap.clip(0) * counts.shape[-1])


def _weights(combined: Result, region: dict[str, np.ndarray]) -> np.ndarray:
    """Return a region's M, which mixes the multipoles of each radial bin."""
    rows, matrix = combined.rows, np.zeros((len(combined.rows),) * 2)
    radial = [(*key[:3], *key[6:]) for key in row_keys(rows)]
    for key in set(radial):
        members = np.flatnonzero([other == key for other in radial])
        group = rows[members]
        for weight, name, index in _cells(combined.statistics, group[0]):
            block = _angular_weights(group, region[name][index], combined.setup[name][index])
            matrix[np.ix_(members, members)] += weight * block
    return matrix


def _cells(statistics: Statistics, row: np.void) -> list[tuple[float, str, tuple[int, ...]]]:
    """Return the radial cells of the counts that a row averages, each with its weight."""
    if row["statistic"] == 2 and (two := statistics.two_point):
        pair = tracer_pairs(statistics.n_tracers).index((row["first"], row["second"]))
        return [(1.0, "rr", (pair, int(np.searchsorted(two.edges, row["r_low"]))))]
    assert statistics.three_point is not None
    edges = statistics.three_point.edges
    a, low, high = np.searchsorted(edges, [row["r_low"], row["s_low"], row["s_high"]])
    volumes = np.diff(edges[low : high + 1] ** 3)
    return [(v / volumes.sum(), "rrr", (a, b)) for b, v in enumerate(volumes, start=low)]


def _angular_weights(rows: np.ndarray, part: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return M for the rows of one radial bin, from a region's counts and everyone's."""
    lowest, n = (0 if rows["statistic"][0] == 2 else -1), len(total)
    edges = np.linspace(lowest, 1, n + 1)
    if rows["ell"][0] < 0:
        centres = (edges[1:] + edges[:-1]) / 2
        inside = (rows["cos_low"][:, None] < centres) & (centres < rows["cos_high"][:, None])
        return np.diag(inside @ part / (inside @ total))
    # M_ℓℓ' = (2ℓ+1) ⟨L_ℓ share L_ℓ'⟩, averaged over the cosine
    share = np.divide(part, total, np.full(n, part.sum() / total.sum()), where=total > 0)
    nodes, weights = legendre.leggauss(rows["ell"].max() + 1)
    cosines = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    values = legendre.legvander(cosines, rows["ell"].max())[..., rows["ell"]]
    means = np.einsum("c,q,cql,cqm->lm", share / n, weights / 2, values, values)
    return (2 * rows["ell"][:, None] + 1) * means
