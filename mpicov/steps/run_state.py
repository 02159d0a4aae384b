"""The root's record of a run: the result so far, its checkpoints, and its last touches."""

import math
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import triplet_kernel
from mpicov.estimators.two_point import pair_kernel
from mpicov.formats.result_file import save
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.plausibility import doubts
from mpicov.inputs.reading import Inputs, read_inputs
from mpicov.job.schema import Job
from mpicov.parallel.tally import Stop, Tally
from mpicov.results.result import Result
from mpicov.results.summary import cautions, describe
from mpicov.results.survey import summarise_survey
from mpicov.steps import output
from mpicov.steps.calibration import calibrated, read_job_mocks
from mpicov.steps.counts_cache import CountsCache
from mpicov.steps.request import Request


class RunState:
    """A job's inputs and its result so far: an empty one, or the earlier one under today's α."""

    def __init__(self, request: Request) -> None:
        self.request, self.display = request, request.display
        self.job = job = request.job
        if job.output:
            output.check_writable(job.output, job)
        self.stamp = job.output and output.stamp(job.output)
        earlier = None if request.overwrite else output.earlier_result(job)
        inputs = read_inputs(job)
        if earlier:
            output.check_same_inputs(job, earlier, inputs.digests)
        self.result = _labelled(earlier or _empty(inputs), job, inputs)
        self.mocks = read_job_mocks(job, self.result.rows)
        self.cache = CountsCache(job, inputs, self.display)
        for text in doubts(job, inputs):
            self.display.warn(text)
        if earlier:
            self.display.note("resuming", f"{job.output}, at {earlier.batches.sum()} batches")

    @property
    def n_samples(self) -> int | None:
        """The number of samples, if the job or the earlier run has fixed it."""
        return len(self.result.batches) or self.job.samples

    @property
    def stop(self) -> Stop:
        return Stop(self.job.n_eff, self.job.stop.seconds, self.job.stop.batches)

    def announce(self, n_ranks: int) -> None:
        ranks = f"{n_ranks} rank{'s' * (n_ranks > 1)}"
        self.display.note("starting", f"on {ranks}; the first run after installing also compiles")

    def keep_setup(self, setup: dict[str, np.ndarray]) -> None:
        inputs = self.cache.inputs
        survey = summarise_survey(inputs.tracers, inputs.correlations, inputs.box)
        self.result = replace(
            self.result, setup=setup, measured=self.cache.measured(), survey=survey
        )

    def start_sampling(self, n_samples: int, flat_size: int, setup_seconds: float) -> Tally:
        """Let go of the catalogues, and return the batches done so far."""
        del self.cache
        old = self.result
        self.display.note("set-up", f"{setup_seconds:.1f} CPU-seconds")
        for label, residual in correction_residuals(old.statistics, old.setup):
            self.display.note(label, f"rms residual {residual:.2%}")
        if not len(old.batches):
            self.result = replace(old, setup_cpu_seconds=setup_seconds)
            return Tally.empty(n_samples, flat_size)
        seconds = old.sampling_cpu_seconds, old.sampling_seconds
        return Tally(old.sums, old.batches, old.next_batch, old.skipped, *seconds)

    def noise(self, tally: Tally) -> tuple[float, float]:
        result = self._with(tally)
        return result.n_eff, result.delta

    def checkpoint(self, tally: Tally) -> None:
        self._save(self._with(tally), precision=False)

    def close(self, tally: Tally, *, interrupted: bool) -> Result:
        """Fit α, write the whole result, and tell the user how good it is."""
        result, path = self._with(tally), self.job.output
        if interrupted:
            saved = f"{tally.total} batches are in {path}; run the job again to resume"
            self.display.note("interrupted", saved if path and tally.total else "nothing is saved")
            return result
        result = calibrated(result, self.job, self.mocks, self.display)
        self._save(result, precision=True)
        for label, text in describe(result):
            if label != "set-up":
                self.display.note(label, text)
        for text in cautions(result) + self._shortfall(tally):
            self.display.warn(text)
        if path:
            self.display.note("wrote", str(path))
        if picture := self.request.picture:
            from mpicov.results.pictures.panels import save_overview

            save_overview(result, picture)
            self.display.note("wrote", str(picture))
        return result

    def _shortfall(self, tally: Tally) -> list[str]:
        """Say so if the time or the batches ran out before the wanted noise was reached."""
        wanted = self.job.n_eff
        if wanted is None or not 0 < (reached := self.noise(tally)[0]) < 0.95 * wanted:
            return []
        seconds = math.ceil(tally.seconds * wanted / reached)
        return [
            f"Sampling stopped at N_eff = {reached:.2g}, short of {wanted:.2g}, which takes about "
            f"{seconds} seconds in all. Raise the limits under [stop], and run the job again."
        ]

    def _with(self, tally: Tally) -> Result:
        return replace(
            self.result,
            sums=tally.sums,
            batches=tally.batches,
            next_batch=tally.next_batch,
            skipped=tally.skipped,
            sampling_cpu_seconds=tally.cpu_seconds,
            sampling_seconds=tally.seconds,
        )

    def _save(self, result: Result, *, precision: bool) -> None:
        if (path := self.job.output) is None:
            return
        if output.stamp(path) not in (None, self.stamp):
            self._yield_to_another_job(result)
        save(result, path, precision=precision)
        self.stamp = output.stamp(path)

    def _yield_to_another_job(self, result: Result) -> None:
        """Lose neither result if another job has taken the output meanwhile, as in a job array."""
        assert self.job.output
        try:
            if other := output.earlier_result(self.job):
                output.check_same_inputs(self.job, other, result.digests)
        except InputError:
            name = f"{self.job.output.stem}.{result.fingerprint[:8]}-seed{self.job.seed}.h5"
            spare = self.job.output.with_name(name)
            save(result, spare, precision=False)
            raise InputError(
                f"another job wrote {self.job.output} during this run, so this one's samples "
                f"are in {spare}; give each job its own output"
            ) from None


def _empty(inputs: Inputs) -> Result:
    return Result(inputs.statistics, (), {}, None, np.empty((0, 0)), np.empty(0, np.int64))


def _labelled(result: Result, job: Job, inputs: Inputs) -> Result:
    return replace(
        result,
        tracers=tuple(job.tracers),
        alpha={name: tracer.alpha or 1.0 for name, tracer in job.tracers.items()},
        three_point_alpha=job.three_point.alpha if job.three_point else None,
        job=job.model_dump(mode="json", exclude_none=True),
        fingerprint=digest(inputs.digests),
        digests=inputs.digests,
        seeds=(job.seed,),
    )


def correction_residuals(
    statistics: Statistics, setup: dict[str, np.ndarray]
) -> list[tuple[str, float]]:
    """Return how well each fitted Φ follows the random counts; for the 2PCF, the worst pair."""
    two, three = statistics.two_point, statistics.three_point
    residuals = {
        "2PCF Phi fit": max(pair_kernel(two, rr).residual for rr in setup["rr"]) if two else 0,
        "3PCF Phi fit": triplet_kernel(three, setup["rrr"]).residual if three else 0,
    }
    return [(label, residual) for label, residual in residuals.items() if residual]
