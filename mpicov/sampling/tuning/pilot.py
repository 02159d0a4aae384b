"""A short run that tunes the sampler to the survey. It is seeded, and never timed.

It measures variances in the metric of the covariance itself. Those of single tuples give the
importance of each shape of tuple, and those of whole tiles each part's share of a batch.
There are three stages, and in each the tasks of all parts run side by side.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.workers import Workers
from mpicov.sampling.core.parts import Part
from mpicov.sampling.core.setup import TUNING_VERSION
from mpicov.sampling.core.sums import Sums
from mpicov.sampling.core.trial import Trial
from mpicov.sampling.tuning.metric import (
    guess_whitener,
    leading_terms,
    refine,
    sketch,
    squared_lengths,
    usual_matrix,
)

_N_TRIALS = 10  # of each part, in each stage

# A batch has this many tiles of its main part, within these bounds on its work in modelled µs:
# it should be worth its overhead, and yet end soon after a signal.
_MAIN_TILES = 6
_LEAST_WORK, _MOST_WORK = 2e4, 7e5

Tuning = dict[str, np.ndarray]
Tallies = dict[str, np.ndarray]  # by the part's name


@np.errstate(over="ignore", invalid="ignore")  # `_require_finite` reports it
def tune(parts: list[Part], workers: Workers) -> Tuning:
    """Return what the parts adopt, and as "tiles" how many tiles of each a batch has."""
    if not parts:
        return _with_tiles({}, [])
    whitener, tuning = _first_look(parts, workers)
    for part in parts:
        part.adopt(tuning)
    whitener, tallies = _learn(parts, whitener, workers)
    for part in parts:
        part.adopt(part.tuning(tallies[part.name]))
    variances, work, tallies = _weigh(parts, whitener, tallies, workers)
    for part in parts:
        tuning |= part.tuning(tallies[part.name])
    wanted = _tiles_per_batch(variances, work, parts[0].kernels.statistics)
    return _with_tiles(tuning, [p.whole_tiles(n) for p, n in zip(parts, wanted, strict=True)])


def _with_tiles(tuning: Tuning, tiles: list[int]) -> Tuning:
    return tuning | {"tiles": np.array(tiles, int), "version": np.array([TUNING_VERSION])}


def _first_look(parts: list[Part], workers: Workers) -> tuple[np.ndarray, Tuning]:
    """Guess the metric from the terms that converge first, while each part probes the survey."""
    kernels, turns = parts[0].kernels, _turns([part for part in parts if part.leading])
    kinds = kernels.statistics.rows()["statistic"]

    def task(index: int) -> Any:
        if index < len(parts):
            return parts[index].tuning(parts[index].empty_tally())
        part = turns[index - len(parts)]
        return leading_terms(part.sample(part.trial_tiles(), _rng(0, index)), kinds)

    def combine(results: Iterable[Any]) -> tuple[np.ndarray, Tuning]:
        results = iter(results)
        tuning = {name: a for own in islice(results, len(parts)) for name, a in own.items()}
        terms = sum(results) / _N_TRIALS
        _require_finite(terms)
        return guess_whitener(terms, kinds, len(kernels.survey.forest.points)), tuning

    return workers.spread(task, len(parts) + len(turns), combine)


def _learn(parts: list[Part], whitener: np.ndarray, workers: Workers) -> tuple[np.ndarray, Tallies]:
    """Return a better metric, which only the trees need, and the tallies of a first round."""
    trees = parts[0].kernels.statistics.non_gaussian
    turns = _turns([part for part in parts if trees or part.empty_tally().size])

    def task(index: int) -> tuple[np.ndarray, Any]:
        trial, sums = _try(turns[index], whitener, _rng(1, index))
        return trial.tally, usual_matrix(sums, len(whitener)) if trees else 0

    def combine(results: Iterable[Any]) -> tuple[np.ndarray, Tallies]:
        tallies, total = {part.name: part.empty_tally() for part in parts}, np.zeros_like(whitener)
        for part, (tally, matrix) in zip(turns, results, strict=True):
            tallies[part.name] += tally
            total += matrix
        _require_finite(total)
        return refine(whitener, total / _N_TRIALS) if trees else whitener, tallies

    return workers.spread(task, len(turns), combine)


def _weigh(
    parts: list[Part], whitener: np.ndarray, tallies: Tallies, workers: Workers
) -> tuple[np.ndarray, np.ndarray, Tallies]:
    """Return the variance and the work of one tile of each part, and the tallies of both rounds.

    The variance is from the scatter of whole trials, since the tuples of a tile are correlated.
    """
    turns, (left, right) = _turns(parts), (sketch(whitener, _rng(3, side)) for side in range(2))
    models = [False, True] if parts[0].kernels.jackknife else [False]

    def task(index: int) -> tuple[np.ndarray, float, np.ndarray]:
        trial, sums = _try(turns[index], whitener, _rng(2, index))
        estimates = [left.T @ usual_matrix(sums, len(left), jackknife=j) @ right for j in models]
        return trial.tally, trial.work / trial.n_tiles, np.sqrt(trial.n_tiles) * np.ravel(estimates)

    def combine(results: Iterable[Any]) -> tuple[np.ndarray, np.ndarray, Tallies]:
        trials = defaultdict(list)
        for part, (tally, *figures) in zip(turns, results, strict=True):
            tallies[part.name] += tally
            trials[part.name].append(figures)
        work, estimates = zip(
            *(zip(*trials[part.name], strict=True) for part in parts), strict=True
        )
        variances = np.var(estimates, axis=1, ddof=1).sum(axis=1)
        _require_finite(variances)
        return variances, np.mean(work, axis=1), tallies

    return workers.spread(task, len(turns), combine)


def _turns(parts: list[Part]) -> list[Part]:
    """Return the part of each task. The last parts are the dearest, and so they start first."""
    return _N_TRIALS * parts[::-1]


def _try(part: Part, whitener: np.ndarray, rng: np.random.Generator) -> tuple[Trial, Sums]:
    squares = partial(squared_lengths, sketch(whitener, rng))
    trial = Trial(part.trial_tiles(), squares, part.empty_tally())
    return trial, part.sample(trial.n_tiles, rng, trial)


def _tiles_per_batch(variances: np.ndarray, work: np.ndarray, statistics: Statistics) -> np.ndarray:
    """Given one tile of each part, return n ∝ √(variance / work), which costs the least."""
    tiles = np.sqrt((variances + 1e-300) / work)
    tiles *= _MAIN_TILES / tiles[np.argmax(tiles * work)]
    writing = 2 * len(statistics.rows()) ** 2  # adding a batch to the sums goes as N²
    return np.array(
        tiles * max(min(tiles @ work, _MOST_WORK), _LEAST_WORK, writing) / (tiles @ work)
    )


def _rng(stage: int, index: int) -> np.random.Generator:
    return np.random.default_rng([0, stage, index])


def _require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "the sums overflow single precision: n_galaxies, the table of xi or a number for "
            "`correction` is far from that of any survey"
        )
