"""The predicted covariance against mocks that mpicov measures itself. See docs/validation.md.

python -m tests.validation.mocks docs/figures
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mpicov
from mpicov.measure.survey import count_survey, plan_measurement
from mpicov.measure.triplets import three_point_vector
from mpicov.measure.vectors import galaxy_weight, jackknife_measurements, two_point_vector
from mpicov.results.calibration import fit_jackknife, fit_mocks
from mpicov.results.comparison import compare_mocks
from mpicov.results.shot_noise import ShotNoise
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.regions import assign_regions
from tests.validation import mock_figures, mock_survey

RANDOMS_PER_GALAXY, TRIPLET_SPLITS, N_REGIONS = 10, 4, 20
N_RANDOMS = RANDOMS_PER_GALAXY * mock_survey.N_GALAXIES
RANDOMS = mock_survey.randoms(np.random.default_rng(0), N_RANDOMS)

TWO_POINT = {"edges": list(range(10, 51, 5)), "ells": [0, 2]}
THREE_POINT = {"edges": [10, 20, 30, 40], "ells": [0, 1, 2]}
JACKKNIFE = {"regions": N_REGIONS}


def table(catalogue):
    return np.column_stack([catalogue.positions, catalogue.weights])


def predict(**sections):
    """Sample the covariance at α = 1, from the true ξ and number of galaxies."""
    return mpicov.compute(
        seed=1,
        tracers={"mock": {"randoms": table(RANDOMS), "n_galaxies": mock_survey.N_GALAXIES}},
        correlations=[{"tracers": ["mock", "mock"], "table": mock_survey.xi_table()}],
        stop={"delta": 0.015},
        **sections,
    )


def with_finite_randoms(result):
    """Add the randoms' own shot noise to each term. Nothing here is fitted."""
    ratio = 1 / RANDOMS_PER_GALAXY  # RR is not split here
    return replace(result, shot_noise=ShotNoise((1.0,), (ratio,), (1,), ratio, TRIPLET_SPLITS))


def mock(index):
    """Return a mock with randoms of its own, and the share of it that was clipped."""
    rng = np.random.default_rng([1, index])
    data, clipped = mock_survey.galaxies(rng)
    return Tracer(
        "mock", mock_survey.randoms(rng, N_RANDOMS), mock_survey.N_GALAXIES, data
    ), clipped


def with_known_mean(tracer):
    """Make up the expected total weight with one point at the observer, far from every triangle."""
    lacking = galaxy_weight(tracer) - tracer.data.weights.sum()
    positions = np.vstack([tracer.data.positions, np.zeros(3)])
    return replace(tracer, data=Catalogue(positions, np.append(tracer.data.weights, lacking)))


def two_point(estimator, tracer, result, n_regions=0):
    plan = plan_measurement(result.statistics, table=False)
    counts = count_survey([tracer], plan, n_regions=n_regions)
    return estimator([plan.binned(counts[0, 0])], plan.two_point, [tracer])


def three_point(tracer, result):
    binning, rrr = result.statistics.three_point, result.setup["rrr"]
    return three_point_vector(tracer, binning, rrr, n_splits=TRIPLET_SPLITS)


def jackknife_alpha(tracer, result):
    """The regions follow from the randoms, so these must be the prediction's."""
    (labelled,), _ = assign_regions([replace(tracer, randoms=RANDOMS)], N_REGIONS)
    measured = two_point(jackknife_measurements, labelled, result, N_REGIONS)
    fit = fit_jackknife(replace(result, measured=measured))
    return fit.alpha["mock"], fit.errors["mock"]


def cross_amplitude(result, vectors):
    """Return the mocks' 2PCF × 3PCF block as a multiple of the prediction, with its error."""
    model, n = result.covariance(), int(np.sum(result.rows["statistic"] == 2))
    two, three = (np.linalg.inv(np.linalg.cholesky(c)) for c in (model[:n, :n], model[n:, n:]))
    predicted, found = (two @ c[:n, n:] @ three.T for c in (model, np.cov(vectors.T)))
    norm = np.linalg.norm(predicted)
    return np.vdot(predicted, found) / norm**2, 1 / (norm * np.sqrt(len(vectors) - 1))


def describe(title, result, vectors):
    print(f"\n{title}\nthe model as it is:\n{fit_mocks(result, vectors)}")
    expected = with_finite_randoms(result)
    print(f"with the randoms' shot noise:\n{fit_mocks(expected, vectors)}")
    for line in compare_mocks(expected, vectors).table():
        print("{:30} {:>10}   {}".format(*line))
    ratio, rows = vectors.var(axis=0, ddof=1) / np.diag(expected.covariance()), result.rows
    for statistic, ell in np.unique(rows[["statistic", "ell"]]).tolist():
        chosen = (rows["statistic"] == statistic) & (rows["ell"] == ell)
        print(f"{statistic}PCF, ell = {ell}: mean variance ratio {ratio[chosen].mean():.3f}")


def main(folder, n_mocks, n_jackknives):
    joint = predict(two_point=TWO_POINT, three_point=THREE_POINT, jackknife=JACKKNIFE)
    complete = predict(three_point=THREE_POINT | {"six_point_a": True})
    expected = with_finite_randoms(joint)
    vectors, known, clipped, alphas = [], [], [], []
    for index in range(n_mocks):
        tracer, share = mock(index)
        vectors.append([*two_point(two_point_vector, tracer, joint), *three_point(tracer, joint)])
        known.append(three_point(with_known_mean(tracer), complete))
        clipped.append(share)
        if index < n_jackknives:
            alphas.append(jackknife_alpha(tracer, expected))
    vectors, known, (alphas, errors) = np.array(vectors), np.array(known), np.transpose(alphas)

    describe(f"{n_mocks} mocks, with {np.mean(clipped):.2%} of the volume clipped", joint, vectors)
    print(
        "cross block: {:.2f} +/- {:.2f} of the prediction".format(
            *cross_amplitude(expected, vectors)
        )
    )
    describe(
        "their 3PCF with the true mean density, against the model with term A", complete, known
    )
    mean, scatter = alphas.mean(), alphas.std(ddof=1)
    print(f"\nmean jackknife alpha: {mean:.3f} +/- {scatter / np.sqrt(len(alphas)):.3f}")
    quoted = np.sqrt(np.mean(errors**2))
    print(f"scatter of {len(alphas)} mocks: {scatter:.3f}; rms quoted error: {quoted:.3f}")

    folder.mkdir(parents=True, exist_ok=True)
    mock_figures.matrices(expected, vectors, folder / "mock_matrices.png")
    mock_figures.variances(
        (expected, vectors),
        (with_finite_randoms(complete), known),
        alphas,
        folder / "mock_variances.png",
    )
    print(f"\n{time.process_time() / 60:.1f} CPU-minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the figures go")
    parser.add_argument("--mocks", type=int, default=200)
    parser.add_argument(
        "--jackknives", type=int, default=200, help="mocks that also get a jackknife"
    )
    arguments = parser.parse_args()
    with threadpool_limits(1):
        main(arguments.folder, arguments.mocks, arguments.jackknives)
