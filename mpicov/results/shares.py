"""The weights of estimators whose counts are added: each part's share of RR, or of RRR.

The sum's vector is Σ_k M_k x_k, with Σ_k M_k = I.
"""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from mpicov.estimators.binning import POLE_ROW, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import needs_counts as needs_triplets
from mpicov.estimators.three_point import pole_kernel, triplet_kernel
from mpicov.estimators.tripolar import all_poles, coupling, mirrored, norms
from mpicov.estimators.two_point import needs_counts, pair_kernel
from mpicov.results.result import Result

Counts = dict[str, np.ndarray]

# The angular bins of counts that are worked out from a given Φ.
_ANGULAR_BINS = 100


def random_counts(result: Result, name: str) -> Counts:
    """Return "rr" and "rrr", scaled to the galaxies' weights where those are known.

    With a given Φ, the counts are 1 / F(ℓ = 0). A warning calls the result by its `name`.
    """
    two, three = result.statistics.two_point, result.statistics.three_point
    centres, counts = (np.arange(_ANGULAR_BINS) + 0.5) / _ANGULAR_BINS, {}
    ratios = _weight_ratios(result, name)
    if two:
        if needs_counts(two):
            rr = result.setup["rr"]
        else:
            rr = 1 / (pair_kernel(replace(two, ells=(0,)), None)(centres)[:, 0] * _ANGULAR_BINS)
        scales = [ratios[a] * ratios[b] for a, b in tracer_pairs(len(ratios))]
        counts["rr"] = np.array(scales)[:, None, None] * rr
    if three:
        if "rrr" in result.setup and (needs_triplets(three) or result.is_combined):
            rrr = result.setup["rrr"]
        elif three.poles:
            poles, weights = pole_kernel(three, None)
            own = weights[:, :, 0, [poles.index(three.poles[0])]]
            rrr = np.divide(norms(three.poles[:1]), own, out=np.zeros_like(own), where=own != 0)
        else:
            monopole = triplet_kernel(replace(three, ells=(0,)), None)(2 * centres - 1)[:, :, 0]
            rrr = 1 / (monopole * _ANGULAR_BINS)
        counts["rrr"] = ratios[0] ** 3 * rrr
    return counts


def with_counted_corrections(statistics: Statistics) -> Statistics:
    """Return the statistics of added counts, in which a given Φ gives way to a fitted one."""
    two, three = statistics.two_point, statistics.three_point
    if two and not isinstance(two.correction, str):
        two = replace(two, correction="fit")
    if three and not three.poles:  # the weights of poles record whose correction they follow
        three = replace(three, correction="fit")
    return replace(statistics, two_point=two, three_point=three)


def row_counts(result: Result) -> np.ndarray:
    """Return the RR or RRR that each row averages over; in π, that of its own bins."""
    with warnings.catch_warnings(action="ignore"):
        counts, found = random_counts(result, ""), np.zeros(len(result.rows))
    two = result.statistics.two_point
    for index, row in enumerate(result.rows):
        for _, name, cell in _cells(result.statistics, row):
            own = counts[name][cell]
            if name == "rr" and two and two.pi_edges is not None:
                own = own * _inside(two.pi_edges, row["s_low"][None], row["s_high"][None])
            found[index] += own[0] if name == "rrr" and result.rows.dtype == POLE_ROW else own.sum()
    return found


def share_matrix(total: Result, part: Counts) -> np.ndarray:
    """Return M for a part of the counts in `total.setup`. It mixes each radial bin's multipoles."""
    rows, matrix = total.rows, np.zeros((len(total.rows),) * 2)
    radial = defaultdict(list)
    for index, row in enumerate(rows):
        side = row["s_low"] if row["statistic"] == 3 else 0
        radial[row["statistic"], row["first"], row["second"], row["r_low"], side].append(index)
    for members in radial.values():
        group = rows[members]
        for weight, name, cell in _cells(total.statistics, group[0]):
            counts = part[name][cell], total.setup[name][cell]
            matrix[np.ix_(members, members)] += weight * _angular(total.statistics, group, *counts)
    return matrix


def _weight_ratios(result: Result, name: str) -> list[float]:
    tracers = (result.job.get("tracers") or {}).values()
    measured = any("data" in tracer for tracer in tracers) or any(
        "counts" in entry for entry in result.job.get("correlations", ())
    )
    if measured and not result.weight_ratios:
        warnings.warn(
            f"{name} does not record its galaxies' total weight, so its share follows the weights "
            "of its randoms. If an earlier release wrote it, run its job again to add that.",
            RuntimeWarning,
            stacklevel=4,
        )
    return [result.weight_ratios.get(tracer, 1.0) for tracer in result.tracers]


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


def _angular(
    statistics: Statistics, rows: np.ndarray, part: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Return M for the rows of one radial bin, from a part's counts and everyone's."""
    is_two_point, n = rows["statistic"][0] == 2, len(total)
    if not is_two_point and rows.dtype == POLE_ROW:
        return _of_poles(rows, part, total)
    share = _share(part, total, _share(part.sum(), total.sum(), 0.0))
    if is_two_point and (two := statistics.two_point) and two.pi_edges is not None:
        widths = _inside(two.pi_edges, rows["s_low"], rows["s_high"]) * np.diff(two.pi_edges)
        return np.diag(widths @ share / widths.sum(axis=1))
    edges = np.linspace(0 if is_two_point else -1, 1, n + 1)
    if rows["ell"][0] < 0:
        inside = _inside(edges, rows["cos_low"], rows["cos_high"])
        return np.diag(_share(inside @ part, inside @ total, 0.0))
    # M_ℓℓ' = (2ℓ+1) ⟨L_ℓ share L_ℓ'⟩, averaged over the cosine
    nodes, weights = legendre.leggauss(rows["ell"].max() + 1)
    cosines = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    values = legendre.legvander(cosines, rows["ell"].max())[..., rows["ell"]]
    means = np.einsum("c,q,cql,cqm->lm", share / n, weights / 2, values, values)
    return (2 * rows["ell"][:, None] + 1) * means


def _of_poles(rows: np.ndarray, part: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return M = G_total⁻¹ G_part among some poles, where G takes ζ to the counts."""
    listed = rows[["ell", "ell2", "L"]].tolist()
    if len(total) == 1:
        return np.eye(len(rows)) * _share(part, total, 0.0)
    poles = all_poles(order := max(max(pole[:2]) for pole in listed))
    matrix = np.linalg.solve(*coupling(np.array([total, part]), order))
    # With a = b, a row stands for its pole's mirror image too.
    equal = rows["r_low"][0] == rows["s_low"][0]
    columns = [
        [own == pole or (equal and own == mirrored(pole)) for pole in listed] for own in poles
    ]
    return np.asarray(matrix[list(map(poles.index, listed))] @ columns)


def _inside(edges: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark the cells between `edges` that lie in each range, as (n_ranges, n_cells)."""
    centres = (edges[1:] + edges[:-1]) / 2
    return (low[:, None] < centres) & (centres < high[:, None])


def _share(part: np.ndarray, total: np.ndarray, otherwise: float | np.ndarray) -> np.ndarray:
    """Return part / total, and `otherwise` where a cut has left no pairs."""
    return np.where(total > 0, part / np.where(total > 0, total, 1), otherwise)
