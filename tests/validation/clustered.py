"""α and Q from one clustered mock's own data, against all the mocks. See docs/validation.md.

python -m tests.validation.clustered docs/figures
"""

import argparse
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mpicov
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import DEFAULT_Q, Statistics
from mpicov.measure.small_triangles import IMPERFECTION, count_small_triangles, tracer_q
from mpicov.measure.survey import count_survey, plan_measurement
from mpicov.measure.vectors import two_point_vector
from mpicov.results.calibration import fit_data, fit_jackknife, fit_mocks
from mpicov.results.comparison import compare_mocks
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.benchmarks.surveys import made
from tests.validation import clustered_survey, lognormal_loops, mock_figures

N_RANDOMS = 10 * clustered_survey.N_GALAXIES
TWO_POINT = {"edges": list(range(0, 51, 5)), "ells": [0, 2]}
N_REGIONS, DELTA = 60, 0.05


def tracers(index):
    """Return a mock's galaxies, and randoms of its own, as a job's `tracers`."""
    rng = np.random.default_rng([2, index])
    data = clustered_survey.galaxies(rng)
    return {"mock": {"data": data, "randoms": clustered_survey.randoms(rng, N_RANDOMS)}}


def measured(work, index):
    """Return a mock's Q from ζ₀, the noise of that, and its 2PCF, as its job would."""

    def measure(path):
        own = {k: Catalogue(v[:, :3], v[:, 3]) for k, v in tracers(index)["mock"].items()}
        mock = [Tracer("mock", own["randoms"], len(own["data"]), own["data"])]
        binning = TwoPoint(np.array(TWO_POINT["edges"], float), tuple(TWO_POINT["ells"]))
        plan = plan_measurement(Statistics(1, binning), edges=np.arange(0, 26, 2.5))
        counts = count_survey(mock, plan)[0, 0]
        (triangles,) = count_small_triangles(mock)["small_triangles"]
        q = tracer_q(triangles, plan.correlation(counts, *2 * mock))
        np.save(path, [*q, *two_point_vector([plan.binned(counts)], binning, mock)])

    return np.load(made(work / f"mock_{index}.npy", measure))


def run_alone(work, index):
    """Return the result of a job that has seen one mock's catalogues alone, before its fit."""

    def run(path):
        mpicov.compute(
            output=path,
            seed=index,
            samples=5,
            tracers=tracers(index),
            two_point=TWO_POINT,
            non_gaussian={},
            jackknife={"regions": N_REGIONS},
            stop={"delta": DELTA},
        )

    return mpicov.load(made(work / f"job_{index}.h5", run)).with_alpha(1.0, q=DEFAULT_Q)


def without(result, key):
    return replace(result, measured={k: v for k, v in result.measured.items() if k != key})


def fitted(fits):
    """Return the (n, 2) values of α and Q, and their errors. A Q that was held has no error."""
    values = [(fit.alpha["mock"], fit.q) for fit in fits]
    return np.array(values), np.array([(fit.errors["mock"], fit.q_error) for fit in fits], float)


def print_triangles(q, noise, best):
    """Set each mock's Q from ζ₀ against the `best`, which is the fit to all the mocks."""
    errors = np.hypot(noise, IMPERFECTION)
    print(f"Q from the triangles of each of {len(q)} mocks: {q.mean():.3f} +/- {q.std(ddof=1):.3f}")
    print(f"  rms noise by its jackknife: {np.sqrt(np.mean(noise**2)):.3f}")
    print(f"  rms distance from {best:.3f}: {np.sqrt(np.mean((q - best) ** 2)):.3f}")
    print(f"  rms quoted error: {np.sqrt(np.mean(errors**2)):.3f}")
    print(f"  within two errors of it: {np.mean(abs(q - best) < 2 * errors):.0%}\n")


def print_fits(single, errors, ensemble):
    n = len(single)
    print(f"{np.isfinite(errors[:, 1]).sum()} of {n} jobs constrain Q\n")
    spread, (low, middle, high) = single.std(axis=0, ddof=1), np.percentile(single, [16, 50, 84], 0)
    pulls = (single - middle) / errors
    lines = {
        "fitted to all the mocks: median": np.median(ensemble, axis=0),
        "fitted to one mock's own data: median": middle,
        "  mean": single.mean(axis=0),
        "  error of that mean": spread / np.sqrt(n),
        "  standard deviation": spread,
        "  rms quoted error": np.sqrt(np.nanmean(errors**2, axis=0)),
        "  half of the central 68%": (high - low) / 2,
        "  median quoted error": np.nanmedian(errors, axis=0),
        "  rms of (fit - median) / quoted error": np.sqrt(np.nanmean(pulls**2, axis=0)),
        "  within two errors of the mocks' fit": np.mean(abs(single - ensemble) < 2 * errors, 0),
    }
    print(f"{'':42}  alpha      Q")
    for label, (alpha, q) in lines.items():
        print(f"{label:42} {alpha:6.3f} {q:6.3f}")


def print_verdicts(comparisons):
    """Print the median and the central 68% of the jobs' scores, for each way to calibrate."""
    for model, found in comparisons.items():
        print(f"\nmocks / model, {model}")
        scores = [{"error of the amplitude": c.amplitudes["2PCF"], **c.bands} for c in found]
        for name in scores[0]:
            low, middle, high = np.percentile([job[name].value for job in scores], [16, 50, 84])
            print(f"  {name:40} {middle:5.2f} ({low:.2f} to {high:.2f})")


def print_loops(results, vectors):
    """Set the mocks' excess over the model at Q = 1 beside the loops that the model lacks."""
    edges = np.array(TWO_POINT["edges"], dtype=float)
    r, mean = 0.75 * np.diff(edges**4) / np.diff(edges**3), vectors.mean(axis=0)[: len(edges) - 1]
    at_zero = np.expm1(clustered_survey.VARIANCE)
    xi = partial(np.interp, xp=[0, *r], fp=[at_zero, *mean], right=0)
    model = np.mean([np.diag(result.covariance(1.0, q=1.0)) for result in results], axis=0)
    ratios = vectors.var(axis=0, ddof=1) / model
    print(f"\nmocks / model at alpha = Q = 1, each +/- {np.sqrt(2 / len(vectors)):.0%}")
    for a, (low, high) in enumerate(pairwise(edges[:5])):
        loops = lognormal_loops.variance_ratio(xi, low, high, clustered_survey.DENSITY)
        print(f"  {low:g}-{high:g} Mpc/h: {ratios[a]:.2f}; expected from the loops: {loops:.2f}")


def main(folder, work, n_mocks, n_jobs):
    mocks = np.array([measured(work, index) for index in range(n_mocks)])
    results, vectors = [run_alone(work, index) for index in range(n_jobs)], mocks[:, 2:]
    plain = [without(result, "triangle_q") for result in results]
    no_regions = [without(r, "jackknife_covariance") for r in results]
    fits = {
        "α alone, from jackknives": [fit_jackknife(result, q=0) for result in plain],
        "α and Q from jackknives": [fit_jackknife(result) for result in plain],
        "Q from ζ₀, at α = 1": [fit_data(result) for result in no_regions],
        "α and Q from jackknives and ζ₀": [fit_data(result) for result in results],
        "α and Q from the mocks": [fit_mocks(result, vectors) for result in plain],
    }
    (single, errors), (ensemble, ensemble_errors) = map(fitted, list(fits.values())[-2:])
    print_triangles(*mocks.T[:2], np.median(ensemble[:, 1]))
    print_fits(single, errors, ensemble)
    print("the mocks' own noise: {:.3f} and {:.3f}".format(*np.median(ensemble_errors, 0)))

    comparisons = {
        name: [
            compare_mocks(fit.applied(r), vectors) for fit, r in zip(found, results, strict=True)
        ]
        for name, found in fits.items()
    }
    blends = [compare_mocks(mpicov.blend(result), vectors) for result in results]
    print_verdicts(comparisons | {"the blend with its jackknives": blends})
    print_loops(results, vectors)

    folder.mkdir(parents=True, exist_ok=True)
    mock_figures.fits(single, errors, ensemble, folder / "clustered_fits.png")
    mock_figures.calibrations(results[0], comparisons, folder / "clustered_variances.png")
    print(f"\n{time.process_time() / 60:.1f} CPU-minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the figures go")
    parser.add_argument("--work", type=Path, default="build/clustered", help="keeps what is done")
    parser.add_argument("--mocks", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=16, help="mocks that get a job of their own")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        main(arguments.folder, arguments.work.resolve(), arguments.mocks, arguments.jobs)
