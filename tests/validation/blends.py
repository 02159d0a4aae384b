"""The blend against real mocks that it has not seen. See docs/validation.md.

python -m tests.validation.blends DATA [--boss-randoms FILE.npy] [SET ...]
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from scipy import linalg, special
from threadpoolctl import threadpool_limits

import mpicov
from mpicov.formats.mocks import load_mocks
from mpicov.results.calibration import fit_matrix
from mpicov.results.comparison import compare_matrix
from mpicov.results.cuts import cut, select
from mpicov.results.description import Description
from mpicov.results.variances import own_mean
from mpicov.steps.calibration import RECONSTRUCTED_Q
from tests.benchmarks.surveys import CMASS_GALAXIES, made

BOX_MOCKS = 1000  # about as many as are behind the published matrices
BAO_SCALES = 50, 150


def divergence(matrix, sample, n_mocks):
    """Return the KL divergence of a sample covariance, less the mean that its noise gives."""
    values, freedom = linalg.eigh(sample, matrix, eigvals_only=True), n_mocks - 1
    noise = special.digamma((freedom - np.arange(len(values))) / 2) + np.log(2 / freedom)
    return np.sum(values - np.log(values) - 1 + noise) / 2


def misfit(matrix, sample):
    """Return the KL divergence up to a constant, which a singular sample has too."""
    return (np.trace(np.linalg.solve(matrix, sample)) + np.linalg.slogdet(matrix)[1]) / 2


def model(xi, n_galaxies, edges, ells, randoms=None, **keys):
    tracer = {"n_galaxies": n_galaxies} | ({} if randoms is None else {"randoms": randoms})
    return mpicov.compute(
        seed=1,
        tracers={"g": tracer},
        correlations=[{"tracers": ["g", "g"], "file": str(xi)}],
        two_point={"edges": list(edges), "ells": ells},
        non_gaussian={"q": 0.6},
        **keys,
    )


def splits(result, vectors, n, n_splits):
    """Yield the blend that is learned from n of the vectors, and the others' covariance."""
    rng = np.random.default_rng(n)
    for _ in range(n_splits):
        learned, others = np.split(rng.permutation(vectors), [n])
        yield mpicov.blend(result, learned), np.cov(others.T)


def vectors_with(covariance, mean):
    """Draw Gaussian mocks that have exactly this sample covariance."""
    units = np.random.default_rng(0).normal(size=(BOX_MOCKS, len(mean)))
    units = linalg.polar(units - units.mean(axis=0))[0] * np.sqrt(BOX_MOCKS - 1)
    return mean + units @ np.linalg.cholesky(covariance).T


def averaged(scores):
    means, errors = np.mean(scores, axis=0), np.std(scores, axis=0) / np.sqrt(len(scores) - 1)
    return [f"{mean:.3f} +/- {error:.3f}" for mean, error in zip(means, errors, strict=True)]


def print_gains(name, result, vectors, sizes, n_splits):
    for n in sizes:
        scores = [
            (
                misfit(found.covariance(), sample) - misfit(found.plain.covariance(), sample),
                np.vdot(found.precision(), sample) / len(sample),
            )
            for found, sample in splits(result, vectors, n, n_splits)
        ]
        gain, chi2 = averaged(scores)
        worst = max(change for change, _ in scores)
        print(f"{name}, {n} mocks: KL of blend - model {gain} (worst {worst:.3f}); chi^2 {chi2}")


def uchuu(arguments):
    """The method was chosen on the first 500 regions at a density of 10⁻³."""
    sets = [(1e-3, *(arguments.data / f"mocks/uchuu_{n}" for n in ("xi.npz", "vectors.npy")))]
    for density, xi, path in sets + arguments.density:
        edges = np.geomspace(0.1, 10**1.4, 13)
        result = model(
            xi, round(float(density) * 2000**3), edges, [0, 2, 4], periodic={"box": 2000}
        )
        vectors = np.load(path).astype(float)
        for part in [vectors, vectors[500:]][: 1 + (density == 1e-3)]:
            for n in (30, 100):
                scores = [
                    (
                        divergence(found.plain.covariance(), sample, len(part) - n),
                        divergence(found.covariance(), sample, len(part) - n),
                        np.vdot(found.precision(), sample) / len(sample),
                        np.abs(np.diag(sample) / np.diag(found.covariance()) - 1).max(),
                    )
                    for found, sample in splits(result, part, n, arguments.splits)
                ]
                print(
                    f"Uchuu, n = {density}, {n} of {len(part)} regions: "
                    "KL of model {}, of blend {}; chi^2 {}; worst variance {}".format(
                        *averaged(scores)
                    )
                )


def patchy(arguments):
    folder, edges = arguments.data / "mocks", range(0, 201, 5)
    result = model(folder / "patchy_box_xi.npz", 5468750, edges, [0, 2, 4], periodic={"box": 2500})
    vectors = vectors_with(np.load(folder / "patchy_box_covariance.npy"), own_mean(result))
    print_gains("Patchy", result, vectors, (25, 100), arguments.splits // 4)


def bao_error_ratio(result, sample):
    """Return the true error of the BAO scale over the quoted one, for a fit with this matrix.

    Each multipole has its own amplitude, and a broad band of 1, 1 / r and 1 / r².
    """
    rows, xi = result.rows, own_mean(result)
    r, ells = (rows["r_low"] + rows["r_high"]) / 2, rows["ell"] == np.unique(rows["ell"])[:, None]
    dilation = r * np.concatenate([np.gradient(xi[own], r[own]) for own in ells])
    others = [own * shape for own in ells for shape in (xi, r**0, 1 / r, 1 / r**2)]
    used = (BAO_SCALES[0] < r) & (r < BAO_SCALES[1])
    slopes = np.array([dilation, *others])[:, used]
    matrix, sample = (each[np.ix_(used, used)] for each in (result.covariance(), sample))
    weighted = np.linalg.solve(matrix, slopes.T)
    estimator = np.linalg.solve(slopes @ weighted, weighted.T)[0]
    return np.sqrt(estimator @ sample @ estimator / (estimator @ matrix @ estimator))


def print_scores(result, sample, q):
    fit = fit_matrix(result, sample, n_mocks=BOX_MOCKS, q=q)
    result = fit.applied(result)
    found = compare_matrix(result, sample, n_mocks=BOX_MOCKS)
    variance = found.variance_ratios[result.rows["r_low"] == 20][0]
    print(
        f"{'; '.join(fit.lines()[:2])}; KL {found.kl.value - found.kl.expected:.2f}; "
        f"variance of xi_0 at 20 Mpc/h {variance:.2f}; errors of the amplitude "
        f"{found.amplitudes['2PCF'].value:.2f}, "
        f"of the BAO scale {bao_error_ratio(result, sample):.3f}"
    )


def ezmock(arguments):
    for stage in ("pre", "post"):
        name = arguments.data / f"mocks/ezmock_box_{stage}"
        result = model(
            f"{name}_xi.npz", 8_000_000, range(0, 201, 4), [0, 2], periodic={"box": 2000}
        )
        sample = np.load(f"{name}_covariance.npy")
        for start, q in product((0, 12), (None, RECONSTRUCTED_Q, 0.6)):
            kept = result.rows["r_low"] >= start
            print(f"EZmock {stage}, from {start} Mpc/h:", end=" ")
            print_scores(select(result, kept), sample[np.ix_(kept, kept)], q)
        vectors = vectors_with(sample, own_mean(result))
        print_gains(f"EZmock {stage}", result, vectors, (25, 100), arguments.splits // 4)


def sampled(arguments, name, xi, seconds, weights=None, **keys):
    """Return the model of CMASS-North, which is sampled once and kept."""

    def run(path):
        randoms = np.load(arguments.boss_randoms)
        randoms[:, 3] = weights(randoms[:, 3]) if weights else randoms[:, 3]
        limits = {"output": path, "samples": 10, "stop": {"seconds": seconds}}
        model(arguments.data / xi, CMASS_GALAXIES, randoms=randoms, **limits, **keys)

    return mpicov.load(made(arguments.work / f"{name}.h5", run))


def qpm(arguments):
    result = sampled(
        arguments, "qpm", "boss/xi_qpm_mean.txt", 60, edges=range(8, 181, 4), ells=[0, 2, 4]
    )
    vectors = load_mocks(
        [arguments.data / "boss/qpm_mocks_xi_smu.npz"], Description.of(result)
    ).values
    print_gains("QPM", result, vectors, (25, 60), arguments.splits // 4)


def nseries(arguments):
    edges = list(range(20, 161, 14))
    result = sampled(
        arguments,
        "nseries",
        "mocks/nseries_xi.npz",
        300,
        weights=lambda w: 2 * w / (1 + w),  # FKP weights with half the power
        edges=edges,
        ells=[0],
        three_point={"edges": edges, "ells": [0, 1, 2, 3, 4]},
    )
    result = cut(result, distinct_sides=True)
    vectors = np.load(arguments.data / "mocks/nseries_vectors.npy")
    print_gains("Nseries", result, vectors, (25,), 3)
    rows, ratios, gains = result.rows, [], []
    for left_out in np.split(np.arange(len(vectors)), 4):
        found = mpicov.blend(result, np.delete(vectors, left_out, axis=0))
        sample, matrices = (
            np.cov(vectors[left_out].T),
            [found.plain.covariance(), found.covariance()],
        )
        ratios.append([np.diag(sample) / np.diag(matrix) for matrix in matrices])
        gains.append([misfit(matrices[1], sample) - misfit(matrices[0], sample)])
    print(f"Nseries, 63 mocks: KL of blend - model {averaged(gains)[0]}")
    small = (rows["statistic"] == 3) & (rows["r_low"] == edges[0])
    for name, ratio in zip(("model", "blend"), np.mean(ratios, axis=0), strict=True):
        means = [f"{ratio[small & (rows['ell'] == ell)].mean():.2f}" for ell in range(5)]
        print(f"  variances with a side below 34 Mpc/h, by multipole, mocks / {name}:", *means)


if __name__ == "__main__":
    checks = {check.__name__: check for check in (uchuu, patchy, ezmock, qpm, nseries)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds mocks/ and boss/")
    parser.add_argument("sets", nargs="*", default=list(checks)[:3], help=", ".join(checks))
    parser.add_argument("--boss-randoms", type=Path, help="of CMASS-North, for qpm and nseries")
    parser.add_argument("--work", type=Path, default="build/blends", help="keeps what is sampled")
    parser.add_argument("--splits", type=int, default=20)
    parser.add_argument(
        "--density",
        nargs=3,
        action="append",
        default=[],
        metavar=("N", "XI", "VECTORS"),
        help="Uchuu at another density",
    )
    given = parser.parse_args()
    with threadpool_limits(1):
        for name in given.sets:
            checks[name](given)
