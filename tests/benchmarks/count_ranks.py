"""A counter's time and memory on one rank and on two, and for ten copies of a survey."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpicov.measure.survey import count_survey
from mpicov.measure.triplets import three_point_vectors
from mpicov.parallel.team import Team
from mpicov.steps.counting import team_workers
from mpicov.steps.counting_cost import count_toys
from mpicov.steps.display import Display
from mpicov.steps.partial_counts import PartialCounts
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.benchmarks.console import print_table
from tests.benchmarks.memory import read_memory
from tests.benchmarks.pair_timer import PLAN, read_tracer
from tests.benchmarks.running import LOCAL_MPI, launcher
from tests.benchmarks.triplet_timer import BINNING

ROOT = Path(__file__).parents[2]


def print_scaling(folder: Path, counter: str, n_regions: int) -> None:
    """Count "pairs" or "triplets" of the catalogues in a folder, as the timers' scripts do."""
    header = ["copies", "ranks", "wall s", "CPU-s", "one copy's speed-up over one rank"]
    header += ["private MB of each rank", "PSS in all, MB"]
    print_table(header, _rows(folder, counter, n_regions))


def _rows(folder: Path, counter: str, n_regions: int) -> Iterator[list[object]]:
    alone = None
    for copies, n_ranks in [(1, 1), (1, 2), (10, 2)]:
        script = [sys.executable, "-m", __name__, folder, counter, n_regions, copies]
        output = subprocess.check_output(
            [*launcher(n_ranks), *map(str, script)],
            cwd=ROOT,
            env=os.environ | LOCAL_MPI,
            stdin=subprocess.DEVNULL,
        )
        ranks = json.loads(output)
        wall = ranks[0]["wall"]
        alone = alone or wall
        cpu, memory = (sum(rank[key] for rank in ranks) for key in ("cpu", "proportional"))
        private = ", ".join(f"{rank['private']:.1f}" for rank in ranks)
        yield [copies, n_ranks, wall, cpu, copies * alone / wall, private, memory]


def copied(tracer: Tracer, copies: int) -> Tracer:
    """Return copies that are out of each other's reach, so that the pairs grow as the points do."""
    shifts = np.outer(np.arange(copies), [0, 0, 4000.0])

    def repeat(points: Catalogue) -> Catalogue:
        positions = (shifts[:, None] + points.positions).reshape(-1, 3)
        return Catalogue(positions, *(np.tile(a, copies) for a in (points.weights, points.regions)))

    data, randoms = repeat(tracer.data), repeat(tracer.randoms)
    return replace(tracer, data=data, randoms=randoms, n_galaxies=len(data))


def main(folder: Path, counter: str, n_regions: int, copies: int) -> None:
    """Count on the ranks that this is launched on, and print each one's time and memory."""
    team, count = Team.world(), partial(count_survey, plan=PLAN, n_regions=n_regions)
    if counter == "triplets":
        count = partial(three_point_vectors, three_point=BINNING, rrr=np.load(folder / "rrr.npy"))
    checkpoint = PartialCounts(None, "", Display()) if team.is_root else None
    with team.guard(), team_workers(team, checkpoint) as workers:
        tracers = workers.team.share(
            team.on_root(lambda: [copied(read_tracer(folder, n_regions), copies)])
        )
        count_toys(count, tracers)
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
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
