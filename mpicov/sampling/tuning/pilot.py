"""A short run that tunes the sampler to the survey. It is seeded, and never timed.

It measures variances in the metric of the covariance itself. Those of single tuples give the
importance of each shape of tuple, and those of whole tiles each part's share of a batch.
There are three stages, and in each the tasks of all parts run side by side.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.parallel.workers import Workers
from mpicov.sampling.core.parts import Part
from mpicov.sampling.core.setup import TUNING_VERSION
from mpicov.sampling.core.trial import Trial
from mpicov.sampling.tuning.metric import guess_whitener, leading_terms, squared_lengths, whitened

_N_TRIALS = 10  # of each part, in each stage

# A batch has this many tiles of its main part, within these bounds on its work in modelled µs:
# it should be worth its overhead, and yet end soon after a signal.
_MAIN_TILES = 6
_LEAST_WORK, _MOST_WORK = 2e4, 7e5

Tuning = dict[str, np.ndarray]


@dataclass
class Findings:
    """Sums over one part's trials."""

    tally: np.ndarray
    work: float = 0.0
    # Of whole estimates, since the tuples of a tile are correlated: Σ |each − the one before|².
    scatter: float = 0.0
    last: np.ndarray | None = None

    def add(self, tally: np.ndarray, work: float, estimate: np.ndarray) -> None:
        self.tally, self.work = self.tally + tally, self.work + work
        if self.last is not None:
            self.scatter += np.sum((estimate - self.last) ** 2, dtype=float)
        self.last = estimate


@np.errstate(over="ignore", invalid="ignore")  # `_require_finite` reports it
def tune(parts: list[Part], workers: Workers) -> Tuning:
    """Return what the parts adopt, and as "tiles" how many tiles of each a batch has."""
    if not parts:
        return _with_tiles({}, [])
    whitener, tuning = _first_look(parts, workers)
    tallies = {part.name: part.empty_tally() for part in parts}
    learners = [part for part in parts if tallies[part.name].size]
    for stage, tried in enumerate((learners, parts), 1):
        for part in parts:
            part.adopt(tuning)
        found = _try(tried, whitener, stage, workers)
        for part, findings in zip(tried, found, strict=True):
            tallies[part.name] += findings.tally
            tuning |= part.tuning(tallies[part.name])
    n_tiles = np.array([part.trial_tiles() for part in parts])
    work = np.array([each.work for each in found]) / (_N_TRIALS * n_tiles)
    variances = n_tiles * [each.scatter for each in found] / (2 * _N_TRIALS - 2)
    _require_finite(variances)
    wanted = _tiles_per_batch(variances, work, parts[0].kernels.statistics)
    return _with_tiles(tuning, [p.whole_tiles(n) for p, n in zip(parts, wanted, strict=True)])


def _with_tiles(tuning: Tuning, tiles: list[int]) -> Tuning:
    return tuning | {"tiles": np.array(tiles, int), "version": np.array([TUNING_VERSION])}


def _first_look(parts: list[Part], workers: Workers) -> tuple[np.ndarray, Tuning]:
    """Guess the metric from the terms that converge first, while each part probes the survey."""
    kernels, leading = parts[0].kernels, [part for part in parts if part.leading]
    kinds = kernels.statistics.rows()["statistic"]

    def task(index: int) -> Any:
        if index < len(parts):
            return parts[index].tuning(parts[index].empty_tally())
        part = leading[index % len(leading)]
        return leading_terms(part.sample(part.trial_tiles(), _rng(0, index)), kinds)

    def combine(results: Iterable[Any]) -> tuple[np.ndarray, Tuning]:
        results = iter(results)
        tuning = {name: a for own in islice(results, len(parts)) for name, a in own.items()}
        terms = sum(results) / _N_TRIALS
        _require_finite(terms)
        return guess_whitener(terms, kinds, len(kernels.survey.forest.points)), tuning

    return workers.spread(task, len(parts) + _N_TRIALS * len(leading), combine)


def _try(parts: list[Part], whitener: np.ndarray, stage: int, workers: Workers) -> list[Findings]:
    """Run every part's trials. The parts take turns, from the last and dearest."""

    def task(index: int) -> tuple[np.ndarray, float, np.ndarray]:
        part, rng = parts[-1 - index % len(parts)], _rng(stage, index)
        trial = Trial(part.trial_tiles(), squared_lengths(whitener, rng), part.empty_tally())
        sums = part.sample(trial.n_tiles, rng, trial)
        models = [False, True][: 1 + bool(part.kernels.jackknife)] if stage > 1 else []
        return (
            trial.tally,
            trial.work,
            np.array([whitened(whitener, sums, jackknife=j) for j in models]),
        )

    def combine(results: Iterable[Any]) -> list[Findings]:
        found = [Findings(part.empty_tally()) for part in parts]
        for index, result in enumerate(results):
            found[-1 - index % len(parts)].add(*result)
        return [replace(each, last=None) for each in found]

    return workers.spread(task, _N_TRIALS * len(parts), combine) if parts else []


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
