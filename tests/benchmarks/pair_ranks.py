"""A script that counts pairs on the ranks that it is launched on, and prints its time and memory.

Its arguments are those of `pair_timer`, with a number of copies of the survey in place of the file.
"""

import json
import os
import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpicov.measure.survey import count_survey
from mpicov.parallel.team import Team
from mpicov.steps.counting import compile_counter, team_workers
from mpicov.steps.display import Display
from mpicov.steps.partial_counts import PartialCounts
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.benchmarks.memory import read_memory
from tests.benchmarks.pair_timer import PLAN, read_tracer


def copied(tracer: Tracer, copies: int) -> Tracer:
    """Return copies that are out of each other's reach, so that the pairs grow as the points do."""
    shifts = np.outer(np.arange(copies), [0, 0, 4000.0])

    def repeat(points: Catalogue) -> Catalogue:
        positions = (shifts[:, None] + points.positions).reshape(-1, 3)
        return Catalogue(positions, *(np.tile(a, copies) for a in (points.weights, points.regions)))

    data, randoms = repeat(tracer.data), repeat(tracer.randoms)
    return replace(tracer, data=data, randoms=randoms, n_galaxies=len(data))


def main(folder: Path, n_regions: int, copies: int) -> None:
    team, count = Team.world(), partial(count_survey, plan=PLAN, n_regions=n_regions)
    checkpoint = PartialCounts(None, "", Display()) if team.is_root else None
    with team.guard(), team_workers(team, checkpoint) as workers:
        tracers = workers.team.share(
            team.on_root(lambda: [copied(read_tracer(folder, n_regions), copies)])
        )
        compile_counter(team, count, tracers)
        tracemalloc.start()
        wall, cpu = time.monotonic(), time.process_time()
        count(tracers, workers=workers)
        own = {
            "wall": time.monotonic() - wall,
            "cpu": time.process_time() - cpu,
            "private": tracemalloc.get_traced_memory()[1] / 1e6,
            "proportional": read_memory(os.getpid()).proportional,
        }
        ranks = team.gather(own)
    if team.is_root:
        print(json.dumps(ranks))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
