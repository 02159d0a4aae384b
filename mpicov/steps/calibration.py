"""The α and Q of a run: the job's own, else fitted to its mocks or data, else the defaults."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.formats.vector_file import Vectors
from mpicov.inputs.reading import Inputs
from mpicov.job.schema import Job
from mpicov.results.blending import FEWEST, blend
from mpicov.results.calibration import THREE_POINT, Calibration, fit_data, fit_mocks
from mpicov.results.description import Description
from mpicov.results.result import Result
from mpicov.steps.display import Display
from mpicov.steps.shot_noise import known_shot_noise, weight_ratios

# Below these separations and sides, in Mpc/h, real mocks contradict the Gaussian model.
# The compression leaves out the squeezed triangles, which are the least Gaussian.
GAUSSIAN_PAIRS, GAUSSIAN_TRIANGLES, GAUSSIAN_COMPRESSED = 20.0, 40.0, 30.0
# Reconstruction undoes much of the coupling between modes. Mocks of LRGs give 0 to 0.4 after it,
# but with bins from r = 0 the model is not positive definite at the lower half of that.
RECONSTRUCTED_Q = 0.35


def with_model(result: Result, job: Job, inputs: Inputs, *, resumed: bool) -> Result:
    """Give a result the job's α, Q and shot noise.

    A checkpoint of format 1 has no factors on its shot noise, and gains none when it is resumed.
    """
    keeps_values = resumed and result.shot_noise is None
    return replace(
        result,
        alpha={name: tracer.alpha or 1.0 for name, tracer in job.tracers.items()},
        three_point_alpha=job.three_point.alpha if job.three_point else None,
        q=_starting_q(job, inputs),
        blend=None,
        shot_noise=None if keeps_values else known_shot_noise(job, inputs),
        weight_ratios=weight_ratios(inputs),
    )


def model_warnings(job: Job, inputs: Inputs) -> Iterator[str]:
    """Warn, before the long work, of scales that the model misses and fits that cannot be made."""
    if not job.non_gaussian and (reached := list(_small_scales(inputs))):
        yield (
            f"The Gaussian model is used for {' and '.join(reached)}. On such scales, real mocks "
            "give errors on the signal's amplitude up to twice as large, and no alpha mends that. "
            "Add a [non_gaussian] section, or start the bins further out."
        )
    if job.blend and not job.mocks and inputs.statistics.n_regions < FEWEST:
        yield f"There will be no blend: it takes at least {FEWEST} regions."
    if job.jackknife and not job.mocks and _wants_fit(job) and (lack := _no_jackknife(job, inputs)):
        fitted = "alpha and Q" if _fits_q(job) else "alpha"
        yield f"[jackknife] gives the model of the jackknife, but {fitted} cannot be fitted: {lack}"


def read_job_mocks(
    job: Job,
    rows: np.ndarray,
    statistics: Statistics,
    warn: Callable[[str], None] | None = None,
) -> Vectors | None:
    """Return the job's mocks, if it has any."""
    if job.mocks is None:
        return None
    from mpicov.formats.mocks import load_mocks

    wanted = replace(Description.of_job(statistics, list(job.tracers), dict(job)), rows=rows)
    mocks = load_mocks(job.mocks.files, wanted, warn)
    if (n := len(mocks.values)) < 2:
        raise InputError("mocks.files: fitting alpha takes at least two mocks")
    if job.blend and n < FEWEST:
        raise InputError(f"mocks.files: a blend takes at least {FEWEST} mocks, not {n}")
    return mocks


def calibrated(result: Result, job: Job, mocks: Vectors | None, display: Display) -> Result:
    """Fit α and Q, and blend, where the job allows it. A failure is only a warning."""
    result = _fitted(result, job, mocks, display)
    vectors, shared = (mocks.values, mocks.description.shared_randoms) if mocks else (None, False)
    try:
        return blend(result, vectors, shared_randoms=shared, fit=False) if job.blend else result
    except InputError as error:
        display.warn(f"the result is the plain model, without a blend: {error}")
        return result


def _fitted(result: Result, job: Job, mocks: Vectors | None, display: Display) -> Result:
    has_jackknife = "jackknife_covariance" in result.measured
    if mocks is not None:
        shared = mocks.description.shared_randoms
        target = f"{len(mocks.values)} mocks" + " that share randoms" * shared
    elif has_jackknife or (_fits_q(job) and "triangle_q" in result.measured):
        target = "jackknives" if has_jackknife else "triangles"
    else:
        return result
    q, given = job.non_gaussian.q if job.non_gaussian else None, _given_alphas(job)
    # A given α is held while Q is fitted. Otherwise its fit is still shown, as a check.
    hold = given if _fits_q(job) else ()
    try:
        if mocks is None:
            fit = fit_data(result, q=q, hold=hold)
        else:
            fit = fit_mocks(result, mocks.values, q=q, hold=hold, shared_randoms=shared)
    except InputError as error:
        fitted = "alpha and Q were" if _fits_q(job) else "alpha was"
        display.warn(f"{fitted} not fitted to the {target}: {error}")
        if target == "triangles":
            return result
        alone = {k: v for k, v in result.measured.items() if k == "triangle_q"}
        fitted_q = _fitted(replace(result, measured=alone), job, None, display).q
        return replace(result, q=fitted_q)
    for line in fit.lines():
        display.note(f"fit to {target}", line)
    for caution in fit.cautions:
        display.warn(caution)
    return _without(fit, given).applied(result)


def _fits_q(job: Job) -> bool:
    return job.non_gaussian is not None and job.non_gaussian.q is None


def _starting_q(job: Job, inputs: Inputs) -> float | None:
    """Return the job's Q, or else the default; None leaves that to the result."""
    shifted = any(tracer.shifted for tracer in inputs.tracers)
    if _fits_q(job) and (shifted or any("SS" in c.totals for c in inputs.counts.values())):
        return RECONSTRUCTED_Q
    return job.non_gaussian.q if job.non_gaussian else None


def _given_alphas(job: Job) -> set[str]:
    """Name the values of α that the job fixes. A tracer's holds for its 3PCF too."""
    given = {name for name, tracer in job.tracers.items() if tracer.alpha}
    return given | {THREE_POINT} if given or (job.three_point and job.three_point.alpha) else given


def _without(fit: Calibration, given: set[str]) -> Calibration:
    return replace(
        fit,
        alpha={name: value for name, value in fit.alpha.items() if name not in given},
        three_point_alpha=None if THREE_POINT in given else fit.three_point_alpha,
    )


def _wants_fit(job: Job) -> bool:
    return job.blend or _fits_q(job) or not all(tracer.alpha for tracer in job.tracers.values())


def _no_jackknife(job: Job, inputs: Inputs) -> str | None:
    """Say why the job has no jackknife covariance of the data, if it has none."""
    if not job.has_counts:
        return None if job.has_data else "it takes `data` for every tracer, or counts with regions"
    if all(counts.regions for counts in inputs.counts.values()):
        return None
    return "the counts are not split into jackknife regions"


def _small_scales(inputs: Inputs) -> Iterator[str]:
    two, three = inputs.statistics.two_point, inputs.statistics.three_point
    if two and max(two.separation_edges[0], two.rp_cut or 0) < GAUSSIAN_PAIRS:
        yield f"the 2PCF below {GAUSSIAN_PAIRS:g} Mpc/h"
    limit = GAUSSIAN_COMPRESSED if three and three.compress else GAUSSIAN_TRIANGLES
    if three and min(three.rows()[side].min() for side in ("r_low", "s_low")) < limit:
        yield f"3PCF sides below {limit:g} Mpc/h"
