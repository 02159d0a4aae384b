"""`mpicov check`: what a run would refuse, what the survey is like, and what it will cost."""

import math
import resource
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpicov import jit
from mpicov.inputs.plausibility import mean_density
from mpicov.inputs.reading import Inputs
from mpicov.inputs.shapes import sample_points
from mpicov.inputs.tracers import catalogues
from mpicov.job.schema import Job
from mpicov.parallel import memory, replay, timeline
from mpicov.parallel.tally import Tally
from mpicov.parallel.team import OnRoot, Team
from mpicov.results.advice import cpu_duration
from mpicov.results.result import Result
from mpicov.results.summary import describe_shot_noise
from mpicov.steps import compiling
from mpicov.steps.counting_cost import CountingCost, least_memory, try_counter
from mpicov.steps.display import Display
from mpicov.steps.request import Request
from mpicov.steps.run_state import RunState, sampled_n_eff
from mpicov.steps.setup import make_batches, set_up
from mpicov.steps.triplets import missing_counts, wants_triplets
from mpicov.survey.catalogue import FAR
from mpicov.survey.correlation import CorrelationTable

TRIAL_SECONDS, TRIAL_SAMPLES = 5.0, 4

Lines = Iterator[tuple[str, str]]


def check_job(job: Job, display: Display, *, trial: bool = True) -> None:
    """Report on a job without writing anything. The `trial` sets up, and samples for seconds."""
    with compiling.shown(display), timeline.recording(jit.working_seconds) as stages:
        state = OnRoot(Team(), Request(job, display)).do(RunState).value
        assert state
        size = memory.MatrixSize(state.result.statistics.flat_size(), job.n_rows)
        n_samples = memory.plan_samples(Team(), size, state.outline().n_samples)
        for line in (*_survey(state.cache.inputs), *describe_shot_noise(state.result)):
            display.note(*line)
        display.note("matrix", f"{job.n_rows} rows, in {n_samples} samples")
        for line in _trial(state, n_samples) if trial else _without_trial(state):
            display.note(*line)
    if trial:
        display.note("ranks", _ranks(stages))
    display.note("memory", _memory(n_samples, size, trial=trial))
    display.note("job", "valid")


def _survey(inputs: Inputs) -> Lines:
    for tracer in inputs.tracers:
        density = mean_density(tracer, inputs.box)
        yield tracer.name, f"{tracer.n_galaxies:,.0f} galaxies, about {density:.2g} per (Mpc/h)^3"
        for role, catalogue in catalogues(tracer).items():
            distances = np.linalg.norm(sample_points(catalogue), axis=1)
            where = f" at {distances.min():.0f}-{distances.max():.0f} Mpc/h"
            where = " seen along z" if distances.min() > FAR / 2 else where
            weights = f"weights {catalogue.weights.min():.3g}-{catalogue.weights.max():.3g}"
            yield f"  {role}", f"{len(catalogue):,}{where * (inputs.box is None)}, {weights}"
    if inputs.box is not None:
        yield "periodic box", " x ".join(f"{side:g}" for side in inputs.box) + " Mpc/h"
    for (i, j), table in inputs.correlations.items():
        names = f"{inputs.tracers[i].name} x {inputs.tracers[j].name}"
        yield "xi", f"{names}: {len(table.r)} x {len(table.mu)} values, to {table.reach:g} Mpc/h"
    if n_regions := inputs.statistics.n_regions:
        yield "jackknife", f"{n_regions} regions"


def _without_trial(state: RunState) -> Lines:
    cache = state.cache
    if not cache.recall_counts():
        cache.pair_counter()  # It refuses an engine that is not installed.
    elif not wants_triplets(cache):
        return
    shared = least_memory(cache.inputs.tracers)
    yield "counting", f"at least {_megabytes(shared)} once on each node"


def _trial(state: RunState, n_samples: int) -> Lines:
    cache, job = state.cache, state.job
    inputs, statistics = cache.inputs, cache.inputs.statistics
    if not cache.recall_counts():
        yield "counting pairs", _counting(try_counter(cache.pair_counter(), inputs.tracers))
    has_xi = len(inputs.correlations) == len(job.pairs)
    inputs.correlations = dict.fromkeys(job.pairs, _stand_in()) | inputs.correlations
    started = jit.working_seconds()
    setup, survey = set_up(OnRoot(Team(), inputs), statistics, state.result.setup, state.display)
    yield "set-up", f"{cpu_duration(jit.working_seconds() - started)}, once compiled"
    state.judge_setup(setup)
    for count in missing_counts(cache, setup):
        yield f"counting {count.label}", _counting(try_counter(count.counter, inputs.tracers))
    if survey is None:
        yield "sampling", "none, as every term is integrated"
    else:
        with timeline.Recorder("sum") as recorder:
            batch = recorder.timed(make_batches(survey, statistics, setup, seed=0))
            trial = _short_run(batch, state.result)
        factor, text = _sampling(job, trial)
        yield "sampling", text
        recorder.stage.n_tasks = max(math.ceil(factor * trial.batches.sum()), 1)
        recorder.stage.gathered = n_samples * trial.sums[0].nbytes
    if not has_xi:
        yield "", "(with a typical xi in place of the data's)"


def _counting(cost: CountingCost) -> str:
    return (
        f"about {cpu_duration(cost.seconds)}; {_megabytes(cost.shared_bytes)} once on each node, "
        f"{_megabytes(cost.private_bytes)} on each rank, "
        f"and {_megabytes(cost.sorting_bytes)} more on the first"
    )


def _megabytes(size: int) -> str:
    return f"{math.ceil(size / 1e6):,} MB"


def _stand_in() -> CorrelationTable:
    r = np.geomspace(1, 200, 40)
    return CorrelationTable(r, np.array([0.5]), ((r / 7) ** -1.6 * np.exp(-r / 70))[:, None])


def _short_run(batch: Callable[[int], np.ndarray], result: Result) -> Result:
    tally = Tally.empty(TRIAL_SAMPLES, result.statistics.flat_size())
    started = jit.working_seconds()
    while not tally.total or jit.working_seconds() - started < TRIAL_SECONDS:
        for sample in range(TRIAL_SAMPLES):
            tally.sums[sample] += batch(tally.total + sample)
        tally.batches += 1
    seconds = jit.working_seconds() - started
    return replace(result, sums=tally.sums, batches=tally.batches, sampling_cpu_seconds=seconds)


def _sampling(job: Job, trial: Result) -> tuple[float, str]:
    """Return how many times as long as the trial the job samples, and what to say of that."""
    seconds, stop, lines = trial.sampling_cpu_seconds, job.stop, []
    factor = stop.batches / trial.batches.sum() if stop.batches else math.inf
    if stop.batches:
        lines.append(f"about {cpu_duration(seconds * factor)} for stop.batches")
    if math.isfinite(trial.delta):
        n_eff = job.n_eff or (job.n_rows + 1) / 0.01**2
        target = f"delta = {100 * math.sqrt((job.n_rows + 1) / n_eff):.2g}% (N_eff = {n_eff:.2g})"
        needed = n_eff / sampled_n_eff(trial)
        lines.append(f"about {cpu_duration(seconds * needed)} to {target}")
    elif math.isfinite(needed := trial.shortfall.factor):
        lines.append(
            f"at least {cpu_duration(seconds * needed)} until the matrix is positive definite"
        )
    else:
        needed = 1
        lines.append(trial.shortfall.advice)
    return min(factor, needed) if job.n_eff or not stop.batches else factor, "; ".join(lines)


def _ranks(stages: list[timeline.Stage]) -> str:
    useful = replay.useful_ranks(stages)
    times = (f"{replay.wall_seconds(stages, n):,.0f} s on {n}" for n in sorted({1, useful}))
    most = " or more" * (useful == replay.RANK_COUNTS[-1])
    return f"up to {useful}{most} would be busy for half of the time: about {', '.join(times)}"


def _memory(n_samples: int, size: memory.MatrixSize, *, trial: bool) -> str:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    root, other = (memory.accumulator_bytes(n_samples, size, 2, root=r) for r in (True, False))
    return (
        f"{'about' if trial else 'at least'} {(peak + root) / 1e9:.1f} GB on the first rank; "
        f"{_megabytes(other)} of sums on each further one"
    )
