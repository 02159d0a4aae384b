"""The anisotropic 3PCF's covariance against redshift-space mocks that mpicov measures itself.

python -m tests.validation.poles

A mock is a Poisson sample of a Gaussian field with Kaiser's distortion along each galaxy's own
line of sight, in the masked cone of `mock_survey`. So Q = 0 and α = 1, and nothing is fitted.
"""

import argparse
import time
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft, linalg
from scipy.special import eval_legendre, spherical_jn

import mpicov
from mpicov.measure.triplets import three_point_vector
from mpicov.results.shot_noise import ShotNoise
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable
from tests.benchmarks.console import print_table
from tests.validation import mock_survey

POLES = [(0, 0, 0), (1, 1, 0), (2, 2, 0), (2, 0, 2), (0, 2, 2), (1, 1, 2)]
THREE_POINT = {"edges": [10, 20, 30, 40, 50], "poles": POLES}
N_GALAXIES, RANDOMS_PER_GALAXY, N_SPLITS = 8000, 4, 2
# P ∝ (1 + BETA μ²)² k² exp(−k² LENGTH² / 2). The density is clipped where δ < −1, 3.1 SIGMA down.
SIGMA, LENGTH, BETA = 0.32, 16.0, 0.8
KAISER = {0: 1 + 2 * BETA / 3 + BETA**2 / 5, 2: 4 * BETA / 3 + 4 * BETA**2 / 7, 4: 8 * BETA**2 / 35}
CELL, GRID, REACH = 6.0, (64, 80, 64), 130.0


def power(k):
    """In real space. The field's variance in redshift space is SIGMA²."""
    scale = SIGMA**2 / KAISER[0] * (2 * np.pi * LENGTH**2) ** 1.5
    return scale * (k * LENGTH) ** 2 / 3 * np.exp(-((k * LENGTH) ** 2) / 2)


def xi_table(ells):
    r, mu, k = np.linspace(0.1, REACH, 200), np.linspace(0, 1, 21), np.linspace(0, 0.5, 1000)
    modes = k**2 * power(k) * k[1] / (2 * np.pi**2)
    xi = sum(
        (-1) ** (ell // 2)
        * KAISER[ell]
        * np.outer(spherical_jn(ell, np.outer(r, k)) @ modes, eval_legendre(ell, mu))
        for ell in ells
    )
    return CorrelationTable(r, mu, xi)


def galaxies(rng):
    """δ is the field plus BETA n n : ∇∇∇⁻² of it, and is constant in each cell."""
    points = mock_survey.randoms(rng, rng.poisson((ceiling := 1 + 5 * SIGMA) * N_GALAXIES))
    cells = tuple((np.floor(points.positions / CELL + rng.random(3)).astype(int) % GRID).T)
    sight = points.positions.T / np.linalg.norm(points.positions, axis=1)
    axes = [2 * np.pi * fft.fftfreq(n, CELL) for n in GRID]
    k = np.meshgrid(*axes[:2], np.abs(axes[2][: GRID[2] // 2 + 1]), indexing="ij", sparse=True)
    square = sum(own**2 for own in k) + 1e-12
    amplitude = np.sqrt(power(np.sqrt(square)) * np.exp(square * CELL**2 / 12) / CELL**3)
    field, density = fft.rfftn(rng.standard_normal(GRID)) * amplitude / square, 1
    for i, j in combinations_with_replacement(range(3), 2):
        factor = 1 + BETA * sight[i] ** 2 if i == j else 2 * BETA * sight[i] * sight[j]
        density += factor * fft.irfftn(field * k[i] * k[j], GRID)[cells]
    kept = rng.uniform(0, ceiling, len(density)) < density
    return Catalogue(points.positions[kept], points.weights[kept])


def predict(ells):
    """Return the result for these multipoles of ξ, with the shot noise of the mocks' randoms."""
    randoms = mock_survey.randoms(np.random.default_rng(0), 20 * N_GALAXIES)
    table = np.column_stack([randoms.positions, randoms.weights])
    result = mpicov.compute(
        seed=1,
        tracers={"mock": {"randoms": table, "n_galaxies": N_GALAXIES}},
        correlations=[{"tracers": ["mock", "mock"], "table": xi_table(ells)}],
        three_point=THREE_POINT,
        non_gaussian={"q": 0},
        stop={"batches": 20},
    )
    noise = ShotNoise((1.0,), (0.0,), (1,), 1 / RANDOMS_PER_GALAXY, N_SPLITS)
    return replace(result, shot_noise=noise)


def measure(result, index):
    rng = np.random.default_rng([1, index])
    randoms = mock_survey.randoms(rng, RANDOMS_PER_GALAXY * N_GALAXIES)
    tracer, binning = Tracer("mock", randoms, N_GALAXIES, galaxies(rng)), result.statistics
    return three_point_vector(tracer, binning.three_point, result.setup["rrr"], n_splits=N_SPLITS)


def score(values):
    """Return the mean of one number from each mock, and its error."""
    return f"{values.mean():.3f} ± {values.std(ddof=1) / np.sqrt(len(values)):.3f}"


def anisotropic_part(model, control, vectors):
    """Return the mocks' multiple of what ξ₂ and ξ₄ add to the matrix."""
    precision, residuals = np.linalg.inv(model), vectors - vectors.mean(axis=0)
    weights = precision @ (model - control) @ precision
    found = np.sum(residuals @ weights * residuals, axis=1) * len(vectors) / (len(vectors) - 1)
    return score((found - np.vdot(weights, control)) / np.vdot(weights, model - control))


def scores(result, vectors):
    """Yield each line of the table."""
    model, residuals = result.covariance(), vectors - vectors.mean(axis=0)
    residuals *= np.sqrt(len(vectors) / (len(vectors) - 1))
    labels = result.rows[["ell", "ell2", "L"]].tolist()
    blocks = {pole: np.flatnonzero([label == pole for label in labels]) for pole in POLES}

    def whitener(rows):
        return np.linalg.inv(np.linalg.cholesky(model[np.ix_(rows, rows)]))

    white = linalg.block_diag(*map(whitener, blocks.values()))
    across, x = white @ model @ white.T - np.eye(len(model)), residuals @ white.T
    for name, rows in (*blocks.items(), ("all", np.arange(len(model)))):
        variances = np.mean(residuals[:, rows] ** 2 / np.diag(model)[rows], axis=1)
        chi2 = np.mean((residuals[:, rows] @ whitener(rows).T) ** 2, axis=1)
        amplitude = np.sum(x[:, rows] * (x @ across[:, rows]), axis=1) / np.sum(across[rows] ** 2)
        yield [name, len(rows), *map(score, (variances, chi2, amplitude))]


def main(n_mocks):
    result, control = predict((0, 2, 4)), predict((0,))
    vectors = np.array([measure(result, index) for index in range(n_mocks)])
    print(f"{n_mocks} mocks over the matrix, whose δ is {result.delta:.1%}\n")
    header = ["pole", "rows", "variance", "χ² / rows", "covariance with the other poles"]
    print_table(header, scores(result, vectors))
    amplitude = anisotropic_part(result.covariance(), control.covariance(), vectors)
    print(f"the part of the matrix that is due to ξ₂ and ξ₄: {amplitude}")
    print(f"{time.process_time() / 60:.1f} CPU-minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mocks", type=int, default=1000)
    main(parser.parse_args().mocks)
