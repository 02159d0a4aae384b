"""DESI's anisotropic 3PCF in lsstypes: counts of triplets, or their multipoles.

Sugiyama's basis (ℓ₁, ℓ₂, L) is ours. In Slepian's (ℓ₁, ℓ₂, m), a count is the sum over triplets of
√((2ℓ₁+1)(2ℓ₂+1)) P_ℓ₁^m(μ₁) P_ℓ₂^m(μ₂) cos mφ, with P in Schmidt's normalisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, product
from math import perm
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from mpicov.errors import InputError
from mpicov.estimators.tripolar import Pole, all_poles, m_weights, norms
from mpicov.formats.peers.lsstypes import axes, branches, text_of, type_of
from mpicov.formats.rows import Vectors, bins_of, grid_rows
from mpicov.results.description import Description
from mpicov.survey.pair_counts import edge_indices

POLE = "count3_correlation_pole"
KINDS = ("count3_correlation", POLE + "s", POLE)


@dataclass(frozen=True)
class Triplets:
    """Normalised counts on a square of bins, which are NaN where the file has none.

    Attributes
    ----------
    labels
        The file's poles, in Slepian's basis or in ours.
    excess : (n, n, n_labels) array
        The counts of (D − R)³. For a file of multipoles, those times RRR.
    rrr : (n, n, n_labels) array
        For a file of multipoles, (n, n, 1): the monopole alone.
    """

    edges: np.ndarray
    labels: list[Pole]
    slepian: bool
    excess: np.ndarray
    rrr: np.ndarray
    has_counts: bool
    said: Description

    @property
    def poles(self) -> list[Pole]:
        """The poles that the file gives in our basis, with the odd ones."""
        return _from_slepian(self.labels)[1] if self.slepian else self.labels

    @property
    def monopole(self) -> np.ndarray:
        """The plain RRR, as (n, n)."""
        return self.rrr[..., self.labels.index((0, 0, 0)) if self.has_counts else 0]

    def rebinned(self, edges: np.ndarray) -> "Triplets":
        """Return the counts added up within wider bins."""
        starts = edge_indices(self.edges, edges, "s")

        def added(counts: np.ndarray) -> np.ndarray:
            rows = np.add.reduceat(counts[: starts[-1], : starts[-1]], starts[:-1])
            return np.add.reduceat(rows, starts[:-1], axis=1)

        return replace(self, edges=edges, excess=added(self.excess), rrr=added(self.rrr))

    def solution(self) -> np.ndarray:
        """Return lsstypes' map from `poles` of the excess to ζ's, as (n, n, poles, poles)."""
        monopole = self.monopole[..., None]
        filled = monopole > 0
        inverse = np.eye(len(self.poles))
        if self.has_counts:
            shapes = np.where(filled, self.rrr, 0) / np.where(filled, monopole, 1)
            inverse = np.linalg.inv(_coupling(self.labels, shapes, self.poles))
        return inverse / np.where(filled, monopole, np.nan)[..., None]

    def zeta(self) -> np.ndarray:
        """Return the (n, n, poles) multipoles, as lsstypes gives them."""
        excess = self.excess @ _from_slepian(self.labels)[0].T if self.slepian else self.excess
        if not self.has_counts:  # a pole that lacks some bins must not spoil the others
            return excess * np.diagonal(self.solution(), axis1=2, axis2=3)
        return np.einsum("abpq,abq->abp", self.solution(), excess)

    def cells(self, edges: np.ndarray) -> Vectors:
        """Return the multipoles in the bins between these edges, as one mock."""
        zeta, bins = self.rebinned(edges).zeta().ravel(), bins_of(edges)
        rows = grid_rows(3, {"r": bins}, {"s": bins}, _fields(self.poles))
        known = np.isfinite(zeta)
        if not known.any():
            raise InputError("it has no triangles of randoms in the covariance's bins")
        return Vectors(zeta[None, known], replace(self.said, rows=rows[known], tabulated=True))

    def kernel(self, listed: Sequence[Pole]) -> tuple[np.ndarray, float]:
        """Return the weights of each S in the listed poles, for counts over their total weight.

        They run over `all_poles` to one order above the listed ones. The number is the largest
        share of a row's shot noise that the other poles add, with those of odd ℓ₁ + ℓ₂.
        """
        poles, order = self.poles, 1 + max(max(pole[:2]) for pole in listed)
        for pole in [pole for pole in listed if pole not in poles][:1]:
            raise InputError(f"it has no pole {pole}: it holds {' '.join(map(str, poles))}")
        weights = self.solution()[:, :, list(map(poles.index, listed))] * norms(poles)
        kept = np.array([[pole == own for own in all_poles(order)] for pole in poles])
        variances = weights**2 / norms(poles)
        left_out = variances[..., ~kept.any(axis=1)].sum(axis=-1) / variances.sum(axis=-1)
        return np.nan_to_num(weights) @ kept, float(np.nanmax(left_out, initial=0))


def read_triplets(file: Any) -> Triplets:
    """Read a Count3Correlation of poles, or the poles that it projects to."""
    if type_of(file) not in KINDS:
        raise InputError(f"it holds an lsstypes {type_of(file)}, not triplet counts or their poles")
    said = Description.stored(np.empty(0), file.attrs, own=False)
    if type_of(file) != KINDS[0]:
        leaves = [file] if type_of(file) == POLE else list(branches(file).values())
        (edges, zeta), (_, rrr) = _squares(leaves, "value"), _squares(leaves, "RRR0")
        rrr = np.fmax.reduce(rrr, axis=2, keepdims=True)
        excess = np.where(rrr == 0, 0, zeta * rrr)
        return Triplets(edges, _labels(leaves), is_slepian(leaves[0]), excess, rrr, False, said)
    if (estimator := text_of(file["meta/estimator"])) != "landyszalay":
        raise InputError(f"the estimator is {estimator!r}, not 'landyszalay'")
    if type_of(file["RRR"]) != "count3_poles":
        raise InputError("its triplets are counted in bins alone, not in poles")
    leaves = list(branches(file["RRR"]).values())
    edges, rrr = _squares(leaves, "normalized_counts")
    excess = np.zeros_like(rrr)
    for ends in product("DS" if "SSS" in file else "DR", repeat=3):
        own = list(branches(file[name := "".join(ends)]).values())
        bins, counts = _squares(own, "normalized_counts")
        if _labels(own) != _labels(leaves) or not np.array_equal(bins, edges):
            raise InputError(f"the {name} counts do not have the poles and bins of RRR")
        excess -= (-1) ** name.count("D") * counts
    if (0, 0, 0) not in (labels := _labels(leaves)):
        raise InputError("the poles of the counts must include (0, 0, 0)")
    return Triplets(edges, labels, is_slepian(leaves[0]), excess, rrr, True, said)


def equal_sides_doubt(rows: np.ndarray) -> str | None:
    """Warn of rows with a = b, where DESI's counter pairs each point with itself too."""
    if not np.any((rows["statistic"] == 3) & (rows["r_low"] == rows["s_low"])):
        return None
    return (
        "with both sides in one bin, DESI's counts may hold triplets whose two ends are one point, "
        "which the covariance leaves out; drop those rows with `mpicov cut --distinct-sides`"
    )


def is_slepian(leaf: Any) -> bool:
    return "meta/basis" not in leaf or text_of(leaf["meta/basis"]) == "slepian"


def leaf_rows(leaf: Any) -> np.ndarray:
    """Return what each value of one pole is. It has an axis for each side, or a list of pairs."""
    bins = [leaf[f"{axis}_edges"][...] for axis in axes(leaf) if axis in ("s", "s1", "s2")]
    if len(bins) != len(axes(leaf)) or [own.shape[1:] for own in bins] not in (
        [(2,), (2,)],
        [(2, 2)],
    ):
        raise InputError(f"its triplets are binned in {', '.join(axes(leaf))}, not in two sides")
    sides = (
        [{"r": bins[0]}, {"s": bins[1]}]
        if len(bins) == 2
        else [{"r": bins[0][:, 0], "s": bins[0][:, 1]}]
    )
    return grid_rows(3, _fields(_labels([leaf])), *sides)


def from_slepian_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix that takes rows whose L holds Slepian's m to ours, and those rows."""
    unit, groups = np.eye(len(rows)), dict[Any, list[int]]()
    for index in np.flatnonzero(rows["statistic"] == 3).tolist():
        groups.setdefault(rows[["r_low", "s_low"]][index].tolist(), []).append(index)
    matrices, parts = [unit[rows["statistic"] == 2]], [rows[rows["statistic"] == 2]]
    for group in groups.values():
        change, poles = _from_slepian(rows[["ell", "ell2", "L"]][group].tolist())
        matrices.append(change @ unit[group])
        parts.append(np.repeat(rows[group[:1]], len(poles)))
        parts[-1][["ell", "ell2", "L"]] = poles
    return np.vstack(matrices), np.concatenate(parts)


def _labels(leaves: Sequence[Any]) -> list[Pole]:
    return [tuple(leaf["meta/ell"][...].tolist()) for leaf in leaves]


def _fields(poles: Sequence[Pole]) -> dict[str, np.ndarray]:
    return dict(zip(("ell", "ell2", "L"), np.transpose(poles), strict=True))


def _squares(leaves: Sequence[Any], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of both sides, and one array of each pole as (n, n, n_poles)."""
    parts = [leaf_rows(leaf) for leaf in leaves]
    limits = ("r_low", "r_high", "s_low", "s_high")
    edges = np.unique(
        np.concatenate([np.unique(rows[key]) for rows in parts for key in limits]).round(6)
    )
    squares = np.full((len(edges) - 1, len(edges) - 1, len(leaves)), np.nan)
    for n, (leaf, rows) in enumerate(zip(leaves, parts, strict=True)):
        a, a_end, b, b_end = (np.searchsorted(edges, rows[key].round(6)) for key in limits)
        if np.any(a_end - a != 1) or np.any(b_end - b != 1):
            raise InputError("its poles, or their two sides, do not share their bins")
        squares[a, b, n] = leaf[name][...].ravel()
    return edges, squares


def _from_slepian(labels: Sequence[Pole]) -> tuple[np.ndarray, list[Pole]]:
    """Return the matrix from some (ℓ₁, ℓ₂, m) to our poles, and the poles that it gives."""
    whole = [
        (one, two)
        for one, two in dict.fromkeys(label[:2] for label in labels)
        if all((one, two, m) in labels for m in range(min(one, two) + 1))
    ]
    poles = [(one, two, L) for one, two in whole for L in range(abs(one - two), one + two + 1, 2)]
    if not poles:
        raise InputError("in Slepian's basis, an (ell1, ell2) needs every m, but none has")
    matrix = np.zeros((len(poles), len(labels)))
    for row, (one, two, total), norm in zip(matrix, poles, norms(poles), strict=True):
        columns = [labels.index((one, two, m)) for m in range(min(one, two) + 1)]
        row[columns] = norm * m_weights((one, two, total)) / np.sqrt((2 * one + 1) * (2 * two + 1))
    return matrix, poles


def _coupling(labels: Sequence[Pole], shapes: np.ndarray, poles: Sequence[Pole]) -> np.ndarray:
    """Return lsstypes' edge matrix between our poles, given RRR / RRR₀₀₀ for each label.

    In Slepian's basis it is 1 + Σ f_kk'p G(ℓ k j) G(ℓ' k' j'), from (ℓ, ℓ', m) to (j, j', s), over
    p = |s − m| with m ≥ 0. G is Gaunt's integral. Unlike the full coupling, this has no factor 4π,
    and takes the last label for p in either basis. The vector that DESI fits is made with it.
    """
    pairs = dict.fromkeys(pole[:2] for pole in poles)
    slepian = [(one, two, m) for one, two in pairs for m in range(min(one, two) + 1)]
    (one, two, m), (k_one, k_two, p) = np.transpose(slepian), np.transpose(labels)
    theta, weights = _harmonics(int(np.max([*slepian, *labels])))

    def gaunt(ell: np.ndarray, k: np.ndarray) -> np.ndarray:
        own = theta[ell, m]
        return np.einsum("xn,yn,kn->kxy", own * weights, own, theta[k, p])

    terms = gaunt(one, k_one) * gaunt(two, k_two) * (np.abs(m - m[:, None]) == p[:, None, None])
    terms[labels.index((0, 0, 0))] = 0
    change, order = _from_slepian(slepian)
    for pole in [pole for pole in poles if pole not in order][:1]:
        raise InputError(f"{pole} is no pole (ell1, ell2, L)")
    own = list(map(order.index, poles))
    return np.eye(len(poles)) + np.tensordot(
        shapes, change[own] @ terms @ np.linalg.inv(change)[:, own], 1
    )


@cache
def _harmonics(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Y_ℓm at φ = 0 as [ℓ, m, node], and the nodes' weights on the sphere."""
    from scipy.special import lpmv

    nodes, weights = legendre.leggauss(3 * order // 2 + 1)
    theta = np.zeros((order + 1, order + 1, len(nodes)))
    for m, ell in combinations_with_replacement(range(order + 1), 2):
        theta[ell, m] = np.sqrt((2 * ell + 1) / (4 * np.pi * perm(ell + m, 2 * m))) * lpmv(
            m, ell, nodes
        )
    return theta, 2 * np.pi * weights
