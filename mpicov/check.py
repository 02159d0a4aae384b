"""`mpicov check`: what a run would refuse, what the survey is like, and what it will cost."""

import math
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mpicov.inputs.plausibility import mean_density, sample_points
from mpicov.inputs.reading import Inputs
from mpicov.inputs.tracers import catalogues
from mpicov.job.schema import Job
from mpicov.measure.survey import count_survey, measure
from mpicov.parallel import memory
from mpicov.parallel.tally import Tally
from mpicov.parallel.team import Team
from mpicov.results.noise import lengthening
from mpicov.results.result import Result
from mpicov.results.summary import cpu_duration
from mpicov.sampling.drawing.survey import build_survey
from mpicov.sampling.sampler import Sampler, compile_sampler, prepare
from mpicov.steps.counts_cache import CountsCache
from mpicov.steps.request import Display, Request
from mpicov.steps.run_state import RunState, correction_residuals
from mpicov.survey.correlation import CorrelationTable

TRIAL_SECONDS, TRIAL_SAMPLES = 5.0, 4
TIMED_TASKS = 5

Lines = Iterator[tuple[str, str]]


def check_job(job: Job, display: Display, *, trial: bool = True) -> None:
    """Report on a job without writing anything. The `trial` sets up, and samples for seconds."""
    state = RunState(Request(job, display))
    cache, size = state.cache, state.result.statistics.flat_size()
    counted = cache.recall_counts()
    n_samples = state.n_samples or memory.choose_n_samples(Team(), size)
    for line in _survey(cache.inputs):
        display.note(*line)
    display.note("matrix", f"{job.n_rows} rows, in {n_samples} samples")
    memory.check_memory(Team(), n_samples, size)
    for line in _trial(state, counted=counted) if trial else ():
        display.note(*line)
    display.note("memory", _memory(n_samples, size, trial=trial))
    display.note("job", "valid")


def _survey(inputs: Inputs) -> Lines:
    for tracer in inputs.tracers:
        density = mean_density(tracer, inputs.box)
        yield tracer.name, f"{tracer.n_galaxies:,.0f} galaxies, about {density:.2g} per (Mpc/h)^3"
        for role, catalogue in catalogues(tracer).items():
            distances = np.linalg.norm(sample_points(catalogue), axis=1)
            where = f" at {distances.min():.0f}-{distances.max():.0f} Mpc/h"
            weights = f"weights {catalogue.weights.min():.3g}-{catalogue.weights.max():.3g}"
            yield f"  {role}", f"{len(catalogue):,}{where * (inputs.box is None)}, {weights}"
    if inputs.box is not None:
        yield "periodic box", " x ".join(f"{side:g}" for side in inputs.box) + " Mpc/h"
    for (i, j), table in inputs.correlations.items():
        names = f"{inputs.tracers[i].name} x {inputs.tracers[j].name}"
        yield "xi", f"{names}: {len(table.r)} x {len(table.mu)} values, to {table.reach:g} Mpc/h"
    if n_regions := inputs.statistics.n_regions:
        yield "jackknife", f"{n_regions} regions"


def _trial(state: RunState, *, counted: bool) -> Lines:
    cache, job = state.cache, state.job
    inputs, statistics = cache.inputs, cache.inputs.statistics
    if not counted:
        yield "counting pairs", f"about {cpu_duration(_pair_seconds(cache))}"
    tables = dict.fromkeys(job.pairs, _stand_in()) | inputs.correlations
    build_started = time.process_time()
    survey = build_survey(inputs.tracers, tables, box=inputs.box)
    building = time.process_time() - build_started
    compile_sampler(statistics)
    started = time.process_time()
    setup = state.result.setup or prepare(survey, statistics, rr=inputs.rr)
    yield "set-up", f"{cpu_duration(building + time.process_time() - started)}, once compiled"
    for label, residual in correction_residuals(statistics, setup):
        yield label, f"rms residual {residual:.2%}"
    if not cache.recall_triplets():
        only, box = cache.three_point_only, inputs.box
        seconds = _extrapolated(
            lambda s: measure(inputs.tracers, only, [], setup, box=box, spread=s)
        )
        yield "counting triplets", f"about {cpu_duration(seconds)}"
    yield from _sampling(job, _short_run(Sampler(survey, statistics, setup), state.result))
    if len(tables) > len(inputs.correlations):
        yield "", "(with a typical xi in place of the data's)"


def _stand_in() -> CorrelationTable:
    r = np.geomspace(1, 200, 40)
    return CorrelationTable(r, np.array([0.5]), ((r / 7) ** -1.6 * np.exp(-r / 70))[:, None])


def _pair_seconds(cache: CountsCache) -> float:
    inputs, plan = cache.inputs, cache.plan
    assert plan
    options: dict[str, Any] = {"box": inputs.box, "n_regions": inputs.statistics.n_regions}
    return _extrapolated(
        lambda spread: count_survey(inputs.tracers, plan, spread=spread, **options)
    )


def _extrapolated(work: Callable[[Any], object]) -> float:
    """Return the CPU-seconds that work would take, from a few of the tasks that it spreads."""
    seconds = 0.0

    def spread(task: Callable[[int], Any], n: int, combine: Callable[[Iterable[Any]], Any]) -> Any:
        nonlocal seconds
        if n == 0:
            return combine([])
        outcome = task(0)  # untimed, since it may compile
        started, timed = time.process_time(), min(n, TIMED_TASKS)
        for index in (2 * np.arange(timed) + 1) * n // (2 * timed):
            task(int(index))
        seconds += (time.process_time() - started) * n / timed
        return combine(outcome for _ in range(n))

    work(spread)
    return seconds


def _short_run(sampler: Sampler, result: Result) -> Result:
    tally, started = Tally.empty(TRIAL_SAMPLES, result.statistics.flat_size()), time.process_time()
    while not tally.total or time.process_time() - started < TRIAL_SECONDS:
        for sample in range(TRIAL_SAMPLES):
            tally.sums[sample] += sampler.batch(0, tally.total + sample)
        tally.batches += 1
    seconds = time.process_time() - started
    return replace(result, sums=tally.sums, batches=tally.batches, sampling_cpu_seconds=seconds)


def _sampling(job: Job, trial: Result) -> Lines:
    seconds = trial.sampling_cpu_seconds
    if job.stop.batches:
        each = seconds / trial.batches.sum()
        yield "sampling", f"about {cpu_duration(each * job.stop.batches)} for stop.batches"
    if math.isinf(trial.delta):
        longer = seconds * lengthening(trial.sample_covariances())
        yield "sampling", f"at least {cpu_duration(longer)} until the matrix is positive definite"
        return
    n_eff = job.n_eff or (job.n_rows + 1) / 0.01**2
    target = f"delta = {100 * math.sqrt((job.n_rows + 1) / n_eff):.2g}% (N_eff = {n_eff:.2g})"
    yield "sampling", f"about {cpu_duration(seconds * n_eff / trial.n_eff)} to {target}"


def _memory(n_samples: int, size: int, *, trial: bool) -> str:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    root, other = (memory.accumulator_bytes(n_samples, size, 2, root=r) for r in (True, False))
    return (
        f"{'about' if trial else 'at least'} {(peak + root) / 1e9:.1f} GB on the first rank; "
        f"{math.ceil(other / 1e6):,} MB of sums on each further one"
    )
