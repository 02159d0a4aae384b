"""The α and Q of a run: the job's own, else fitted to mocks, else to jackknives, else 1 and 0.6."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.inputs.reading import Inputs
from mpicov.job.schema import Job
from mpicov.results.calibration import THREE_POINT, Calibration, fit_jackknife, fit_mocks
from mpicov.results.result import Result
from mpicov.steps.display import Display
from mpicov.steps.shot_noise import known_shot_noise, weight_ratios

# Below these separations and sides, in Mpc/h, real mocks contradict the Gaussian model.
# The compression leaves out the squeezed triangles, which are the least Gaussian.
GAUSSIAN_PAIRS, GAUSSIAN_TRIANGLES, GAUSSIAN_COMPRESSED = 20.0, 40.0, 30.0


def with_model(result: Result, job: Job, inputs: Inputs, *, resumed: bool) -> Result:
    """Give a result the job's α, Q and shot noise.

    A checkpoint of format 1 has no factors on its shot noise, and gains none when it is resumed.
    """
    keeps_values = resumed and result.shot_noise is None
    return replace(
        result,
        alpha={name: tracer.alpha or 1.0 for name, tracer in job.tracers.items()},
        three_point_alpha=job.three_point.alpha if job.three_point else None,
        q=job.non_gaussian.q if job.non_gaussian else None,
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
    if job.jackknife and not job.mocks and _wants_fit(job) and (lack := _no_jackknife(job, inputs)):
        fitted = "alpha and Q" if job.non_gaussian and job.non_gaussian.q is None else "alpha"
        yield f"[jackknife] gives the model of the jackknife, but {fitted} cannot be fitted: {lack}"


def read_job_mocks(
    job: Job,
    rows: np.ndarray,
    statistics: Statistics | None = None,
    warn: Callable[[str], None] | None = None,
) -> np.ndarray | None:
    """Return the job's mocks as (n_mocks, N), if it has any."""
    if job.mocks is None:
        return None
    from mpicov.formats.mocks import read_mocks

    names = list(job.tracers)
    mocks = read_mocks(job.mocks.files, rows, statistics=statistics, tracers=names, warn=warn)
    if len(mocks) < 2:
        raise InputError("mocks.files: fitting alpha takes at least two mocks")
    return mocks


def calibrated(result: Result, job: Job, mocks: np.ndarray | None, display: Display) -> Result:
    """Fit α and Q where the job allows it. A fit that fails is a warning, and costs no samples."""
    if mocks is None and "jackknife_covariance" not in result.measured:
        return result
    target = "jackknives" if mocks is None else f"{len(mocks)} mocks"
    q, given = job.non_gaussian.q if job.non_gaussian else None, _given_alphas(job)
    # A given α is held while Q is fitted. Otherwise its fit is still shown, as a check.
    hold = given if job.non_gaussian and q is None else ()
    try:
        if mocks is None:
            fit = fit_jackknife(result, q=q, hold=hold)
        else:
            fit = fit_mocks(result, mocks, q=q, hold=hold)
    except InputError as error:
        fitted = "alpha was" if q is not None or result.q is None else "alpha and Q were"
        display.warn(f"{fitted} not fitted to the {target}: {error}")
        return result
    for line in fit.lines():
        display.note(f"fit to {target}", line)
    for caution in fit.cautions:
        display.warn(caution)
    return _without(fit, given).applied(result)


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
    free_q = job.non_gaussian is not None and job.non_gaussian.q is None
    return free_q or not all(tracer.alpha for tracer in job.tracers.values())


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
