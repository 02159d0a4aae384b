"""Where to draw: the probabilities follow from ξ and the bins. They set the noise, not the mean."""

import numpy as np
from numpy.polynomial.legendre import legvander

from mpicov.estimators.binning import TwoPoint, shell_volumes
from mpicov.sampling.core.draws import PROFILE_SIZE, Profile
from mpicov.sampling.core.survey import SampledSurvey

# The share of a cloud's effect that is spread like |ξ|; the rest sits at its anchor.
_SPREAD_SHARE = 0.5


def radii(reach: float) -> np.ndarray:
    return (np.arange(PROFILE_SIZE) + 0.5) * (reach / PROFILE_SIZE)


def falling(profile: Profile) -> Profile:
    """Return the lowest profile that never rises and lies above this one."""
    return Profile(
        np.maximum.accumulate(profile.rate[::-1])[::-1].astype(np.float32), float(profile.reach)
    )


def envelope(survey: SampledSurvey, first: int, second: int) -> Profile:
    """Return the rms of ξ over μ, with a floor."""
    reach, xi = float(survey.xi_reach[first, second]), survey.xi[first, second].astype(float)
    r = radii(reach)
    rms = np.interp(np.sqrt(r / reach), np.linspace(0, 1, len(xi)), np.sqrt(np.mean(xi**2, axis=1)))
    floor = max(0.1 * np.mean(r**2 * rms), 1e-9) / np.maximum(r, reach / 4) ** 2
    return falling(Profile(np.maximum(rms, floor), reach))


def bin_profile(edges: np.ndarray) -> Profile:
    """Return the profile that gives each radial bin equally many points: 1 / v_a in bin a."""
    reach = float(edges[-1]) * 1.0001  # a margin for rounding
    return Profile(_per_volume(edges, radii(reach)).astype(np.float32), reach)


def partner_profile(edges: np.ndarray, xi: Profile, links: int) -> Profile:
    """Return the profile of the bins blurred by ξ, which reaches `links` ranges of ξ past them.

    That is about the variance of a kernel's sum over a cloud at each distance from its anchor.
    """
    reach = (float(edges[-1]) + links * xi.reach) * 1.0001
    r, x = radii(reach), radii(xi.reach)[::8]
    rate = _per_volume(edges, r)
    rate = (1 - _SPREAD_SHARE) * rate + _SPREAD_SHARE * _convolved(rate, r, xi.rate[::8], x)
    floor = 0.01 * np.mean(rate * r**2) / np.maximum(r, edges[-1]) ** 2
    return Profile(np.maximum(rate, floor).astype(np.float32), reach)


def angular_squares(two_point: TwoPoint, mu: np.ndarray) -> np.ndarray:
    """Return how F² depends on μ, with a mean of one. Only multipoles make it uneven."""
    ells = np.array(two_point.ells or (0,))
    return np.array(legvander(mu, ells.max())[:, ells] ** 2 @ (2 * ells + 1) / len(ells))


def blurred(profile: Profile, width: float) -> Profile:
    """Return the profile smoothed in space by a Gaussian with this rms along each axis.

    A fifth goes to one twice as wide, because a draw that is too rare costs more than a wasted one.
    """
    r, x = radii(profile.reach), (np.arange(32) + 0.5) / 4
    kernel = 0.8 * np.exp(-(x**2) / 2) + 0.2 / 8 * np.exp(-(x**2) / 8)
    smooth = _convolved(profile.rate, r, kernel, x * max(width, r[0]))
    return Profile(np.maximum(smooth, profile.rate.min()).astype(np.float32), profile.reach)


def _convolved(rate: np.ndarray, r: np.ndarray, kernel: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Convolve two functions of distance, each on an even grid. The second is normalised."""
    # The mean of g on a sphere of radius x at distance r is ∫ g s ds / 2rx, from |r − x| to r + x.
    step, spread = r[1] - r[0], kernel * x**2
    ends, integral = np.arange(len(r) + 1) * step, np.append(0, np.cumsum(rate * r) * step)
    outer, inner = (np.interp(np.abs(r + sign * x[:, None]), ends, integral) for sign in (1, -1))
    return np.array(spread / spread.sum() @ ((outer - inner) / (2 * r * x[:, None])))


def _per_volume(edges: np.ndarray, r: np.ndarray) -> np.ndarray:
    volumes = shell_volumes(edges)
    shell = np.clip(np.searchsorted(edges, r) - 1, 0, len(volumes) - 1)
    step = r[1] - r[0]
    return np.where((r > edges[0] - step) & (r < edges[-1] + step), volumes[-1] / volumes[shell], 0)
