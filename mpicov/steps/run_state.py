"""The root's record of a run: the result so far, its checkpoints, and its last touches."""

import math
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import correction_residual
from mpicov.estimators.two_point import empty_cell_warnings, pair_kernel
from mpicov.formats.result_file import save
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.plausibility import correction_warnings
from mpicov.inputs.reading import Inputs
from mpicov.integrals.joining import is_exact, n_integrated
from mpicov.integrals.plan import sparse_bin_warnings
from mpicov.job.schema import Job
from mpicov.parallel.loop import Control
from mpicov.parallel.memory import CHECKPOINT_BYTES
from mpicov.parallel.tally import Stop, Tally
from mpicov.results.noise import effective_mocks
from mpicov.results.result import Result
from mpicov.results.summary import cautions, describe
from mpicov.results.survey import summarise_survey
from mpicov.steps import output
from mpicov.steps.calibration import calibrated, model_warnings, read_job_mocks, with_model
from mpicov.steps.counts_cache import CountsCache
from mpicov.steps.reading import read_and_tell
from mpicov.steps.request import Outline, Request

# The first samples are too few to tell a matrix that no sampling can mend.
PATIENCE_SECONDS = 60.0  # of CPU
# So many measurements of the noise in a row must agree on that, as one may be a false alarm.
VERDICTS = 2
# The wall time after which a job with no limit stops waiting for a positive-definite matrix.
LONGEST_WAIT = 12 * 3600.0


class RunState:
    """A job's inputs and its result so far: an empty one, or the earlier one under today's α."""

    def __init__(self, request: Request) -> None:
        self.request, self.display = request, request.display
        self.job = job = request.job
        self.verdicts = 0
        if job.output:
            output.check_writable(job.output, job)
        self.stamp = job.output and output.stamp(job.output)
        earlier = None if request.overwrite else output.earlier_result(job)
        sampled = earlier is not None and not n_integrated(earlier.setup)
        inputs = read_and_tell(job, self.display, sampled=sampled)
        if earlier:
            output.check_same_inputs(job, earlier, inputs.digests)
        labelled = _labelled(earlier or _empty(inputs), job, inputs)
        self.result = with_model(labelled, job, inputs, resumed=earlier is not None)
        self.mocks = read_job_mocks(job, self.result.rows, inputs.statistics, self.display.warn)
        self.cache = CountsCache(job, inputs, self.display, resumed=earlier is not None)
        for text in model_warnings(job, inputs):
            self.display.warn(text)
        if earlier:
            self.display.note("resuming", f"{job.output}, at {earlier.batches.sum()} batches")
            if earlier.blend and not job.blend:
                self.display.warn(
                    f"{job.output} holds a blend, which this run replaces by the plain model. "
                    "Set `blend = true`, or run `mpicov fit --blend` again afterwards."
                )

    def outline(self) -> Outline:
        result = self.result
        n_samples = len(result.batches) or self.job.samples
        return Outline(result.statistics, self.job.seed, n_samples, result.setup)

    def judge_setup(self, setup: dict[str, np.ndarray]) -> None:
        """Say how well Φ follows the random counts, and warn if it does not."""
        for label, residual in _correction_residuals(self.result.statistics, setup):
            self.display.note(label, f"rms residual {residual:.2%}")
        if n_bins := n_integrated(setup):
            reach = setup["integrated"][1]
            self.display.note("integrated", f"the 2PCF's bins up to {reach:g} Mpc/h")
        inputs, doubts = self.cache.inputs, list[str]()
        if two_point := self.result.statistics.two_point:
            doubts += empty_cell_warnings(two_point, setup["rr"])
            doubts += sparse_bin_warnings(two_point, inputs.tracers, setup["rr"], n_bins)
        for text in (*doubts, *correction_warnings(inputs, setup)):
            self.display.warn(text)

    def keep_setup(self, setup: dict[str, np.ndarray]) -> None:
        """Store the set-up, and if it is the first, what was measured."""
        if not self.result.setup:
            inputs = self.cache.inputs
            survey = summarise_survey(inputs.tracers, inputs.correlations, inputs.box)
            self.result = replace(self.result, measured=self.cache.measured(), survey=survey)
        self.result = replace(self.result, setup=setup)

    def start_sampling(self, n_samples: int, setup_seconds: float) -> Control:
        """Let go of the catalogues, and return how to carry on from the batches done so far."""
        del self.cache
        old, job = self.result, self.job
        self.display.note("set-up", f"{setup_seconds:.1f} CPU-seconds")
        stop = Stop(job.n_eff, job.stop.seconds, job.stop.batches)
        if is_exact(old.setup, old.statistics):  # All batches are the same.
            n_samples = self.outline().n_samples or 2
            stop = Stop(batches=n_samples)
        if len(old.batches):
            seconds = old.sampling_cpu_seconds, old.sampling_seconds
            self.tally = Tally(old.sums, old.batches, old.next_batch, old.skipped, *seconds)
        else:
            self.result = replace(old, setup_cpu_seconds=setup_seconds)
            self.tally = Tally.empty(n_samples, old.statistics.flat_size())
        if job.output and self.tally.sums.nbytes > CHECKPOINT_BYTES:
            self.display.warn(
                f"each checkpoint takes {self.tally.sums.nbytes / 1e9:.1f} GB, which may not be "
                "written within a scheduler's warning; lengthen that, or start with fewer `samples`"
            )
        return Control(
            tally=self.tally,
            stop=stop,
            checkpoint=self.checkpoint,
            report=self.display.sampled,
            noise=self.noise,
            gives_up=self.gives_up,
            checkpoint_seconds=job.checkpoint_seconds,
        )

    def noise(self, tally: Tally) -> tuple[float, float]:
        """Return N_eff and δ, and warn if the job waits for a δ that may never come."""
        result = self._with(tally)
        waiting = (
            self.job.n_eff and math.isinf(result.delta) and tally.cpu_seconds > PATIENCE_SECONDS
        )
        hopeless = waiting and (tally.seconds > LONGEST_WAIT or math.isinf(result.shortfall.factor))
        self.verdicts = self.verdicts + 1 if hopeless else 0
        if self.verdicts == 1:
            self.display.warn(
                "The covariance is still not positive definite, so the job may never reach its "
                f"noise target. {result.shortfall.advice}"
            )
        return sampled_n_eff(result), result._sampling_delta

    def gives_up(self) -> bool:
        """Whether only a δ that will not come could end the sampling."""
        return self.verdicts >= VERDICTS and not (self.job.stop.seconds or self.job.stop.batches)

    def checkpoint(self, tally: Tally) -> None:
        self._save(self._with(tally), precision=False)

    def note_interruption(self) -> None:
        path, total = self.job.output, self.tally.total
        saved = f"{total} batches are in {path}; run the job again to resume"
        self.display.note("interrupted", saved if path and total else "nothing is saved")

    def finish(self) -> Result:
        """Fit α, write the whole result, and tell the user how good it is."""
        tally, path = self.tally, self.job.output
        result = calibrated(self._with(tally), self.job, self.mocks, self.display)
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
        if self.gives_up():
            return [
                "Sampling was given up, since its noise target needs a positive-definite matrix. "
                "To sample on regardless, set stop.seconds and run the job again."
            ]
        wanted = self.job.n_eff
        if wanted is None or not 0 < (reached := sampled_n_eff(self._with(tally))) < 0.95 * wanted:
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


def sampled_n_eff(result: Result) -> float:
    """Return N_eff without the error of any integrals, which no sampling lowers."""
    return effective_mocks(result._sampling_delta, int(result.used_rows.sum()))


def _empty(inputs: Inputs) -> Result:
    return Result(inputs.statistics, (), {}, None, np.empty((0, 0)), np.empty(0, np.int64))


def _labelled(result: Result, job: Job, inputs: Inputs) -> Result:
    return replace(
        result,
        tracers=tuple(job.tracers),
        job=job.model_dump(mode="json", exclude_none=True),
        fingerprint=digest(inputs.digests),
        digests=inputs.digests,
        seeds=(job.seed,),
    )


def _correction_residuals(
    statistics: Statistics, setup: dict[str, np.ndarray]
) -> list[tuple[str, float]]:
    """Return how well each fitted Φ follows the random counts; for the 2PCF, the worst pair."""
    two, three = statistics.two_point, statistics.three_point
    residuals = {
        "2PCF Phi fit": max(pair_kernel(two, rr).residual for rr in setup["rr"]) if two else 0,
        "3PCF Phi fit": correction_residual(three, setup["rrr"]) if three else 0,
    }
    return [(label, residual) for label, residual in residuals.items() if residual]
