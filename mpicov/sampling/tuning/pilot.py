"""A short run that tunes the sampler to the survey. It is seeded, and never timed.

It measures variances in the metric of the covariance itself. Those of single tuples give the
importance of each shape of tuple, and those of whole tiles each part's share of a batch.
"""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import DEFAULT_Q
from mpicov.parallel.spread import Spread
from mpicov.sampling.core import importance
from mpicov.sampling.core.groups import Group, Tuples
from mpicov.sampling.core.parts import AnyPart, Part, ScatteredPart
from mpicov.sampling.core.setup import Arrays, Setup, Tuning
from mpicov.sampling.triangles.terms import five_point, triangles
from mpicov.sampling.tuning import budget
from mpicov.sampling.tuning.metric import Metric, guess_precision

_N_TASKS = 8
_N_ROUNDS = 2
_TUPLES_PER_TASK = 12_000


@dataclass
class Findings:
    """Sums over a part's tiles, each taken as an estimate of its own."""

    cells: np.ndarray
    n_tiles: int = 0
    work: float = 0.0

    def __add__(self, other: "Findings") -> "Findings":
        values = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return Findings(**values)


@np.errstate(over="ignore", invalid="ignore")  # `_require_finite` reports it
def tune(parts: list[AnyPart], counts: Arrays, spread: Spread) -> Setup:
    """Return the set-up: these counts of randoms, and the tuning of each part."""
    kernels = parts[0].kernels

    def precision(estimates: Iterable[np.ndarray]) -> np.ndarray:
        terms = reduce(operator.add, estimates) / _N_TASKS
        if not np.isfinite(terms).all():
            return np.array(np.nan)  # so that every rank refuses it
        return guess_precision(kernels.statistics, terms, len(kernels.survey.forest.points))

    metric = Metric(spread(partial(_rough_terms, parts), _N_TASKS, precision))
    _require_finite(metric.precision)
    tunings: dict[str, Tuning] = {}
    variances, work = np.empty((2, len(parts)))
    for number, part in enumerate(parts):
        if isinstance(part, ScatteredPart):
            work[number] = part.terms.tile_work
        elif isinstance(part, Part):
            tunings[part.name], work[number] = _learn(part, metric, number, spread)
            part.adopt(tunings[part.name])
        variances[number] = _tile_variance(part, metric, number, spread)
        _require_finite(variances[number])
    wanted = budget.tiles_per_batch(variances, work, kernels.statistics)
    tiles = np.array([_whole_tiles(part, n) for part, n in zip(parts, wanted, strict=True)])
    return Setup(counts=counts, tunings=tunings, tiles=tiles)


def _require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "the sums overflow single precision: n_galaxies, the table of xi or a number for "
            "`correction` is far from that of any survey"
        )


def _learn(part: Part, metric: Metric, number: int, spread: Spread) -> tuple[Tuning, float]:
    """Return the part's tuning, and the work of one tile."""
    chances = part.tiling.chances  # found before any `adopt`, even on a rank that gets no task
    cells = importance.empty_tally(part.tiling.importance)
    # A part that takes its groups whole has nothing to learn but its work.
    n_rounds, n_tasks = (_N_ROUNDS, _N_TASKS) if part.tiling.shape.n_tuples else (1, 2)
    for turn in range(n_rounds):
        probe = partial(_probe, part, metric, [0, number, turn])
        found = spread(probe, n_tasks, partial(reduce, operator.add))
        cells += found.cells if part.by_angle else found.cells.sum(axis=-1, keepdims=True)
        factors, radial_factors = importance.learn(cells)
        part.tiling.adopt(factors, radial_factors)
    tuning = Tuning(factors=factors, radial_factors=radial_factors, chances=chances)
    return tuning, found.work / found.n_tiles


def _tile_variance(part: AnyPart, metric: Metric, number: int, spread: Spread) -> float:
    """Return it from the scatter of whole estimates, since the tuples of a tile are correlated."""

    def estimate(task: int) -> list[np.ndarray]:
        rng = np.random.default_rng([0, number, _N_ROUNDS, task])
        factors = DEFAULT_Q ** part.kernels.statistics.q_powers()
        matrices = (np.tensordot(factors, t, 1) for t in part.estimate(_n_tiles(part), rng))
        return [metric.precision[: len(c), : len(c)] @ c for c in matrices]

    def scatter(estimates: Iterable[list[np.ndarray]]) -> float:
        steps = (a - b for pair in pairwise(estimates) for a, b in zip(*pair, strict=True))
        return sum(abs(np.sum(step * step.T)) for step in steps) / (2 * (_N_TASKS - 1))

    return _n_tiles(part) * spread(estimate, _N_TASKS, scatter)


def _n_tiles(part: AnyPart) -> int:
    """Fewer for small catalogues, which hold little to learn, and for large matrices."""
    if not isinstance(part, Part):
        return 1
    n_rows, n_points = (
        part.kernels.statistics.shapes()[0][1],
        len(part.kernels.survey.forest.points),
    )
    wanted = _TUPLES_PER_TASK * min(1, (400 / n_rows) ** 2) / max(part.tiling.shape.n_tuples, 2048)
    return _whole_tiles(part, min(part.pilot_tiles or wanted, n_points / 10_000))


def _whole_tiles(part: AnyPart, n_tiles: float) -> int:
    """A scattered part has one pair of tracers, and any other takes them in turn."""
    return budget.whole_tiles(n_tiles, len(part.kernels.tracers) if isinstance(part, Part) else 1)


def _rough_terms(parts: list[AnyPart], task: int) -> np.ndarray:
    """Sample the two highest powers of α, which converge first."""
    rng = np.random.default_rng([0, task])
    wanted = (
        part
        for part in parts
        if not isinstance(part, Part) or part.terms in (triangles, five_point)
    )
    return reduce(operator.add, (part.estimate(_n_tiles(part), rng)[0] for part in wanted))


def _probe(part: Part, metric: Metric, seed: list[int], task: int) -> Findings:
    rng = np.random.default_rng([*seed, task])
    found = Findings(importance.empty_tally(part.tiling.importance), _n_tiles(part))
    for groups in part.tiling.tiles(found.n_tiles, rng):
        found.work += budget.drawing_work(groups)
        for tuples in part.tiling.tuples(groups, rng):
            _record(found, part, metric, groups, tuples, rng)
    return found


def _record(
    found: Findings,
    part: Part,
    metric: Metric,
    groups: list[Group],
    tuples: Tuples,
    rng: np.random.Generator,
) -> None:
    variances = np.zeros(len(tuples.cells))
    for product in part.terms(part.kernels, tuples, rng):
        weights = (found.n_tiles * DEFAULT_Q**product.q * product.weights.astype(float)) ** 2
        left, right = metric.squares(product.left), metric.squares(product.right)
        found.work += budget.product_work(groups, product)
        if len(variances):
            variances += (weights * left * right).reshape(len(variances), -1).sum(axis=1)
    importance.tally(found.cells, tuples, found.n_tiles * tuples.weights, variances)
