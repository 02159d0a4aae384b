"""The pair counts of the Landy-Szalay estimator, shared out over the ranks."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.sparse_cells import smooth_rr
from mpicov.measure.bins import Bins
from mpicov.measure.catalogues import galaxies
from mpicov.parallel.workers import ALONE, Workers
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.pair_counts import PairCounts, splits_of_bins

if TYPE_CHECKING:  # these import numba, which those who only read counts should not wait for
    from mpicov.measure.pairwise import PairWeights
    from mpicov.measure.sides import SortedCatalogue
    from mpicov.measure.tasks import Engine

# Randoms are split into parts as large as the data, but small catalogues are cheap to count whole.
SMALLEST_SPLIT = 20_000
# ξ multiplies the noise of RR, so the randoms are not split for bins within this many Mpc/h.
WHOLE_BELOW = 20.0
_ENOUGH_PAIRS = 400  # of randoms in a cell, for a noise of 5%


class _End(NamedTuple):
    """One end of the pairs: a tracer's "data", "randoms" or "shifted", and how it is split."""

    tracer: Tracer
    role: str
    n_splits: int = 1
    seed: int = 0
    numbered: bool = False

    @property
    def catalogue(self) -> Catalogue:
        return galaxies(self.tracer) if self.role == "data" else getattr(self.tracer, self.role)

    @property
    def name(self) -> str:
        parts = f" in {self.n_splits} parts{' again' * self.seed}" if self.n_splits > 1 else ""
        return f"{self.role} of {self.tracer.name}{parts}" + ", numbered" * self.numbered


_Ends = tuple[_End, _End]


@dataclass
class PairCounter:
    """Counts pairs of tracers, and sorts each catalogue once. Every rank makes the same calls.

    Attributes
    ----------
    box : (3,) array, optional
        The sides of a periodic box. Counts with unshifted randoms are then analytic.
    n_regions : int
        If positive, the counts are also split by the catalogues' jackknife regions.
    engine : str
        "mpicov" or "corrfunc". They give the same counts.
    """

    box: np.ndarray | None = None
    n_regions: int = 0
    engine: str = "mpicov"
    workers: Workers = ALONE
    _sides: dict[str, "SortedCatalogue"] = field(default_factory=dict)

    def count(
        self,
        first: Tracer,
        second: Tracer,
        bins: Bins,
        *,
        n_splits: int | None = None,
        whole_below: float = 0.0,
    ) -> PairCounts:
        """Count the pairs of two tracers, or of one that is given twice.

        Past `whole_below` (Mpc/h), RR and SS are counted within `n_splits` parts of the randoms,
        by default about as large as the data. With a cut, `uncut` has all the pairs.
        """
        check_bins(bins, self.box, "edges")
        terms, whole = _terms(first, second, n_splits), _terms(first, second, 1)
        n_whole = int(np.sum(splits_of_bins(bins.r_edges, 0, whole_below)))
        sums = {name: self._split(name, terms[name], whole[name], bins, n_whole) for name in terms}
        variances = {}
        if sums["DD"].shape[1] > bins.shape[0]:
            sums["DD"], squares = np.split(sums["DD"], 2, axis=1)
            variances["DD"] = squares.sum(axis=0) / self._usual_weight(terms["DD"])
        sizes = {name: (len(a.catalogue), len(b.catalogue)) for name, (a, b) in terms.items()}
        for name in [name for name in terms if name[::-1] not in terms]:
            sums[name[::-1]], sizes[name[::-1]] = sums[name], sizes[name][::-1]

        def layers(which: slice) -> PairCounts:
            regions = {name: counts[:, which].sum(axis=1) for name, counts in sums.items()}
            return PairCounts(
                r_edges=np.asarray(bins.r_edges, dtype=float),
                mu_edges=np.linspace(0, 1, bins.n_mu + 1),
                totals={name: counts.sum(axis=0) for name, counts in regions.items()},
                regions=regions if self.n_regions else {},
                pi_edges=bins.pi_edges,
                variances={name: each[which].sum(axis=0) for name, each in variances.items()},
                sizes=sizes,
                n_splits=n_splits or pair_splits(first, second),
                whole_below=float(bins.r_edges[n_whole]) if n_whole else None,
                pair_weight=_pair_weight(*map(self._side, terms["DD"])),
            )

        if not bins.has_cut:
            return layers(slice(1))
        uncut = replace(layers(slice(2)), regions={}) if bins.pi_edges is None else None
        return replace(layers(slice(1)), theta_cut=bins.theta_cut, rp_cut=bins.rp_cut, uncut=uncut)

    def count_close(self, first: Tracer, second: Tracer, bins: Bins) -> PairCounts:
        """Count DD in fine bins of (r_p, π). The other counts are smooth, so wide bins serve."""
        rp, pi = bins.r_edges, bins.pi_edges
        assert pi is not None
        wide_rp, wide_pi = np.append(0, rp[rp >= rp[-1] / 4]), np.append(0, pi[pi >= pi[-1] / 16])
        counts = self.count(first, second, wide := Bins(wide_rp, pi_edges=wide_pi))
        enough = counts.n_random_pairs[:, None] * counts.sampled_rr >= _ENOUGH_PAIRS
        cells = np.ix_(np.searchsorted(wide_rp, rp[1:]) - 1, np.searchsorted(wide_pi, pi[1:]) - 1)
        totals = {}
        for name, each in counts.totals.items():
            steady = np.where(enough, each, smooth_rr(TwoPoint(wide_rp, pi_edges=wide_pi), each))
            totals[name] = (steady / wide.volumes()[0])[cells] * bins.volumes()[0]
        name, ends = f"close DD of {first.name} x {second.name}", _terms(first, second, 1)["DD"]
        totals["DD"] = self._sum(name, *ends, bins)[:, 0].sum(axis=0)
        return PairCounts(rp, counts.mu_edges, totals, pi_edges=pi)

    def _split(self, name: str, ends: _Ends, whole: _Ends, bins: Bins, n_whole: int) -> np.ndarray:
        """Return a term from its `ends`, but in the first radial bins from the `whole` ones."""
        name += f" of {ends[0].tracer.name} x {ends[1].tracer.name}"
        if bins.pi_edges is not None:
            name += f" in (rp, pi) to ({bins.r_edges[-1]:g}, {bins.pi_edges[-1]:g})"
        if not n_whole or ends[0].n_splits == 1:
            return self._sum(name, *ends, bins)
        short = replace(bins, r_edges=bins.r_edges[: n_whole + 1])
        inner = self._sum(f"whole {name}", *whole, short)
        if n_whole == bins.shape[1]:
            return inner
        return np.concatenate([inner, self._sum(name, *ends, bins)[:, :, n_whole:]], axis=2)

    def _usual_weight(self, ends: _Ends) -> float:
        """Return Σ w_ij² / Σ w_ij of galaxies too far apart for their fibres to collide."""
        reach = WHOLE_BELOW if self.box is None else min(WHOLE_BELOW, *self.box / 2)
        name, shell = f"far DD of {ends[0].name} x {ends[1].name}", Bins(np.array([0.5, 1]) * reach)
        total, squares = self._sum(name, *ends, shell).sum(axis=(0, 2, 3))
        weights = [end.catalogue.weights.mean() for end in ends]
        return float(squares / total if total else weights[0] * weights[1])

    def _engine(self, bins: Bins, pairs: "PairWeights | None") -> "Engine":
        if self.engine == "corrfunc" and not pairs:
            from mpicov.measure.corrfunc import Corrfunc

            return Corrfunc(bins, self.box)
        from mpicov.measure.counter import Counter

        return Counter(bins, self.box, pairs)

    def _side(self, end: _End) -> "SortedCatalogue":
        from mpicov.measure.sides import sort_side

        def build() -> "SortedCatalogue":
            return sort_side(
                end.catalogue,
                n_regions=self.n_regions,
                n_splits=end.n_splits,
                seed=end.seed,
                box=self.box,
                numbered=end.numbered,
            )

        if end.name not in self._sides:
            name, fixed = f"sorted {end.name}", end.role == "randoms"
            self._sides[end.name] = self.workers.share(name, build, randoms_only=fixed)
        return self._sides[end.name]

    def _sum(self, name: str, one: _End, other: _End, bins: Bins) -> np.ndarray:
        """Return one term over its total pair weight, as (n_regions or 1, *engine.shape)."""
        if self.box is None or "randoms" not in (one.role, other.role):
            # The denser catalogue has the smaller leaves, which try fewer pairs outside the bins.
            ends = sorted([one, other], key=lambda end: -len(end.catalogue))
            return self._counted(name, ends[0], ends[1], bins, anchor_share=0.5)
        # The randoms of a box are uniform, so the total is known, and each point has its share.
        exact = bins.volumes() / np.prod(self.box)
        if not self.n_regions:
            return exact[None]
        randoms, points = (one, other) if one.role == "randoms" else (other, one)
        if points.role == "randoms":
            return (self._shares(randoms) + self._shares(points)) / 2 * exact
        # But the share of a region's randoms depends on the points that lie around that region.
        counts = self._counted(name, randoms, points, bins, anchor_share=1.0)
        counts += self._shares(randoms) * (exact - counts.sum(axis=0))
        return (counts + self._shares(points) * exact) / 2

    def _counted(
        self, name: str, one: _End, other: _End, bins: Bins, anchor_share: float
    ) -> np.ndarray:
        from mpicov.measure.pairwise import pair_weights, unseen_weight
        from mpicov.measure.tasks import Tasks

        pairs = pair_weights(one.catalogue, other.catalogue, _angular_weights(one, other))
        numbered, engine = bool(pairs and pairs.n_runs), self._engine(bins, pairs)
        anchors, partners = (self._side(end._replace(numbered=numbered)) for end in (one, other))
        tasks = Tasks(anchors, partners, bins, self.box, engine, anchor_share=anchor_share)
        shape, fixed = (self.n_regions or 1, *engine.shape), one.role == other.role == "randoms"
        sums = self.workers.add_up(name, tasks, len(tasks), shape, randoms_only=fixed)
        unseen = unseen_weight(pairs) if pairs and numbered else 0.0
        return sums / (_pair_weight(anchors, partners) - unseen)

    def _shares(self, end: _End) -> np.ndarray:
        """Return each region's share of the weight, to multiply a histogram."""
        weights = self._side(end._replace(n_splits=1)).weights.sum(axis=1)
        return (weights / weights.sum())[:, None, None, None]


def pair_splits(first: Tracer, second: Tracer, *, shifted: bool = True) -> int:
    """Return the number of parts within which SS is counted, or RR if nothing is `shifted`."""
    return min(
        max(1, int(len((shifted and t.shifted) or t.randoms) // max(t.n_galaxies, SMALLEST_SPLIT)))
        for t in (first, second)
    )


def whole_reach(edges: np.ndarray) -> float:
    """Return the edge of a 2PCF's bins up to which RR is counted whole, or 0."""
    return float(edges[1:][edges[1:] <= 1.001 * WHOLE_BELOW].max(initial=0))


def check_reach(reach: float, box: np.ndarray | None, key: str) -> None:
    """Refuse separations at which a point of a periodic box would have two images."""
    if box is not None and reach > np.min(box) / 2:
        raise InputError(
            f"{key}: separations reach {reach:g} Mpc/h, but a periodic box is measured only up "
            f"to half of its shortest side, {np.min(box) / 2:g} Mpc/h"
        )


def check_bins(bins: Bins, box: np.ndarray | None, key: str) -> None:
    """Refuse bins that a periodic box cannot have. `key` names their edges in the job."""
    if box is None:
        return
    if bins.theta_cut:
        raise InputError("two_point.theta_cut: a periodic box has no sky; use rp_cut")
    check_reach(bins.r_edges[-1], box if bins.pi_edges is None else box[:2], key)
    if bins.pi_edges is not None:
        check_reach(bins.pi_edges[-1], box[2:], key.replace("edges", "pi_edges"))


def _terms(first: Tracer, second: Tracer, n_splits: int | None) -> dict[str, _Ends]:
    """Return DD, DR, RD and RR; or DD, DS, SD, SS and RR. One tracer's RD is left to symmetry."""

    def end(name: str, side: int) -> _End:
        tracer = (first, second)[side]
        shifted = "shifted" if tracer.shifted else "randoms"
        role = {"D": "data", "R": "randoms", "S": shifted}[name[side]]
        if "D" in name:
            return _End(tracer, role)
        parts = n_splits or pair_splits(first, second, shifted=name == "SS")
        return _End(tracer, role, parts, seed=0 if first is second else side)

    reconstructed = first.shifted or second.shifted
    names = ["DD", "DS", "SD", "SS", "RR"] if reconstructed else ["DD", "DR", "RD", "RR"]
    if first is second:
        del names[2]
    return {name: (end(name, 0), end(name, 1)) for name in names}


def _angular_weights(one: _End, other: _End) -> np.ndarray | None:
    """Return the rows of θ and weight for a tracer's own DD, or for its DR or DS."""
    table, n_data = one.tracer.angular_weights, [one.role, other.role].count("data")
    if table is None or one.tracer is not other.tracer or not n_data:
        return None
    weights = table[:, [0, 3 - n_data]]
    return None if np.all(weights[:, 1] == 1) else weights


def _pair_weight(anchors: "SortedCatalogue", partners: "SortedCatalogue") -> float:
    """Return Σ w_i w_j over all the distinct pairs that were tried, at any separation."""
    total = anchors.weights.sum(axis=0) @ partners.weights.sum(axis=0)
    return float(total - anchors.squared_weight * (anchors is partners))
