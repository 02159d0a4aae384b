"""The cost of the anisotropic 3PCF, beside the isotropic one's in a release.

python -m tests.benchmarks.poles --released ../released
"""

import typer

from tests.benchmarks.console import WORK, Released, Work, print_table
from tests.benchmarks.cost import Runs, Seeds
from tests.benchmarks.jobs import JOBS, Job
from tests.benchmarks.running import run

POLES = [[0, 0, 0], [1, 1, 0], [2, 2, 0], [2, 0, 2], [0, 2, 2], [1, 1, 2]]
ISOTROPIC = JOBS["cmass_three_point_full"]
ANISOTROPIC = Job(
    "cmass", 120, {"[three_point]": {"edges": list(range(20, 161, 14)), "poles": POLES}}
)
HEADER = ["job", "rows", "sampling CPU-s", "δ", "cost", "ratio", "set-up CPU-s", "peak MB"]


def poles(
    released: Released = None, seconds: float = 15, seeds: Seeds = 2, work: Work = WORK
) -> None:
    """Cost = δ² × CPU-seconds on cmass, in ten bins over 20–160 Mpc/h with a < b."""
    cases = {"ℓ ≤ 5, released": (ISOTROPIC, released)} if released else {}
    cases |= {"ℓ ≤ 5": (ISOTROPIC, None), "six poles": (ANISOTROPIC, None)}
    found = {name: Runs([]) for name in cases}
    for seed in range(1, seeds + 1):
        for n, (name, (job, checkout)) in enumerate(cases.items()):
            file = job.write(work, f"poles_{n}_{seed}", seed=seed, stop={"seconds": seconds})
            found[name].runs.append(run(file, checkout=checkout))
    costs = [runs.costs(runs.mean)[0] for runs in found.values()]
    rows = zip(found.items(), costs, strict=True)
    print_table(HEADER, ([name, *runs.cells(cost, cost / costs[0])] for (name, runs), cost in rows))


if __name__ == "__main__":
    typer.run(poles)
