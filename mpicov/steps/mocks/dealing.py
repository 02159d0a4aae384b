"""Dealing the mocks to groups of ranks, a bundle to each group at a time."""

import math
from collections import ChainMap
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mpicov.parallel import signals
from mpicov.parallel.memory import free_bytes_per_rank
from mpicov.parallel.team import OnRoot, Team
from mpicov.parallel.workers import Workers
from mpicov.steps.counting import team_workers
from mpicov.steps.display import Display
from mpicov.steps.mocks.counter import MockCounter
from mpicov.steps.mocks.mock import MockSummary
from mpicov.steps.mocks.recipe import Recipe
from mpicov.steps.setup import count_job_rrr
from mpicov.survey.catalogue import Tracer

if TYPE_CHECKING:
    from mpicov.steps.mocks.vectors import MockVectors

# Mocks whose triplets are counted in one pass share the harmonics of the randoms.
TRIPLET_BUNDLE = 8
# For each point of a mock: as it is read, shared and sorted, and the work of doing so.
BYTES_PER_POINT = 200


def measure_missing(vectors: "OnRoot[MockVectors]", display: Display) -> None:
    """Give the root the vector of each mock that it lacks."""
    team, recipe = vectors.team, vectors.ask(lambda own: own.recipe())
    summaries = _summarise(team, recipe, display)
    if not (missing := vectors.ask(lambda own: own.missing(summaries))):
        return

    cache = vectors.do(lambda own: own.cache)
    shares_rrr = recipe.statistics.three_point and not recipe.has_own("randoms")
    rrr = count_job_rrr(cache) if shares_rrr else None
    size = TRIPLET_BUNDLE if shares_rrr and not recipe.has_own("shifted") else 1
    bundles = [missing[start : start + size] for start in range(0, len(missing), size)]
    checkpoint = recipe.checkpoint("the randoms", display) if team.is_root else None
    with team_workers(team, checkpoint) as everyone:
        tracers = everyone.team.share(cache.do(lambda own: _bare(own.inputs.tracers)).value)
        counter = MockCounter(recipe, [summary.key for summary in summaries], tracers, rrr)
        most_groups = _most_groups(team, size * max(summary.n_points for summary in summaries))
        # All ranks take the first bundle, and keep for the rest whatever the randoms alone fix.
        _deal(
            vectors, display, counter, bundles[:1], None if recipe.has_own("randoms") else everyone
        )
        for start in range(1, len(bundles), most_groups):
            _deal(vectors, display, counter, bundles[start : start + most_groups], None)
    if checkpoint:
        checkpoint.remove()


def _bare(tracers: list[Tracer]) -> list[Tracer]:
    """Return the tracers with nothing but their randoms, without regions."""
    return [
        replace(t, randoms=replace(t.randoms, regions=None), data=None, shifted=None)
        for t in tracers
    ]


def _most_groups(team: Team, n_points: int) -> int:
    """Return how many groups can each hold this many points, in half of the free memory."""
    room = team.size * free_bytes_per_rank(team) // 2
    return int(np.clip(room // (BYTES_PER_POINT * n_points), 1, team.size))


def _summarise(team: Team, recipe: Recipe, display: Display) -> list[MockSummary]:
    """Read every mock once, so that a bad file is refused before any is measured."""
    summaries = {0: OnRoot(team, recipe).ask(lambda own: own.summarise(0))}
    readers = range(0, team.size, math.ceil(team.size / _most_groups(team, summaries[0].n_points)))
    with team.together():
        if team.rank in readers:
            for index in range(1 + readers.index(team.rank), len(recipe.files), len(readers)):
                display.advance("reading", f"mock {index + 1} of {len(recipe.files)}")
                summaries[index] = recipe.summarise(index)
    for found in team.gather(summaries):
        summaries |= found
    return team.broadcast([summaries[index] for index in sorted(summaries)])


def _deal(
    vectors: "OnRoot[MockVectors]",
    display: Display,
    counter: MockCounter,
    bundles: list[list[int]],
    keeper: Workers | None,
) -> None:
    """Measure each bundle on its own group of the ranks, and hand the vectors to the root."""
    team = vectors.team
    measured: dict[int, np.ndarray] = {}
    with team.split(len(bundles)) as (number, group), team.together():
        keys = {index: counter.keys[index] for index in bundles[number]}
        checkpoint = counter.recipe.checkpoint(keys, display) if group.is_root else None
        with suppress(signals.Interrupted), team_workers(group, checkpoint) as workers:
            measured = counter.measure(bundles[number], workers, keeper)
    gathered = dict(ChainMap(*team.gather(measured if group.is_root else {})))
    vectors.do(lambda own: own.keep(gathered) if gathered else None)
    if checkpoint and measured:
        checkpoint.remove()
    if team.any(not measured or signals.received()):
        display.note("interrupted", "run the command again to carry on from here")
        raise signals.Interrupted
