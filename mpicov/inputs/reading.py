"""Everything that a job's covariance depends on, read and checked against itself."""

from dataclasses import dataclass, field

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.peers.rascalc import read_correction
from mpicov.inputs.correlations import Correlations, Pair, read_correlations, source_name
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.limits import check_bins
from mpicov.inputs.pair_weights import with_pair_weights
from mpicov.inputs.report import Note, Report
from mpicov.inputs.tracers import catalogues, read_tracer
from mpicov.inputs.triplets import read_three_point
from mpicov.integrals.plan import fits_in_box
from mpicov.job.schema import Job
from mpicov.job.statistics import TwoPointSection
from mpicov.measure.vectors import kernel_rr
from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts, without_shift
from mpicov.survey.regions import assign_regions


@dataclass
class Inputs:
    """The arrays of a job. Measuring adds to `correlations` and `counts`.

    Attributes
    ----------
    box : (3,) array or None
        The sides of a periodic box, in Mpc/h.
    counts : dict
        In the radial bins of the 2PCF: for every pair of tracers in row order, or for none.
    digests : dict
        A hash of each part, under its key in the job. The seed, α and the stop are not parts.
    notes : list of (label, text)
        What was read: the columns that were used, their units, and those that were ignored.
    doubts : list of str
        The warnings that came up in reading. `plausibility.doubts` yields them among its own.
    triplets : array, optional
        The 3PCF's data vector, if the job brings its counts.
    """

    tracers: list[Tracer]
    statistics: Statistics
    box: np.ndarray | None
    correlations: dict[Pair, CorrelationTable]
    counts: dict[Pair, PairCounts]
    digests: dict[str, str]
    notes: list[Note] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    triplets: np.ndarray | None = None

    @property
    def rr(self) -> list[np.ndarray] | None:
        """The data's own normalised RR, so that the data and the covariance share one kernel."""
        if (two_point := self.statistics.two_point) is None or not self.counts:
            return None
        return [kernel_rr(counts, two_point) for counts in self.counts.values()]


def read_inputs(job: Job, *, sampled: bool = False) -> Inputs:
    """Read every input of a job, the small ones first.

    A box that can be integrated gets few randoms, unless it is to be `sampled` all the same.
    """
    given = read_correlations(job)
    correlations, report = given.tables, Report(doubts=given.doubts)
    counts = {pair: without_shift(found) for pair, found in given.counts.items()}
    box = np.array(job.periodic.box) if job.periodic else None
    few = not sampled and _needs_no_randoms(job, given)
    tracers = [_tracer(job, name, report, given, few=few) for name in job.tracers]
    report.notes.extend(given.notes)
    two_point = _two_point(given.two_point, tracers[0]) if given.two_point else None
    three_point, triplets = read_three_point(job, tracers[0], report)
    if box is None:
        _check_bins(two_point, three_point, tracers, report)
    digests = _digests(job, tracers, correlations, given.hashed_counts)
    digests |= {"two_point": digest(two_point), "three_point": digest(three_point)}
    if triplets is not None:
        digests["the counts of triplets"] = digest(triplets)
    n_regions = 0
    if job.jackknife:
        regions, shells = job.jackknife.regions, job.jackknife.shells or 1
        tracers, n_regions = assign_regions(tracers, regions, box=box, shells=shells)
        _check_regions(job, counts, n_regions)
    statistics = Statistics(len(tracers), two_point, three_point, n_regions, bool(job.non_gaussian))
    return Inputs(
        tracers,
        statistics,
        box,
        correlations,
        counts,
        digests,
        report.notes,
        report.doubts,
        triplets,
    )


def _needs_no_randoms(job: Job, given: Correlations) -> bool:
    """Tell whether a box's whole matrix is integrated, and it has no catalogues to count."""
    if not (job.periodic and given.two_point) or job.three_point or None in job.pairs.values():
        return False
    if given.two_point.correction_file or any(t.data or t.randoms for t in job.tracers.values()):
        return False
    reach = max(table.reach for table in given.tables.values())
    return fits_in_box(given.two_point.binning(), reach, np.array(job.periodic.box))


def _tracer(job: Job, name: str, report: Report, given: Correlations, *, few: bool) -> Tracer:
    tracer = read_tracer(job, name, report, given.n_galaxies.get(name), few=few)
    return with_pair_weights(job, tracer, report)


def _check_bins(
    two_point: TwoPoint | None,
    three_point: ThreePoint | None,
    tracers: list[Tracer],
    report: Report,
) -> None:
    """A survey that is too small for its bins has often been misread, so add the first doubt."""
    try:
        for tracer in tracers:
            check_bins(two_point, three_point, tracer)
    except InputError as error:
        raise InputError(". Note that ".join([str(error), *report.doubts[:1]])) from None


def _two_point(section: TwoPointSection, tracer: Tracer) -> TwoPoint:
    edges = section.edges
    if isinstance(section.correction, str | float):
        return section.binning()
    coefficients = read_correction(section.correction)
    if len(coefficients) != len(edges) - 1:
        raise InputError(
            f"{section.correction}: it has {len(coefficients)} radial bins, "
            f"but two_point.edges has {len(edges) - 1}"
        )
    # The file's RR counts randoms, and ours the galaxies that they stand for.
    galaxies_per_random = tracer.n_galaxies / len(tracer.randoms)
    return section.binning(coefficients / galaxies_per_random**2)


def _digests(
    job: Job,
    tracers: list[Tracer],
    correlations: dict[Pair, CorrelationTable],
    counts: dict[Pair, PairCounts],
) -> dict[str, str]:
    names = list(job.tracers)
    parts: dict[str, object] = {"tracers": names, "measurement": None}
    if job.counts_pairs:
        parts["measurement"] = job.measurement.model_dump(exclude={"folder", "engine"})
    if job.line_of_sight and not job.periodic:
        parts["line_of_sight"] = job.line_of_sight
    if job.non_gaussian:  # the value of Q is no part: the result holds every power
        parts["non_gaussian"] = True
    for key in ("periodic", "jackknife"):
        parts[key] = getattr(job, key) and getattr(job, key).model_dump(exclude_none=True)
    for tracer in tracers:
        own: dict[str, object] = catalogues(tracer) | {"n_galaxies": tracer.n_galaxies}
        if tracer.angular_weights is not None:
            own["angular_weights"] = tracer.angular_weights
        parts |= {f"tracers.{tracer.name}.{key}": value for key, value in own.items()}
    parts |= {f"the xi of {names[i]} x {names[j]}": v for (i, j), v in correlations.items()}
    parts |= {f"the counts of {names[i]} x {names[j]}": v for (i, j), v in counts.items()}
    return {key: digest(value) for key, value in parts.items()}


def _check_regions(job: Job, counts: dict[Pair, PairCounts], n_regions: int) -> None:
    for pair, found in counts.items():
        entry, size = job.pairs[pair], len(found.regions.get("RR", ()))
        if entry and size not in (0, n_regions):
            raise InputError(
                f"{source_name(entry.counts or ())}: it has {size} jackknife regions, "
                f"but jackknife.regions gives {n_regions}"
            )
