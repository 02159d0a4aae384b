"""A short run that tunes the sampler to the survey. It is seeded and never timed.

It measures each tuple's variance in the metric of the covariance itself, which is how δ counts
noise. From that come the importance of each shape of tuple, and each part's share of a batch.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache, partial

import numpy as np

from mpicov.sampling.groups import Group
from mpicov.sampling.hexes import hexes, quints, triangles
from mpicov.sampling.importance import N_ANGLES, N_SHELLS
from mpicov.sampling.parts import Part
from mpicov.sampling.quads import pairs, quads
from mpicov.sampling.singles import Singles, dense
from mpicov.sampling.spread import Spread
from mpicov.sampling.sums import Columns, Product, Stack
from mpicov.sampling.transposition import Blend, quiet_basis

_N_TASKS, _N_ROUNDS = 8, 2
_TUPLES_PER_TASK = 16_000

# A batch has at least this many tiles of its main part, and at least this much work.
_MAIN_TILES, _BATCH_MICROSECONDS = 6, 20_000


@dataclass
class Findings:
    """Sums over a part's tiles, each of which is weighted as an estimate of its own."""

    n_tiles: int
    microseconds: float  # by the model in `_work`
    variance: float
    cells: np.ndarray  # (3, n_cells): tuples, Σ weight × prior, and Σ variance / (weight × prior)
    moments: np.ndarray  # for hexes: (2, width, width) second moments of U and V

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def tune(parts: list[Part], spread: Spread) -> dict[str, np.ndarray]:
    """Return the arrays that `Sampler` reads from the setup."""
    precision = spread(partial(_rough_terms, parts), _N_TASKS, partial(_precision, parts[0]))
    plan, variances, work = {}, [], []
    for number, part in enumerate(parts):
        cells = np.zeros((3, N_SHELLS * N_SHELLS * N_ANGLES))
        for turn in range(_N_ROUNDS):
            found = spread(partial(_probe, part, precision, (number, turn)), _N_TASKS, _total)
            cells += found.cells
            factors, radial = _importance(cells)
            part.tiling.learn(factors, radial)
        plan |= {
            f"{part.name}_factors": factors,
            f"{part.name}_radial_factors": radial,
            f"{part.name}_chances": part.tiling.chances,
        }
        if part.terms is hexes:
            noise, basis = quiet_basis(*found.moments, found.cells[0].sum())
            plan |= {"hexes_noise": noise, "hexes_basis": basis}
            found.variance /= Blend(noise, basis).gain(
                noise, _metric(precision, part.model.k.columns)
            )
        variances.append(found.variance / found.n_tiles)
        work.append(found.microseconds / found.n_tiles)
    return plan | {"tiles": _budget(np.array(variances), np.array(work), len(precision))}


def _n_tiles(part: Part) -> int:
    """Fewer for small catalogues, which hold little to learn, and for large matrices."""
    n_rows, n_points = len(part.model.statistics.rows()), len(part.model.field.forest.points)
    wanted = _TUPLES_PER_TASK * min(1, (400 / n_rows) ** 2) / max(part.tiling.shape.n_tuples, 2048)
    return int(np.ceil(min(wanted, n_points / 20_000)))


def _rough_terms(parts: list[Part], task: int) -> np.ndarray:
    """Sample the two highest powers of α, which converge first."""
    statistics, rng = parts[0].model.statistics, np.random.default_rng([0, task])
    flat = np.zeros(statistics.flat_size())
    for part in parts:
        if part.terms in (pairs, quads, triangles, quints):
            part.sample(_n_tiles(part), rng).write(statistics, flat)
    return statistics.split(flat)[0]


def _precision(part: Part, estimates: Iterable[np.ndarray]) -> np.ndarray:
    """Return a positive definite guess at the inverse covariance of each statistic.

    The covariance of n points goes as (1/n̄ + P)^n. So in a mode where the two highest powers of α
    have the ratio x, it is about (1 + x/n)^n times the shot noise.
    """
    statistics, terms = part.model.statistics, sum(estimates) / _N_TASKS
    kinds, degrees = statistics.rows()["statistic"], statistics.powers().sum(axis=1)
    precision = np.zeros((len(kinds), len(kinds)))
    for n in np.unique(kinds):
        block = np.ix_(kinds == n, kinds == n)
        shot, following = (terms[degrees == degree].sum(axis=0)[block] for degree in (n, n - 1))
        scale = 1 / np.sqrt(np.where(np.diag(shot) > 0, np.diag(shot), np.inf))
        values, modes = np.linalg.eigh(scale[:, None] * shot * scale)
        floor = 1e-5 + min(0.1, 100 / len(part.model.field.forest.points))
        whiten = scale[:, None] * modes / np.sqrt(np.maximum(values, floor))
        ratios, modes = np.linalg.eigh(whiten.T @ following @ whiten)
        whiten = whiten @ modes / (1 + np.maximum(ratios, 0) / n) ** (n / 2)
        precision[block] = whiten @ whiten.T
    return precision


def _metric(precision: np.ndarray, columns: Columns) -> np.ndarray:
    return columns.scale[:, None] * precision[np.ix_(columns.rows, columns.rows)] * columns.scale


def _probe(part: Part, precision: np.ndarray, stage: tuple[int, int], task: int) -> Findings:
    rng, n_tiles, metric = (
        np.random.default_rng([0, *stage, task]),
        _n_tiles(part),
        cache(partial(_metric, precision)),
    )
    found = Findings(n_tiles, 0.0, 0.0, np.zeros((3, N_SHELLS * N_SHELLS * N_ANGLES)), np.zeros(1))

    def norms(stack: Stack) -> np.ndarray:
        vectors = dense(stack.plain) if isinstance(stack.plain, Singles) else stack.plain
        return np.abs(np.sum(vectors @ metric(stack.columns) * vectors, axis=1))

    for groups in part.tiling.tiles(n_tiles, rng):
        found.microseconds += _drawing_work(groups)
        for tuples in part.tiling.tuples(groups, rng):
            variances = np.zeros(len(tuples.cells))
            for product in part.terms(part.model, tuples, rng):
                weights, left, right = (
                    n_tiles * product.weights.astype(float),
                    norms(product.left),
                    norms(product.right),
                )
                variance = weights**2 * left * right
                found.variance += variance.sum()
                found.microseconds += _product_work(groups, product)
                if len(variances):
                    variances += variance
                if part.terms is hexes:
                    u, v = (
                        product.left.plain * (weights * right**0.5)[:, None],
                        product.right.plain * (weights * left**0.5)[:, None],
                    )
                    found.moments = found.moments + np.array([u.T @ u, v.T @ v])
            worth = n_tiles * tuples.weights * tuples.priors
            for total, values in zip(found.cells, (None, worth, variances / worth), strict=True):
                total += np.bincount(tuples.cells, values, len(total))
    if part.terms is hexes:
        found.moments = found.moments + np.zeros((2, *metric(part.model.k.columns).shape))
    return found


def _total(findings: Iterable[Findings]) -> Findings:
    first, *rest = findings
    return sum(rest, first)


def _drawing_work(groups: list[Group]) -> float:
    clouds = [members for group in groups for members in group.members]
    return 500 + sum(10 * len(cloud.starts) + 0.08 * len(cloud.indices) for cloud in clouds)


def _product_work(groups: list[Group], product: Product) -> float:
    """Return the microseconds that a product's vectors and their outer product take, roughly."""
    each = 0.05
    if not isinstance(product.right.plain, Singles):
        size = sum(len(group.members[0].indices) for group in groups) / sum(map(len, groups))
        each += 0.002 * size * (len(groups) - 1) ** 1.5
    if not isinstance(product.left.plain, Singles):
        each += 3e-5 * len(product.left.columns.rows) * len(product.right.columns.rows)
    return 50 + each * len(product.weights)


def _importance(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's rms relative to the prior, and its mean for each distance of a partner."""
    counts, worth, variance = cells.reshape(3, N_SHELLS, N_SHELLS, N_ANGLES)
    if not variance.sum() > 0:
        return np.ones_like(worth), np.ones(N_SHELLS)
    ratios = variance / np.where(worth > 0, worth, 1) / (variance.sum() / worth.sum())
    factors = np.sqrt((counts * ratios + 2) / (counts + 2))  # a rarely seen cell keeps the prior
    factors = np.maximum(factors, 0.02)

    def by_shell(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=(1, 2)) + values.sum(axis=(0, 2)) + 1e-6 * worth.sum()

    return factors, by_shell(worth * factors) / by_shell(worth)


def _budget(variances: np.ndarray, work: np.ndarray, n_rows: int) -> np.ndarray:
    """Return the tiles of each part in a batch. Variance × work is least for n ∝ √(variance / work)."""
    tiles = np.sqrt((variances + 1e-300) / work)
    main = np.argmax(tiles * work)
    least_work = max(_BATCH_MICROSECONDS, 2 * n_rows**2)  # writing out a batch goes as N²
    tiles *= max(_MAIN_TILES / tiles[main], least_work / (tiles @ work))
    return np.ceil(tiles - 1e-6).clip(1).astype(np.int64)
