"""Running the sampler in a test, and judging it by its own error bars."""

import numpy as np

from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.sampler import Sampler, prepare
from mpicov.survey.correlation import CorrelationTable

# Float32 kernels and the interpolation of ξ, relative to √(C_ii C_jj).
ROUNDING = 3e-4


def table_of(function, reach):
    r, mu = np.linspace(0, reach, 401)[1:], np.linspace(0, 1, 21)
    return CorrelationTable(r, mu, function(r[:, None], mu))


def sample(tracers, statistics, correlations, n_batches, *, box=None, seed=1, **keys):
    """Return each batch's terms, and its jackknife terms."""
    survey = build_survey(tracers, correlations, box=box)
    sampler = Sampler(survey, statistics, prepare(survey, statistics, **keys))
    return statistics.split(np.array([sampler.batch(seed, b) for b in range(n_batches)]))


def assert_converges(samples, exact, *, cap, scale=None):
    """Every term agrees within the errors, which are under `cap` × √(C_ii C_jj)."""
    if scale is None:
        scale = np.sqrt(np.abs(np.diag(exact.sum(axis=0))))
    scale = np.outer(scale, scale) + 1e-12 * scale.max() ** 2
    errors = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (errors / scale).max() < cap, (errors / scale).max(axis=(-2, -1))
    deviations = (samples.mean(axis=0) - exact) / np.hypot(errors, ROUNDING * scale)
    assert np.abs(deviations).max() < 5, np.abs(deviations).max(axis=(-2, -1))
