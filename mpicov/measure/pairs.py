"""The pair counts of the Landy-Szalay estimator, shared out over the ranks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import shell_volumes
from mpicov.measure import blocks
from mpicov.measure.corrfunc import pair_histogram, require_corrfunc
from mpicov.parallel.spread import Spread, serial
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.pair_counts import PairCounts

BLOCK_SIZE = 2**15
# Randoms are split into parts as large as the data, but small catalogues are cheap to count whole.
SMALLEST_SPLIT = 20_000


@dataclass(frozen=True, eq=False)
class _Side:
    """The catalogue at one end of the pairs. Split s is paired with split s of the other end."""

    catalogue: Catalogue
    n_splits: int = 1
    seed: int = 0
    uniform: bool = False  # the randoms of a periodic box, whose counts are known

    @cached_property
    def labels(self) -> np.ndarray:
        return blocks.split_labels(len(self.catalogue), self.n_splits, seed=self.seed)

    def split(self, index: int) -> Catalogue:
        if self.n_splits == 1:
            return self.catalogue
        return blocks.take(self.catalogue, self.labels == index)

    def split_weights(self) -> np.ndarray:
        return np.bincount(self.labels, self.catalogue.weights, self.n_splits)

    def by_region(self, n_regions: int, weights: np.ndarray | None = None) -> np.ndarray:
        assert self.catalogue.regions is not None
        return np.bincount(self.catalogue.regions, weights, n_regions)

    def shares(self, n_regions: int) -> np.ndarray:
        """Return each region's share of the weight, to multiply (n_r, n_mu) counts."""
        weights = self.by_region(n_regions, self.catalogue.weights) if n_regions else np.ones(1)
        return (weights / weights.sum())[:, None, None]


# Anchors and partners. Their counts are split by the region of the anchor.
_Term = tuple[_Side, _Side]


class _Task(NamedTuple):
    term: _Term
    split: int
    region: int | None
    depth: int
    block: int


def count_pairs(
    first: Tracer,
    second: Tracer,
    r_edges: np.ndarray,
    mu_bins: int,
    *,
    box: np.ndarray | None = None,
    n_regions: int = 0,
    n_splits: int | None = None,
    spread: Spread = serial,
    report: blocks.Report | None = None,
) -> PairCounts:
    """Count the pairs of two tracers, or of one that is given twice. Every rank calls this.

    Parameters
    ----------
    r_edges : (n_r + 1,) array
        In Mpc/h.
    mu_bins : int
        Even bins of |μ| over [0, 1].
    box : (3,) array, optional
        The sides of a periodic box. Counts with unshifted randoms are then analytic.
    n_regions : int
        If positive, the counts are also split by the catalogues' jackknife regions.
    n_splits : int, optional
        RR and SS are counted within this many parts of the randoms, while DR uses them all.
        By default a part is about as large as the data.
    """
    require_corrfunc()
    r_edges = np.asarray(r_edges, dtype=float)
    check_reach(r_edges[-1], box, "edges")
    named = _named_terms(first, second, box is not None, n_splits)
    # A pair gives half of its weight to each point's region, so each end takes a turn as anchor.
    turns = {name: [term, term[::-1]] if n_regions else [term] for name, term in named.items()}
    terms = list(dict.fromkeys(term for both in turns.values() for term in both))
    tasks = [task for term in terms if not term[1].uniform for task in _tasks(term, n_regions)]

    def add_up(histograms: Iterable[np.ndarray]) -> np.ndarray:
        sums = np.zeros((len(terms), n_regions or 1, len(r_edges) - 1, mu_bins))
        for counts, task in zip(
            blocks.reported(histograms, len(tasks), report), tasks, strict=True
        ):
            sums[terms.index(task.term), task.region or 0] += counts
        return sums

    sums = spread(lambda n: _count(tasks[n], r_edges, mu_bins, box), len(tasks), add_up)
    for term, counts in zip(terms, sums, strict=True):
        counts /= _pair_weight(*term)
        if box is not None and (term[0].uniform or term[1].uniform):
            # The total is known. What the counts lack of it belongs to each region by its weight.
            exact = shell_volumes(r_edges)[:, None] / (np.prod(box) * mu_bins)
            counts += term[0].shares(n_regions) * (exact - counts.sum(axis=0))

    regions = {
        name: sums[list(map(terms.index, both))].mean(axis=0) for name, both in turns.items()
    }
    for name in [name for name in regions if name[::-1] not in regions]:
        regions[name[::-1]] = regions[name]
    totals = {name: counts.sum(axis=0) for name, counts in regions.items()}
    return PairCounts(r_edges, np.linspace(0, 1, mu_bins + 1), totals, regions if n_regions else {})


def check_reach(reach: float, box: np.ndarray | None, key: str) -> None:
    """Refuse separations at which a point of a periodic box would have two images."""
    if box is not None and reach > np.min(box) / 2:
        raise InputError(
            f"{key}: separations reach {reach:g} Mpc/h, but a periodic box is measured only up "
            f"to half of its shortest side, {np.min(box) / 2:g} Mpc/h"
        )


def _named_terms(
    first: Tracer, second: Tracer, periodic: bool, n_splits: int | None
) -> dict[str, _Term]:
    """Return DD, DR, RD and RR; or DD, DS, SD, SS and RR. One tracer's RD is left to symmetry."""
    tracers = [first] if first is second else [first, second]
    ratios = (len(t.randoms) // max(len(blocks.galaxies(t)), SMALLEST_SPLIT) for t in tracers)
    n_splits = n_splits or max(1, min(ratios))
    sides = []
    for seed, tracer in enumerate(tracers):
        randoms = _Side(tracer.randoms, n_splits, seed, uniform=periodic)
        shifted = randoms if tracer.shifted is None else _Side(tracer.shifted, n_splits, seed)
        sides.append({"D": _Side(blocks.galaxies(tracer)), "R": randoms, "S": shifted})
    reconstructed = any(tracer.shifted is not None for tracer in tracers)
    names = ["DD", "DS", "SD", "SS", "RR"] if reconstructed else ["DD", "DR", "RD", "RR"]
    if first is second:
        del names[2]
    return {name: (sides[0][name[0]], sides[-1][name[1]]) for name in names}


def _tasks(term: _Term, n_regions: int) -> Iterator[_Task]:
    anchors, partners = term
    if anchors.uniform and not n_regions:
        return
    sizes: dict[int | None, int] = {None: len(anchors.catalogue)}
    if n_regions:
        sizes = dict(enumerate(anchors.by_region(n_regions)))
    for split, region in product(range(max(anchors.n_splits, partners.n_splits)), sizes):
        depth = blocks.halvings(sizes[region] / anchors.n_splits, BLOCK_SIZE)
        yield from (_Task(term, split, region, depth, block) for block in range(2**depth))


def _count(task: _Task, r_edges: np.ndarray, n_mu: int, box: np.ndarray | None) -> np.ndarray:
    def with_partners(partners: Catalogue) -> np.ndarray:
        nearby = blocks.near(partners, own, r_edges[-1], box)
        return pair_histogram(own, nearby, r_edges, n_mu, box=box)

    anchors = task.term[0].split(task.split)
    if task.region is not None:
        anchors = blocks.take(anchors, np.asarray(anchors.regions) == task.region)
    own, later = blocks.block(anchors, task.depth, task.block)
    if task.term[0] is task.term[1] and task.region is None:  # each pair is met once
        return pair_histogram(own, None, r_edges, n_mu, box=box) + 2 * with_partners(later)
    return with_partners(task.term[1].split(task.split))


def _pair_weight(anchors: _Side, partners: _Side) -> float:
    """Return Σ w_i w_j over all the distinct pairs that were tried, at any separation."""
    total = np.sum(anchors.split_weights() * partners.split_weights())
    weights = anchors.catalogue.weights
    return float(total - np.einsum("i,i", weights, weights, dtype=float) * (anchors is partners))
