"""Which bins of the 2PCF are integrated, and what their integrals need to know of the survey."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpicov.estimators.binning import TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.two_point import cell_volumes
from mpicov.integrals import moments
from mpicov.integrals.bins import make_mesh
from mpicov.integrals.links import Regions, Window, fit_regions, fit_window, lone_links
from mpicov.integrals.mesh import Correlation
from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import CorrelationTable

Pair = tuple[int, int]

# A bin is integrated if it ends below SHORT, in Mpc/h, or below SPARSE with too few random pairs.
# The next ones, up to LOCAL, follow it for as long as their integrals are about as good.
SHORT, SPARSE, LOCAL = 4.5, 20.0, 30.0
ENOUGH_PAIRS, TOO_FEW_PAIRS = 10_000, 1000
FEWEST_RANDOMS = 10_000  # fewer tell too little of the survey's density

# Many rows take a coarser mesh. These are the values of one function for every row.
_USUAL_VALUES, _MOST_VALUES, _COARSEST = 1.5e6, 1.5e7, 2.5


@dataclass(frozen=True)
class LocalSurvey:
    """All that the integrals need, apart from RR."""

    statistics: Statistics
    two_point: TwoPoint
    n_bins: int  # the first radial bins, which must be integrated
    most_bins: int  # and those that may be
    is_whole: bool  # a box whose RR is known, and that has nothing to sample
    n_randoms: np.ndarray
    correlations: dict[Pair, Correlation]
    moments: list[moments.Moments]  # and in a survey, for the error, those of cells twice as wide
    linked: np.ndarray  # from `lone_links`
    window: Window | None
    regions: Regions | None
    distances: np.ndarray  # from `pair_distances`, for a cut on the sky


def make_plan(
    statistics: Statistics,
    tracers: Sequence[Tracer],
    tables: Mapping[Pair, CorrelationTable],
    box: np.ndarray | None,
    *,
    n_bins: int = 0,
) -> LocalSurvey | None:
    """Plan for the bins that are better integrated than sampled, or for the first `n_bins`."""
    two_point, n_randoms = statistics.two_point, np.array([len(t.randoms) for t in tracers])
    if two_point is None or n_randoms.min() < FEWEST_RANDOMS:
        return None
    is_uniform = box is not None and not any(np.ptp(t.randoms.weights) for t in tracers)
    reach = max(table.reach for table in tables.values())
    is_whole = box is not None and is_uniform and fits_in_box(two_point, reach, box)
    if not (n_bins or is_whole or two_point.edges[1] <= SPARSE):
        return None
    points = [moments.points_of(tracer) for tracer in tracers]
    if box is not None and is_uniform:
        anchors = [moments.in_box(points, float(np.prod(box)))]
        density = n_randoms.min() / np.prod(box)
    else:
        anchors, side = [], moments.cell_side(points)
        density = moments.NEIGHBOURS / side**3 * max(n_randoms.min() / moments.MOST_RANDOMS, 1)
    n_bins = n_bins or (len(two_point.edges) - 1) * is_whole
    most_bins = n_bins or int(np.sum(two_point.edges[1:] <= LOCAL))
    if not (n_bins := n_bins or _short_bins(two_point, n_randoms.min() * density / 2)):
        return None
    anchors = anchors or [moments.in_cells(points, side * (1 + k), colour=k) for k in (0, 1)]
    correlations = {pair: Correlation(table) for pair, table in tables.items()}
    correlations |= {(b, a): xi for (a, b), xi in correlations.items()}
    regions = fit_regions(anchors[0][0], box) if statistics.n_regions else None
    return LocalSurvey(
        statistics=statistics,
        two_point=two_point,
        n_bins=n_bins,
        most_bins=most_bins,
        is_whole=is_whole and not statistics.three_point,
        n_randoms=n_randoms,
        correlations=correlations,
        moments=[moments.moments_of(each) for each in anchors],
        linked=lone_links(
            anchors[0], correlations if statistics.non_gaussian else {}, box, regions
        ),
        window=None if is_uniform else fit_window(anchors[0][0].points, box),
        regions=regions,
        distances=moments.pair_distances(anchors[0][0]),
    )


def fits_in_box(two_point: TwoPoint, reach: float, box: np.ndarray) -> bool:
    """Tell whether no graph can wrap round a box, and one mesh resolves all the bins."""
    along = two_point.edges if two_point.pi_edges is None else two_point.pi_edges
    longest = np.array([two_point.edges[-1], two_point.edges[-1], along[-1]])
    resolved = coarseness(two_point, len(two_point.edges) - 1, reach) <= _COARSEST
    return resolved and all(2 * (longest + reach) <= box)


def coarseness(two_point: TwoPoint, n_bins: int, reach: float) -> float:
    """Return the factor on the mesh's steps that keeps its time and memory in bounds."""
    size = make_mesh(two_point, n_bins, reach).size * len(two_point.rows(1))
    return max(min((size / _USUAL_VALUES) ** 0.5, _COARSEST), (size / _MOST_VALUES) ** 0.5, 1.0)


def _short_bins(two_point: TwoPoint, pairs_a_volume: float) -> int:
    volumes = cell_volumes(replace(two_point, rp_cut=None), 1).sum(axis=1)
    ends = two_point.edges[1:]
    wanted = (ends <= SHORT) | ((ends <= SPARSE) & (pairs_a_volume * volumes < ENOUGH_PAIRS))
    return int(np.flatnonzero(wanted).max(initial=-1)) + 1


def sparse_bin_warnings(
    two_point: TwoPoint, tracers: Sequence[Tracer], rr: np.ndarray, n_integrated: int
) -> Iterator[str]:
    """Warn of short bins that are sampled from so few randoms that their whole sum is noise."""
    weights = np.array([t.n_galaxies * t.randoms.weights.mean() / len(t.randoms) for t in tracers])
    one_pair = [weights[a] * weights[b] * (1 + (a == b)) for a, b in tracer_pairs(len(tracers))]
    pairs = np.min(rr.sum(axis=2) / np.array(one_pair)[:, None], axis=0)
    sparse = (pairs > 0) & (pairs < TOO_FEW_PAIRS) & (two_point.edges[1:] <= SPARSE)
    for a in n_integrated + np.flatnonzero(sparse[n_integrated:])[-1:]:
        yield (
            f"The bin that ends at {two_point.edges[a + 1]:g} Mpc/h is sampled from only about "
            f"{pairs[a]:.0f} pairs of randoms, and delta cannot see that noise. A new run with "
            f"{FEWEST_RANDOMS:,} randoms or more integrates such bins."
        )
