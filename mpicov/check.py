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
from mpicov.parallel import memory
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
from mpicov.survey.correlation import CorrelationTable

TRIAL_SECONDS, TRIAL_SAMPLES = 5.0, 4

Lines = Iterator[tuple[str, str]]


def check_job(job: Job, display: Display, *, trial: bool = True) -> None:
    """Report on a job without writing anything. The `trial` sets up, and samples for seconds."""
    state = RunState(Request(job, display))
    size = memory.MatrixSize(state.result.statistics.flat_size(), job.n_rows)
    n_samples = memory.plan_samples(Team(), size, state.outline().n_samples)
    for line in (*_survey(state.cache.inputs), *describe_shot_noise(state.result)):
        display.note(*line)
    display.note("matrix", f"{job.n_rows} rows, in {n_samples} samples")
    with compiling.shown(display):
        for line in _trial(state) if trial else _without_trial(state):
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


def _without_trial(state: RunState) -> Lines:
    cache = state.cache
    if not cache.recall_counts():
        cache.pair_counter()  # It refuses an engine that is not installed.
    elif not wants_triplets(cache):
        return
    shared = least_memory(cache.inputs.tracers)
    yield "counting", f"at least {_megabytes(shared)} once on each node"


def _trial(state: RunState) -> Lines:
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
        trial = _short_run(make_batches(survey, statistics, setup, seed=0), state.result)
        yield from _sampling(job, trial)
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
    tally, started = (
        Tally.empty(TRIAL_SAMPLES, result.statistics.flat_size()),
        jit.working_seconds(),
    )
    while not tally.total or jit.working_seconds() - started < TRIAL_SECONDS:
        for sample in range(TRIAL_SAMPLES):
            tally.sums[sample] += batch(tally.total + sample)
        tally.batches += 1
    seconds = jit.working_seconds() - started
    return replace(result, sums=tally.sums, batches=tally.batches, sampling_cpu_seconds=seconds)


def _sampling(job: Job, trial: Result) -> Lines:
    seconds = trial.sampling_cpu_seconds
    if job.stop.batches:
        each = seconds / trial.batches.sum()
        yield "sampling", f"about {cpu_duration(each * job.stop.batches)} for stop.batches"
    if math.isinf(trial.delta):
        factor, advice = trial.shortfall.factor, trial.shortfall.advice
        if math.isinf(factor):
            yield "sampling", advice
        else:
            longer = cpu_duration(seconds * factor)
            yield "sampling", f"at least {longer} until the matrix is positive definite"
        return
    n_eff = job.n_eff or (job.n_rows + 1) / 0.01**2
    target = f"delta = {100 * math.sqrt((job.n_rows + 1) / n_eff):.2g}% (N_eff = {n_eff:.2g})"
    yield "sampling", f"about {cpu_duration(seconds * n_eff / sampled_n_eff(trial))} to {target}"


def _memory(n_samples: int, size: memory.MatrixSize, *, trial: bool) -> str:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    root, other = (memory.accumulator_bytes(n_samples, size, 2, root=r) for r in (True, False))
    return (
        f"{'about' if trial else 'at least'} {(peak + root) / 1e9:.1f} GB on the first rank; "
        f"{_megabytes(other)} of sums on each further one"
    )
