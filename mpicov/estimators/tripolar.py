"""The tripolar harmonics S of a pole (ℓ₁, ℓ₂, L), after Sugiyama et al. 2019.

At a vertex, χ is the cosine between the two sides, μ₁ and μ₂ are theirs to the line of sight, and
φ is the angle between them about it. S_ℓℓ0 = L_ℓ(χ), S_202 = L₂(μ₁), S_112 = (3 μ₁ μ₂ − χ) / 2.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, chebyshev, legendre

Pole = tuple[int, int, int]


def all_poles(order: int) -> list[Pole]:
    """Return the poles with ℓ₁, ℓ₂ ≤ order, and ℓ₁ + ℓ₂ and L even. (0, 0, 0) is the first."""
    return [
        (one, two, total)
        for one in range(order + 1)
        for two in range(one % 2, order + 1, 2)
        for total in range(abs(one - two), one + two + 1, 2)
    ]


def poles_of_size(size: int) -> list[Pole]:
    """Return the `all_poles` that an axis of this length runs over."""
    return next(poles for poles in map(all_poles, range(size)) if len(poles) == size)


def mirrored(pole: Pole) -> Pole:
    """Return the same pole with its two sides exchanged."""
    return pole[1], pole[0], pole[2]


def m_weights(pole: Pole) -> np.ndarray:
    """Return c_m = (−1)^m (ℓ₁ ℓ₂ L; m −m 0) / (ℓ₁ ℓ₂ L; 0 0 0) for m = 0 to min(ℓ₁, ℓ₂).

    S = Σ_m c_m P_ℓ₁^m(μ₁) P_ℓ₂^m(μ₂) cos mφ, with P in Schmidt's normalisation.
    """
    one, two, total = pole

    def racah(m: int) -> float:
        terms = (
            (-1) ** (k + m)
            * math.comb(one + two - total, k)
            * math.comb(total + one - two, one - m - k)
            * math.comb(total + two - one, two - m - k)
            for k in range(min(one, two) - m + 1)
        )
        factorials = map(math.factorial, (one + m, one - m, two + m, two - m))
        return math.sqrt(math.prod(factorials)) * sum(terms)

    return np.array([racah(m) for m in range(min(one, two) + 1)]) / racah(0)


def norms(poles: Sequence[Pole]) -> np.ndarray:
    """Return (2ℓ₁+1)(2ℓ₂+1)(2L+1) H², which is 1 / the mean of S² over all directions."""
    return np.array(
        [(2 * p[0] + 1) * (2 * p[1] + 1) / (2 * np.sum(m_weights(p) ** 2) - 1) for p in poles]
    )


def series(poles: Sequence[Pole]) -> np.ndarray:
    """Return S as [pole, m, i, j], the coefficients of C_m T_i(μ₁) T_j(μ₂).

    T is Chebyshev's polynomial, and C_m = (sin θ₁ sin θ₂)^m cos mφ.
    """
    size = 1 + max(max(pole[:2]) for pole in poles)
    found = np.zeros((len(poles), size, size, size))
    for own, (one, two, total) in zip(found, poles, strict=True):
        for m, weight in enumerate(m_weights((one, two, total))):
            own[m, : one - m + 1, : two - m + 1] = weight * np.outer(
                _associated(one, m), _associated(two, m)
            )
    return found


@cache
def _associated(ell: int, m: int) -> np.ndarray:
    """Return the Chebyshev series of P_ℓ^m(μ) / sin^m θ."""
    scale = math.sqrt((2 if m else 1) / math.perm(ell + m, 2 * m))
    return scale * np.array(Legendre.basis(ell).deriv(m).convert(kind=Chebyshev).coef, float)


def tripolar(
    poles: Sequence[Pole], chi: np.ndarray, mu_1: np.ndarray, mu_2: np.ndarray
) -> np.ndarray:
    """Return S at n vertices, as (n, n_poles)."""
    across, sines = chi - mu_1 * mu_2, (1 - mu_1**2) * (1 - mu_2**2)
    turns = [np.ones_like(across), across]
    while len(turns) <= max(min(pole[:2]) for pole in poles):
        turns.append(2 * across * turns[-1] - sines * turns[-2])
    side = cache(lambda k, ell, m: chebyshev.chebval((mu_1, mu_2)[k], _associated(ell, m)))
    columns = [
        sum(c * side(0, p[0], m) * side(1, p[1], m) * turns[m] for m, c in enumerate(m_weights(p)))
        for p in poles
    ]
    return np.transpose(columns)


def coupling(rrr: np.ndarray, order: int) -> np.ndarray:
    """Return G[..., p, q], the count of S_p that ζ = S_q gives, for the poles up to `order`.

    rrr[..., r] is the randoms' count of S_r, for `all_poles` of any order. Then
    G_pq = Σ_r RRR_r ⟨S_p S_q S_r⟩ / ⟨S_r²⟩, with means over all directions.
    """
    counted = poles_of_size(rrr.shape[-1])
    n = order + counted[-1][0] // 2 + 1  # the quadrature is exact
    (mu, weight), turn = legendre.leggauss(n), np.cos(np.pi * (np.arange(n) + 0.5) / n)
    mu_1, mu_2, turn = (grid.ravel() for grid in np.meshgrid(mu, mu, turn, indexing="ij"))
    angles = mu_1 * mu_2 + np.sqrt((1 - mu_1**2) * (1 - mu_2**2)) * turn, mu_1, mu_2
    density = (rrr * norms(counted)) @ tripolar(counted, *angles).T
    density *= np.outer(weight, weight).repeat(n) / (4 * n)
    s = tripolar(all_poles(order), *angles)
    matrices = [(s.T * own) @ s for own in density.reshape(-1, len(s))]
    return np.reshape(matrices, (*rrr.shape[:-1], *matrices[0].shape))
