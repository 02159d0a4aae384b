"""Tables of ξ that no galaxies could have, or that end too early."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.polynomial import legendre

from mpicov.survey.catalogue import Tracer
from mpicov.survey.correlation import CorrelationTable

# A table should end with ξ small. Before the last bin and the acoustic peak, ξ must be all but 0.
LONG_ENOUGH, SMALL_XI, TAPERED_XI = 150.0, 0.02, 1e-5
# ξ stays below (r / LONGEST_R0)⁻² + LARGE_XI. The richest clusters have r₀ of about 25 Mpc/h.
LONGEST_R0, LARGE_XI = 50.0, 0.2

_ELLS = np.array([0, 2, 4])
_COSINES = np.array([0.0, 0.6, 1.0])
_WAVENUMBERS = np.geomspace(0.01, 0.2, 14)  # h/Mpc; beyond, haloes exclude each other
_LONGEST_TRANSFORM, _STEPS = 200.0, 400
_SIGMAS = 5


def xi_doubts(
    tables: Mapping[tuple[int, int], CorrelationTable],
    tracers: Sequence[Tracer],
    densities: Sequence[float],
    reach: float,
) -> Iterator[str]:
    """Yield a warning for each thing that is implausible in the tables of ξ.

    `densities` are the tracers' galaxies per (Mpc/h)³ (NaN if unknown), and `reach` the longest
    separation in the covariance, in Mpc/h.
    """
    for (i, j), table in tables.items():
        found = list(_size_doubts(table))
        if i == j and not found and 0 < densities[i] < np.inf:
            found += _power_doubts(table, densities[i], tracers[i].n_galaxies)
        found += _coverage_doubts(table, reach)
        pair = f"{tracers[i].name} x {tracers[j].name}"
        yield from (f"the xi table of {pair} {text}" for text in found)
        if i != j and (i, i) in tables and (j, j) in tables:
            autos = [(tables[n, n], densities[n]) for n in (i, j)]
            yield from (f"the xi table of {pair} {text}" for text in _cross_doubts(table, autos))


def _size_doubts(table: CorrelationTable) -> Iterator[str]:
    """Judge the mean of ξ over each factor of two in r, which noise leaves alone."""
    monopole, volumes = table.xi.mean(axis=1), table.r**2 * np.gradient(table.r)
    for outer in table.r[-1] / 2.0 ** np.arange(12):
        inside = (table.r > outer / 2) & (table.r <= outer)
        if outer < 5 or not inside.any():
            continue
        r, xi = (np.average(v[inside], weights=volumes[inside]) for v in (table.r, monopole))
        if abs(xi) > (r / LONGEST_R0) ** -2 + LARGE_XI:
            yield (
                f"has xi = {xi:.3g} around r = {r:.3g} Mpc/h, far more than any galaxies have; "
                "is it r^2 xi, 1 + xi or a power spectrum, or is r in other units?"
            )
            return


def _power_doubts(table: CorrelationTable, density: float, n_galaxies: float) -> Iterator[str]:
    """A power spectrum is a variance. It may dip below zero only by the noise of a measurement."""
    k, power, window = _power(table)
    scale = np.abs(power).max(axis=1, keepdims=True)
    # The scatter of such a transform in a survey of volume n_galaxies / density
    noise = (1 / density + scale) * np.sqrt(2 * window * density / n_galaxies)
    # The series in μ stops at ℓ = 4, which is good to a fraction of the power at that k.
    allowed = _SIGMAS * noise + 0.3 * scale + 0.05 / density
    if np.any(power < -allowed):
        a, c = np.unravel_index(np.argmin(power / allowed), power.shape)
        yield (
            f"has negative power, P = {power[a, c]:.3g} (Mpc/h)^3 at k = {k[a]:.2g} h/Mpc and "
            f"mu = {_COSINES[c]:g}; no galaxies have that, and no sampling can mend the matrix: "
            "check the signs and the order of its columns"
        )


def _cross_doubts(
    table: CorrelationTable, autos: list[tuple[CorrelationTable, float]]
) -> Iterator[str]:
    """Two fields are at most fully correlated: P_ab² ≤ (P_aa + 1 / n_a) (P_bb + 1 / n_b)."""
    reach = min(table.reach, *(auto.reach for auto, _ in autos))
    k, cross, _ = _power(table, reach)
    first, second = (np.abs(_power(auto, reach)[1]).max(axis=1) + 1 / n for auto, n in autos)
    if (ratios := np.abs(cross).mean(axis=1) / np.sqrt(first * second)).max() > 1.3:
        yield (
            f"has {ratios.max():.2g} times the power that the two tracers' own tables allow, at "
            f"k = {k[ratios.argmax()]:.2g} h/Mpc; are the files of the pairs mixed up?"
        )


def _power(
    table: CorrelationTable, reach: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return k, P(k, μ) at `_COSINES`, and ∫ d³r of the squared weight that each P gives to ξ.

    ξ is tapered by the overlap of two spheres. That has a positive transform, so the end of the
    table cannot make a true P negative.
    """
    from scipy.special import spherical_jn

    reach = min(reach, table.reach, _LONGEST_TRANSFORM)
    x, (nodes, weights) = (np.arange(_STEPS) + 0.5) / _STEPS, legendre.leggauss(12)
    r, mu, k = reach * x, (nodes + 1) / 2, _WAVENUMBERS
    projection = (2 * _ELLS + 1) * legendre.legvander(mu, 4)[:, _ELLS] * weights[:, None] / 2
    poles = table.interpolate(r, mu) @ projection
    volumes, taper = 4 * np.pi * r**2 * reach / _STEPS, 1 - 1.5 * x + 0.5 * x**3
    # P(k, μ) = Σ_ℓ i^ℓ L_ℓ(μ) ∫ d³r ξ_ℓ(r) j_ℓ(kr)
    radial = spherical_jn(_ELLS, k[:, None, None] * r[:, None]) * taper[:, None]
    angular = legendre.legvander(_COSINES, 4)[:, _ELLS] * (-1) ** (_ELLS // 2)
    power = np.einsum("r,rl,krl,cl->kc", volumes, poles, radial, angular)
    window = np.einsum("r,krl,cl->kc", volumes, radial**2, (2 * _ELLS + 1) * angular**2)
    return k, power, window


def _coverage_doubts(table: CorrelationTable, reach: float) -> Iterator[str]:
    last = table.xi[-1].mean()
    if abs(last) > (TAPERED_XI if table.reach < min(reach, LONG_ENOUGH) else SMALL_XI):
        yield f"ends at {table.reach:g} Mpc/h, where xi is {last:.2g}; past it, xi is taken as 0"
    filled = np.flatnonzero(table.xi.any(axis=1))
    if len(filled) and (empty := np.argwhere(np.isin(table.xi[: filled[-1]], (0, -1)))).size:
        yield (
            f"has {len(empty)} entries of exactly 0 or -1, the first at r = "
            f"{table.r[empty[0, 0]]:g}; if these bins are empty, use wider ones"
        )
