"""Pair counts that were summed with Legendre polynomials, turned into counts in bins of μ."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import legendre

from mpicov.errors import InputError

MU_EDGES = np.linspace(-1, 1, 401)


def in_mu_bins(stacks: Mapping[str, np.ndarray], ells: np.ndarray) -> dict[str, np.ndarray]:
    """Map each (n, n_r, n_ell) stack of (2ℓ+1) Σ_pairs L_ℓ(μ) to the bins `MU_EDGES`.

    lsstypes corrects for the survey's edges: ξ(μ) = Σ ξ_ℓ L_ℓ(μ) is the series for which RR(μ) ξ(μ)
    has the counted multipoles. Each count X becomes RR(μ) times its own such series, which is
    linear in X, so the bins give that same ξ for the whole survey and for each region.
    """
    if 0 not in ells:
        raise InputError("the multipoles of the counts must include the monopole")
    rr = stacks["RR"][0]
    nodes, weights = legendre.leggauss(3 * ells.max() // 2 + 1)
    at_nodes = legendre.legvander(nodes, ells.max())[:, ells]
    # M_ℓk = (2ℓ+1) / 2 ∫ L_ℓ L_k RR(μ) dμ
    coupling = np.einsum("m,ml,mk,am->alk", weights / 2, at_nodes, at_nodes, rr @ at_nodes.T)
    inverse = np.linalg.pinv((2 * ells + 1)[:, None] * coupling)
    integrals = np.array([np.diff(legendre.Legendre.basis(ell).integ()(MU_EDGES)) for ell in ells])
    means = integrals / np.diff(MU_EDGES)
    # A shell with a handful of pairs can have a series that dips below zero.
    binned_rr = np.maximum(rr @ integrals / 2, 0)
    return {
        name: np.einsum("alk,nak->nal", inverse, stack) @ means * binned_rr
        for name, stack in stacks.items()
    }
