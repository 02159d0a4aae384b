"""Inputs that are valid, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from mpicov.estimators.binning import tracer_pairs
from mpicov.estimators.two_point import RESIDUAL_MU_BINS, pair_kernel
from mpicov.inputs.coverage import coverage_doubts
from mpicov.inputs.limits import diameter
from mpicov.inputs.reading import Inputs
from mpicov.inputs.rr_check import rr_doubts
from mpicov.inputs.shapes import FEWEST_POINTS, sample_points
from mpicov.inputs.xi_checks import xi_doubts
from mpicov.job.schema import Job
from mpicov.survey.catalogue import Tracer

# Galaxies per (Mpc/h)³: well below quasars, and well above the faintest volume-limited samples.
PLAUSIBLE_DENSITY = (1e-8, 0.3)

# The rms misfit of Φ, beyond the noise of RR, that no survey's shape explains.
POOR_FIT = 0.1


def doubts(job: Job, inputs: Inputs) -> Iterator[str]:
    """Yield a warning for each of the usual mistakes that the inputs show."""
    reach = max(section.edges[-1] for section in (job.two_point, job.three_point) if section)
    yield from inputs.doubts
    densities = [np.nan] * len(inputs.tracers)
    for index, tracer in enumerate(inputs.tracers):
        if len(tracer.randoms) >= FEWEST_POINTS:
            densities[index] = mean_density(tracer, inputs.box)
            found = [*_number_doubts(tracer, densities[index], inputs.box)]
            if inputs.box is None:
                found += [*coverage_doubts(tracer), *_reach_doubts(tracer, reach)]
            yield from (f"tracers.{tracer.name}: {text}" for text in found)
    yield from xi_doubts(inputs.correlations, inputs.tracers, densities, reach)
    if job.has_counts and (two_point := inputs.statistics.two_point):
        yield from rr_doubts(inputs.counts, inputs.tracers, two_point, inputs.box)
    if any("SS" in counts.totals for counts in inputs.counts.values()) and not any(
        tracer.shifted for tracer in inputs.tracers
    ):
        yield "the counts are of a reconstructed catalogue, but no tracer has shifted randoms"


def correction_warnings(inputs: Inputs, setup: dict[str, np.ndarray]) -> Iterator[str]:
    """Yield a warning for each pair of tracers whose fitted Φ does not follow RR.

    `setup["rr"]` is (n_pairs, n_r, n_mu), in galaxy units.
    """
    two_point = inputs.statistics.two_point
    if two_point is None:
        return
    for pair, rr in zip(tracer_pairs(len(inputs.tracers)), setup["rr"], strict=True):
        first, second = (inputs.tracers[index] for index in pair)
        residual = pair_kernel(two_point, rr).residual
        if residual > POOR_FIT and residual > np.hypot(POOR_FIT, 2 * _noise(rr, first, second)):
            yield (
                f"the survey correction Phi misfits the random pairs of {first.name} x "
                f"{second.name} by {residual:.0%}. Check that the positions were read as meant, "
                "with the observer at (0, 0, 0). If the survey is that thin or narrow, use shorter "
                'bins, or correction = "projected"'
            )


def _noise(rr: np.ndarray, first: Tracer, second: Tracer) -> float:
    """Return the rms Poisson noise of RR in the cells that Φ's residual is judged in."""
    # Σ W² / Σ W is the weight of a typical random, and RR has each pair in both orders.
    weight = np.prod(
        [t.n_galaxies * t.randoms.weights.mean() / t.randoms.n_effective for t in (first, second)]
    )
    pairs = rr.sum(axis=1) / (2 * weight * RESIDUAL_MU_BINS)
    return float(np.sqrt(np.mean(1 / pairs[pairs > 0])))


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


def _reach_doubts(tracer: Tracer, reach: float) -> Iterator[str]:
    points = sample_points(tracer.randoms)
    if np.ptp(points, axis=0).max() < reach and (size := diameter(points)) < reach:
        yield (
            f"the bins reach {reach:g} Mpc/h, but the survey is only about {size:.3g} Mpc/h "
            "across, so the last ones hold few pairs; end them sooner"
        )


def _number_doubts(tracer: Tracer, density: float, box: np.ndarray | None) -> Iterator[str]:
    if not PLAUSIBLE_DENSITY[0] < density < PLAUSIBLE_DENSITY[1]:
        number = round(tracer.n_galaxies) or tracer.n_galaxies
        yield (
            f"{number:,} galaxies make {density:.2g} per (Mpc/h)^3; "
            "check their number, and that lengths are in Mpc/h"
        )
    if len(tracer.randoms) < tracer.n_galaxies and box is None:
        advice = "are they swapped?" if tracer.data else "check their number"
        yield f"there are fewer randoms ({len(tracer.randoms):,}) than galaxies; {advice}"
