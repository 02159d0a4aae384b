"""The α of a finished run: the job's own, else fitted to mocks, else to jackknives, else 1."""

from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.job.schema import Job
from mpicov.results.calibration import Calibration, fit_jackknife, fit_mocks
from mpicov.results.result import Result
from mpicov.steps.request import Display


def read_job_mocks(job: Job, rows: np.ndarray) -> np.ndarray | None:
    """Return the job's mocks as (n_mocks, N), if it has any."""
    if job.mocks is None:
        return None
    from mpicov.formats.mocks import read_mocks

    mocks = read_mocks(job.mocks.files, rows)
    if len(mocks) < 2:
        raise InputError("mocks.files: fitting alpha takes at least two mocks")
    return mocks


def calibrated(result: Result, job: Job, mocks: np.ndarray | None, display: Display) -> Result:
    """Fit α where the job allows it. A fit that fails is a warning, and costs no samples."""
    if mocks is None and "jackknife_covariance" not in result.measured:
        return result
    target = "jackknives" if mocks is None else f"{len(mocks)} mocks"
    try:
        fit = fit_jackknife(result) if mocks is None else fit_mocks(result, mocks)
    except InputError as error:
        display.warn(f"alpha was not fitted to the {target}: {error}")
        return result
    for line in str(fit).splitlines():
        display.note(f"fit to {target}", line)
    return _unless_given(fit, job).applied(result)


def _unless_given(fit: Calibration, job: Job) -> Calibration:
    given = {name for name, tracer in job.tracers.items() if tracer.alpha}
    fixed = given or (job.three_point and job.three_point.alpha)
    return replace(
        fit,
        alpha={name: value for name, value in fit.alpha.items() if name not in given},
        three_point_alpha=None if fixed else fit.three_point_alpha,
    )
