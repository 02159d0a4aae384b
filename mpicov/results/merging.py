"""Independent runs of one problem, pooled."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.results.description import Description
from mpicov.results.result import Result


def merge(results: Iterable[Result], *, names: Sequence[str] = ()) -> Result:
    """Pool runs that differ in their seeds. They are read one at a time.

    α, Q and the shot noise are the first's. The result has as many samples as the run with the
    most. Errors call the runs by their `names`.
    """
    merged, count = None, 0
    for count, run in enumerate(results, start=1):
        if merged is not None:
            both = name_of(names, 0), name_of(names, count - 1)
            _check_independent(merged, run, *both)
            for doubt in _doubts(merged, run, *both):
                warnings.warn(doubt, RuntimeWarning, stacklevel=2)
        merged = run if merged is None else _pooled(merged, run)
    if merged is None or count < 2:
        raise InputError("merging needs at least two results")
    return replace(merged, history=(*merged.history, f"merged {count} runs"))


def name_of(names: Sequence[str], index: int) -> str:
    """Return what an error calls one of several results."""
    return names[index] if names else f"result {index + 1}"


def require_same_rows(first: Description, second: Description, names: Sequence[str]) -> None:
    """Refuse two results, with these two names, unless they are of the same data vector."""
    try:
        first.require_same(second)
    except InputError as error:
        raise InputError(
            f"{names[1]} has other rows than the covariance in {names[0]}: {error}"
        ) from None


def _doubts(merged: Result, run: Result, first: str, name: str) -> Iterator[str]:
    if _model(run) != _model(merged):
        yield (
            f"{name} has {_model(run)}, but the merged result takes {_model(merged)} from {first}; "
            "`mpicov fit` fits them anew"
        )
    ours, theirs = (int(own.setup.get("integrated", [0])[0]) for own in (merged, run))
    if ours != theirs:
        yield (
            f"{name} integrates the 2PCF's first {theirs} bins and {first} its first {ours}, "
            "as two releases may; they are averaged, and delta counts only the first's integrals"
        )


def _model(result: Result) -> str:
    values: dict[str, float | None] = {
        f"alpha of {name}": alpha for name, alpha in result.alpha.items()
    }
    values |= {"alpha of the 3PCF": result.three_point_alpha, "Q": result.q}
    parts = [f"{key} = {value:.4g}" for key, value in values.items() if value is not None]
    return ", ".join(parts + ([f"a blend with {result.blend.source}"] if result.blend else []))


def _check_independent(merged: Result, run: Result, first: str, name: str) -> None:
    if merged.is_combined or run.is_combined:
        raise InputError("combined results cannot be merged: merge each region's runs first")
    require_same_rows(Description.of(merged), Description.of(run), (first, name))
    if run.fingerprint != merged.fingerprint or run.tracers != merged.tracers:
        changed = sorted({name for name, _ in run.digests.items() ^ merged.digests.items()})
        difference = ", ".join(changed) or "its inputs"
        raise InputError(f"{name} is of another problem than {first}: it differs in {difference}")
    if shared := set(run.seeds) & set(merged.seeds):
        raise InputError(
            f"{name} has seed {min(shared)}, as an earlier run does, so they repeat "
            "the same batches; give each run its own seed"
        )


def _pooled(merged: Result, run: Result) -> Result:
    """Add the run's fullest samples to the emptiest so far, which keeps the samples even."""
    size = max(len(merged.batches), len(run.batches))
    sums, batches = np.zeros((size, merged.sums.shape[1])), np.zeros(size, dtype=np.int64)
    sums[: len(merged.sums)], batches[: len(merged.sums)] = merged.sums, merged.batches
    for target, source in zip(np.argsort(batches), np.argsort(-run.batches), strict=False):
        sums[target] += run.sums[source]
        batches[target] += run.batches[source]
    return replace(
        merged,
        sums=sums,
        batches=batches,
        seeds=merged.seeds + run.seeds,
        sampling_cpu_seconds=merged.sampling_cpu_seconds + run.sampling_cpu_seconds,
        setup_cpu_seconds=merged.setup_cpu_seconds + run.setup_cpu_seconds,
        sampling_seconds=merged.sampling_seconds + run.sampling_seconds,
        measured=merged.measured or run.measured,  # the noise of its counts goes with a vector
        weight_ratios=run.weight_ratios | merged.weight_ratios,
    )
