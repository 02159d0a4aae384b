"""A periodic box against the analytic Gaussian covariance from P(k).

python -m tests.validation.periodic_box
"""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre, spherical_jn

import mpicov
from mpicov.estimators.binning import shell_volumes
from mpicov.survey.correlation import CorrelationTable

# Every side exceeds the longest loop of two bins and two links, so the sum over k is an integral.
BOX, DENSITY = (600.0, 700.0, 800.0), 3e-4
VOLUME = np.prod(BOX)

# ξ is a sum of Gaussians, whose P(k, μ) is known: height, and widths across and along z in Mpc/h.
GAUSSIANS = [(1.5, 5.0, 7.0), (0.12, 18.0, 13.0)]
XI_REACH = 100.0


def xi(r, mu):
    return sum(
        height * np.exp(-(r**2) * ((1 - mu**2) / across**2 + mu**2 / along**2) / 2)
        for height, across, along in GAUSSIANS
    )


def power(k, mu):
    return sum(
        (height * (2 * np.pi) ** 1.5 * across**2 * along)
        * np.exp(-(k**2) * ((1 - mu**2) * across**2 + mu**2 * along**2) / 2)
        for height, across, along in GAUSSIANS
    )


def quadrature(low, high, n):
    nodes, weights = leggauss(n)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


def analytic_terms(edges, ells):
    """Return the (3, N, N) terms of α⁰, α¹ and α².

    With bin-averaged Bessel functions j, the Gaussian covariance is
    (2/V) (2ℓ+1) (2ℓ'+1) i^(ℓ−ℓ') ∫ d³k/(2π)³ j_ℓa j_ℓ'b L_ℓ L_ℓ' (P + 1/n)².
    Its 1/n² part is summed by Parseval's theorem. Poisson sampling multiplies that part by
    1 + ξ, which is the model's term 2 [ij|ij|ij].
    """
    (k, dk), (mu, dmu) = quadrature(0, 1.5, 600), quadrature(0, 1, 40)
    r, dr = quadrature(edges[:-1, None], edges[1:, None], 40)
    volumes = shell_volumes(edges)
    in_bin = 4 * np.pi * r**2 * dr / volumes[:, None]
    bessel = [
        (-1) ** (ell // 2) * np.einsum("aq,aqk->ak", in_bin, spherical_jn(ell, r[..., None] * k))
        for ell in ells
    ]
    spectrum, modes = power(k[:, None], mu), k**2 * dk / (2 * np.pi**2)
    terms = np.zeros((3, len(ells), len(r), len(ells), len(r)))
    for (i, one), (j, other) in product(enumerate(ells), repeat=2):
        angular = (
            (2 * one + 1) * (2 * other + 1) * eval_legendre([[one], [other]], mu).prod(0) * dmu
        )
        for p, source in enumerate([spectrum**2, 2 * spectrum / DENSITY]):
            terms[p, i, :, j] = (bessel[i] * modes * (source @ angular)) @ bessel[j].T
        pairs = np.sum(in_bin * ((1 + xi(r[..., None], mu)) @ angular), axis=1)
        terms[2, i, :, j] = np.diag(pairs / (DENSITY**2 * volumes))
    return 2 / VOLUME * terms.reshape(3, len(ells) * len(r), -1)


def sample(edges, ells, **stop):
    r, mu = np.linspace(0.1, XI_REACH, 500), np.linspace(0, 1, 41)
    return mpicov.compute(
        seed=1,
        periodic={"box": BOX},
        tracers={"a": {"n_galaxies": DENSITY * VOLUME}},
        correlations=[
            {"tracers": ["a", "a"], "table": CorrelationTable(r, mu, xi(r[:, None], mu))}
        ],
        two_point={"edges": list(edges), "ells": list(ells)},
        stop=stop,
    )


def differences(found, expected):
    """Return the largest error of each term over √(C_aa C_bb), and the eigenvalues of Ĉ C⁻¹."""
    total = expected.sum(axis=0)
    sigma, white = np.sqrt(np.diag(total)), np.linalg.inv(np.linalg.cholesky(total))
    largest = np.abs((found - expected) / np.outer(sigma, sigma)).max(axis=(1, 2))
    return largest, np.linalg.eigvalsh(white @ found.sum(axis=0) @ white.T)


def main():
    edges, ells = np.arange(0, 101, 10.0), (0, 2, 4)
    result, expected = sample(edges, ells, delta=0.0025), analytic_terms(edges, ells)
    largest, eigenvalues = differences(result.terms, expected)
    shares = np.einsum("tii->ti", expected) / np.diag(expected.sum(axis=0))
    print(f"{len(eigenvalues)} rows, {result.sampling_cpu_seconds:.0f} CPU-seconds of sampling")
    for p, share in enumerate(shares):
        print(
            f"alpha^{p}: {share.min():.0%} to {share.max():.0%} of the variance; "
            f"largest difference {largest[p]:.2%}"
        )
    print(f"eigenvalues of the ratio: {eigenvalues[0]:.4f} to {eigenvalues[-1]:.4f}")
    print(f"their rms error: {np.sqrt(np.mean((eigenvalues - 1) ** 2)):.2%}")
    print(f"delta: {result.delta:.2%}")
    if np.abs(eigenvalues - 1).max() > 0.01:
        raise SystemExit("the two matrices differ by more than 1%")


if __name__ == "__main__":
    main()
