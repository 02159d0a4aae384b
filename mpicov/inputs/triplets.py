"""The triplet counts that a job brings in a file: its 3PCF, and the estimator that made it."""

from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.correlations import open_tree, source_kind
from mpicov.formats.files import reading
from mpicov.formats.peers.lsstypes_triplets import Triplets, equal_sides_doubt, read_triplets
from mpicov.inputs.report import Report
from mpicov.inputs.shapes import sample_rows
from mpicov.job.schema import Job
from mpicov.measure.vectors import galaxy_weight
from mpicov.results.description import Description
from mpicov.survey.catalogue import Catalogue, Tracer

_LEFT_OUT = 0.01  # of a row's variance, by the poles that are not sampled
_SAME_RRR, _VERTICES = 1.25, 500


def read_three_point(
    job: Job, tracer: Tracer, report: Report
) -> tuple[ThreePoint | None, np.ndarray | None]:
    """Return the 3PCF's estimator, and its data vector if the job gives `counts`.

    The estimator then has the edge correction of those counts, so that the matrix is the vector's.
    """
    if not (section := job.three_point) or not section.counts:
        return section.binning() if section else None, None
    if len(section.counts) > 1:
        raise InputError(
            "three_point.counts: give one file; for two caps, run a job for each and combine them"
        )
    three_point, path = section.binning(), section.counts[0]
    wanted = Description.of_job(Statistics(1, three_point=three_point), (), dict(job))
    with reading(path):
        if source_kind(path) != "hdf5":
            raise InputError("it is not one of lsstypes' files")
        with open_tree(path) as file:
            triplets = read_triplets(file).rebinned(three_point.edges)
        vector = wanted.vectors(*triplets.cells(three_point.edges))[0]
        weights, left_out = triplets.kernel(three_point.poles or ())
    basis = "Slepian" if triplets.slepian else "Sugiyama"
    kind = "counts" if triplets.has_counts else "multipoles"
    report.notes.append(
        ("triplets", f"{path}: {kind} of {len(triplets.labels)} poles, in {basis}'s basis")
    )
    doubts = [_other_randoms(triplets, tracer.randoms, job.periodic.box if job.periodic else None)]
    doubts += [
        equal_sides_doubt(wanted.rows),
        "it does not record its number of randoms, so the covariance lacks their noise, which adds "
        "up to about 3 / n to a variance for n randoms a galaxy; fit alpha to mocks counted alike",
    ]
    if left_out > _LEFT_OUT:
        doubts.append(
            f"its edge correction mixes in odd or high poles, which add {left_out:.0%} to some "
            "variances, but are left out of the covariance"
        )
    if not (triplets.has_counts or job.periodic):
        doubts.append(
            "it holds no poles of RRR, so the covariance leaves out their mixing by lsstypes' edge "
            "correction; give the counts if you have them"
        )
    report.warn(*(f"{path}: {doubt}" for doubt in doubts if doubt))
    return replace(three_point, correction=weights / galaxy_weight(tracer) ** 3), vector


def _other_randoms(
    triplets: Triplets, randoms: Catalogue, box: tuple[float, ...] | None
) -> str | None:
    """Set the file's RRR, for a short side and a long one, against that of a few of the randoms."""
    if (middle := len(triplets.edges) // 2) == len(triplets.edges) - 1:
        return None
    rows, edges = sample_rows(randoms), triplets.edges[[0, middle, -1]]
    points, weights = randoms.positions[rows], randoms.weights[rows] / randoms.weights[rows].sum()
    products = []
    for vertex in points[:_VERTICES]:
        offsets = points - vertex
        offsets = offsets if box is None else offsets - box * np.round(offsets / box)
        within = (np.einsum("ij,ij->i", offsets, offsets) <= edges[:, None] ** 2) @ weights
        products.append(np.diff(within).prod())
    ours = np.array(products) * weights[:_VERTICES] / weights[:_VERTICES].mean()
    theirs, error = triplets.monopole[:middle, middle:].sum(), 4 * ours.std() / np.sqrt(len(ours))
    if (
        not ours.any()
        or (ours.mean() - error) / _SAME_RRR < theirs < (ours.mean() + error) * _SAME_RRR
    ):
        return None
    return (
        f"its normalised RRR is {theirs / ours.mean():.2g} times that of the job's randoms, so the "
        "variances are wrong by that factor squared; are both of the same region and redshifts?"
    )
