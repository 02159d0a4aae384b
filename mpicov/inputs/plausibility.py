"""Inputs that are valid, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from mpicov.inputs.reading import Inputs
from mpicov.inputs.tracers import catalogues
from mpicov.job.schema import Job
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable

# Galaxies per (Mpc/h)³: well below quasars, and well above the faintest volume-limited samples.
PLAUSIBLE_DENSITY = (1e-8, 0.3)
# A table should end with ξ small. Before the last bin and the acoustic peak, ξ must be all but 0.
LONG_ENOUGH, SMALL_XI, TAPERED_XI = 150.0, 0.02, 1e-5

# Fewer points than this say nothing about a survey's shape.
_FEWEST_POINTS, _SAMPLE_SIZE = 100, 20_000


def doubts(job: Job, inputs: Inputs) -> Iterator[str]:
    """Yield a warning for each of the usual mistakes that the inputs show."""
    reach = max(section.edges[-1] for section in (job.two_point, job.three_point) if section)
    for tracer in inputs.tracers:
        if len(tracer.randoms) >= _FEWEST_POINTS:
            found = [*_shape_doubts(tracer, inputs.box), *_number_doubts(tracer, inputs.box)]
            yield from (f"tracers.{tracer.name}: {text}" for text in found)
    for (i, j), table in inputs.correlations.items():
        pair = f"{inputs.tracers[i].name} x {inputs.tracers[j].name}"
        yield from (f"the xi table of {pair} {text}" for text in _table_doubts(table, reach))
    if any("SS" in counts.totals for counts in inputs.counts.values()) and not any(
        tracer.shifted for tracer in inputs.tracers
    ):
        yield "the counts are of a reconstructed catalogue, but no tracer has shifted randoms"


def sample_points(catalogue: Catalogue) -> np.ndarray:
    """Return the positions of a few points, whatever the catalogue's order."""
    size = min(len(catalogue), _SAMPLE_SIZE)
    return catalogue.positions[np.random.default_rng(0).choice(len(catalogue), size, replace=False)]


def mean_density(tracer: Tracer, box: np.ndarray | None) -> float:
    """Return the galaxies per (Mpc/h)³ around a typical one, from the randoms' spacing."""
    if box is not None:
        return float(tracer.n_galaxies / np.prod(box))
    from scipy.spatial import KDTree

    points = np.unique(sample_points(tracer.randoms), axis=0)
    neighbours = min(8, len(points) - 1)
    radius = np.median(KDTree(points).query(points[:: 1 + len(points) // 500], [neighbours + 1])[0])
    with np.errstate(all="ignore"):
        return float(tracer.n_galaxies / len(points) * neighbours / (4 * np.pi / 3 * radius**3))


def _shape_doubts(tracer: Tracer, box: np.ndarray | None) -> Iterator[str]:
    for role, catalogue in catalogues(tracer).items():
        if len(catalogue) < _FEWEST_POINTS:
            continue
        points = sample_points(catalogue)
        x, y, z = points.T
        ra, dec = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        if np.abs(x).max() <= 360 and np.abs(y).max() <= 90 and z.min() > -0.1 and z.max() < 7:
            yield f'{role} look like RA, DEC and Z taken for x, y and z; set coordinates = "sky"'
        elif box is not None:
            if np.any(np.ptp(points, axis=0) < 0.9 * box):
                yield f"{role} do not fill periodic.box, as its random counts assume"
        elif np.abs(ra).max() <= 2 * np.pi and np.abs(dec).max() <= np.pi / 2:
            yield f"{role} have RA under 2 pi and DEC under pi / 2: angles are degrees, not radians"


def _number_doubts(tracer: Tracer, box: np.ndarray | None) -> Iterator[str]:
    density = mean_density(tracer, box)
    if not PLAUSIBLE_DENSITY[0] < density < PLAUSIBLE_DENSITY[1]:
        yield (
            f"{tracer.n_galaxies:,.0f} galaxies make {density:.2g} per (Mpc/h)^3; "
            "check their number, and that lengths are in Mpc/h"
        )
    if len(tracer.randoms) < tracer.n_galaxies and box is None:
        yield f"there are fewer randoms ({len(tracer.randoms):,}) than galaxies; are they swapped?"
    if tracer.data and len(tracer.data) >= _FEWEST_POINTS and box is None:
        data, randoms = (_distance_range(c) for c in (tracer.data, tracer.randoms))
        if np.abs(data - randoms).max() > 0.2 * np.ptp(randoms):
            yield (
                f"most galaxies lie at {data[0]:.0f} to {data[1]:.0f} Mpc/h, but most randoms at "
                f"{randoms[0]:.0f} to {randoms[1]:.0f}; give both the same redshift_range"
            )


def _distance_range(catalogue: Catalogue) -> np.ndarray:
    return np.quantile(np.linalg.norm(sample_points(catalogue), axis=1), [0.01, 0.99])


def _table_doubts(table: CorrelationTable, reach: float) -> Iterator[str]:
    last = table.xi[-1].mean()
    if abs(last) > (TAPERED_XI if table.reach < min(reach, LONG_ENOUGH) else SMALL_XI):
        yield f"ends at {table.reach:g} Mpc/h, where xi is {last:.2g}; past it, xi is taken as 0"
    filled = np.flatnonzero(table.xi.any(axis=1))
    if len(filled) and (empty := np.argwhere(np.isin(table.xi[: filled[-1]], (0, -1)))).size:
        yield (
            f"has {len(empty)} entries of exactly 0 or -1, the first at r = "
            f"{table.r[empty[0, 0]]:g}; if these bins are empty, use wider ones"
        )
