"""The pair counts of the Landy-Szalay estimator, shared out over the ranks."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.measure.bins import Bins
from mpicov.measure.catalogues import galaxies
from mpicov.parallel.workers import ALONE, Workers
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.pair_counts import PairCounts

if TYPE_CHECKING:  # these import numba, which those who only read counts should not wait for
    from mpicov.measure.sides import Side
    from mpicov.measure.tasks import Engine

# Randoms are split into parts as large as the data, but small catalogues are cheap to count whole.
SMALLEST_SPLIT = 20_000


class _End(NamedTuple):
    """One end of the pairs: a tracer's "data", "randoms" or "shifted", and how it is split."""

    tracer: Tracer
    role: str
    n_splits: int = 1
    seed: int = 0

    @property
    def catalogue(self) -> Catalogue:
        return galaxies(self.tracer) if self.role == "data" else getattr(self.tracer, self.role)

    @property
    def name(self) -> str:
        parts = f" in {self.n_splits} parts{' again' * self.seed}" if self.n_splits > 1 else ""
        return f"{self.role} of {self.tracer.name}{parts}"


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
    _sides: dict[str, "Side"] = field(default_factory=dict)

    def count(
        self, first: Tracer, second: Tracer, bins: Bins, *, n_splits: int | None = None
    ) -> PairCounts:
        """Count the pairs of two tracers, or of one that is given twice.

        RR and SS are counted within `n_splits` parts of the randoms, while DR uses them all. By
        default a part is about as large as the data. With a cut, `uncut` has all the pairs.
        """
        check_bins(bins, self.box, "edges")
        terms, engine = _terms(first, second, n_splits), self._engine(bins)
        label = f"of {first.name} x {second.name}" + " in (rp, pi)" * (bins.pi_edges is not None)
        sums = {name: self._sum(f"{name} {label}", *terms[name], bins, engine) for name in terms}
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
                sizes=sizes,
                n_splits=n_splits or pair_splits(first, second),
                pair_weight=_pair_weight(*map(self._side, terms["DD"])),
            )

        if not bins.has_cut:
            return layers(slice(None))
        uncut = replace(layers(slice(None)), regions={}) if bins.pi_edges is None else None
        return replace(layers(slice(1)), theta_cut=bins.theta_cut, rp_cut=bins.rp_cut, uncut=uncut)

    def _engine(self, bins: Bins) -> "Engine":
        if self.engine == "corrfunc":
            from mpicov.measure.corrfunc import Corrfunc

            return Corrfunc(bins, self.box)
        from mpicov.measure.counter import Counter

        return Counter(bins, self.box)

    def _side(self, end: _End) -> "Side":
        from mpicov.measure.sides import sort_side

        def build() -> "Side":
            splits = {"n_splits": end.n_splits, "seed": end.seed}
            return sort_side(end.catalogue, n_regions=self.n_regions, box=self.box, **splits)

        if end.name not in self._sides:
            name, fixed = f"sorted {end.name}", end.role == "randoms"
            self._sides[end.name] = self.workers.share(name, build, randoms_only=fixed)
        return self._sides[end.name]

    def _sum(self, name: str, one: _End, other: _End, bins: Bins, engine: "Engine") -> np.ndarray:
        """Return one term over its total pair weight, as (n_regions or 1, *bins.shape)."""
        if self.box is None or "randoms" not in (one.role, other.role):
            # The denser catalogue has the smaller leaves, which try fewer pairs outside the bins.
            ends = sorted([one, other], key=lambda end: -len(end.catalogue))
            return self._counted(name, ends[0], ends[1], bins, engine, anchor_share=0.5)
        # The randoms of a box are uniform, so the total is known, and each point has its share.
        exact = bins.volumes() / np.prod(self.box)
        if not self.n_regions:
            return exact[None]
        randoms, points = (one, other) if one.role == "randoms" else (other, one)
        if points.role == "randoms":
            return (self._shares(randoms) + self._shares(points)) / 2 * exact
        # But the share of a region's randoms depends on the points that lie around that region.
        counts = self._counted(name, randoms, points, bins, engine, anchor_share=1.0)
        counts += self._shares(randoms) * (exact - counts.sum(axis=0))
        return (counts + self._shares(points) * exact) / 2

    def _counted(
        self, name: str, one: _End, other: _End, bins: Bins, engine: "Engine", anchor_share: float
    ) -> np.ndarray:
        from mpicov.measure.tasks import Tasks

        anchors, partners = self._side(one), self._side(other)
        tasks = Tasks(anchors, partners, bins, self.box, engine, anchor_share=anchor_share)
        shape, fixed = (self.n_regions or 1, *bins.shape), one.role == other.role == "randoms"
        sums = self.workers.add_up(name, tasks, len(tasks), shape, randoms_only=fixed)
        return sums / _pair_weight(anchors, partners)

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


def _terms(first: Tracer, second: Tracer, n_splits: int | None) -> dict[str, tuple[_End, _End]]:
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


def _pair_weight(anchors: "Side", partners: "Side") -> float:
    """Return Σ w_i w_j over all the distinct pairs that were tried, at any separation."""
    total = anchors.weights.sum(axis=0) @ partners.weights.sum(axis=0)
    return float(total - anchors.squared_weight * (anchors is partners))
