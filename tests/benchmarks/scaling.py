"""What a second rank gains in speed and costs in memory, and what that says of more ranks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import mean

from tests.benchmarks.console import WORK, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import Run, run, warm_up

PHASES: dict[str, Callable[[Run], float]] = {
    "set-up": lambda done: done.seconds_to_sampling,
    "sampling": lambda done: done.result.sampling_seconds / done.result.batches.sum(),
}


def scaling(job: str = "cmass_two_point", seconds: Seconds = 60, work: Work = WORK) -> None:
    """One rank, two ranks, and two one-rank runs side by side: speed, memory and serial share."""
    check_names([job], JOBS)
    warm_up(work, JOBS[job])
    files = [
        JOBS[job].write(work, f"scaling_{name}", seed=1, stop={"seconds": seconds})
        for name in ("one", "two", "left", "right")
    ]
    one, two = run(files[0]), run(files[1], ranks=2)
    with ThreadPoolExecutor(2) as pool:
        apart = list(pool.map(run, files[2:]))

    layouts = {"one rank": [one], "two ranks": [two], "two runs side by side": apart}
    print_table(
        ["layout", "set-up, s", "batches / s", "speed-up", "PSS in all, MB", "private by rank, MB"],
        ([name, *_figures(runs, one)] for name, runs in layouts.items()),
    )
    print(f"A further rank adds {_total_memory([two]) - _total_memory([one]):.0f} MB of PSS.\n")
    print_table(
        ["phase", "serial share", "limit of the speed-up"],
        ([name, *_amdahl(time, one, two, apart)] for name, time in PHASES.items()),
    )


def _figures(runs: list[Run], one: Run) -> list[object]:
    rate = sum(1 / PHASES["sampling"](done) for done in runs)
    return [
        mean(done.seconds_to_sampling for done in runs),
        rate,
        rate * PHASES["sampling"](one),
        _total_memory(runs),
        ", ".join(f"{rank.private:.0f}" for done in runs for rank in done.sampling_memory),
    ]


def _total_memory(runs: list[Run]) -> float:
    return sum(rank.proportional for done in runs for rank in done.sampling_memory)


def _amdahl(time: Callable[[Run], float], one: Run, two: Run, apart: list[Run]) -> list[object]:
    """Solve T₂ / T₁ = s + k (1 − s) / 2 for the serial share s, which limits speed-up to 1 / s.

    Two busy cores are each k times slower than one, as the runs side by side show. So s is a
    difference of timings, and no better than their repeatability.
    """
    half_k = mean(map(time, apart)) / time(one) / 2
    share = (time(two) / time(one) - half_k) / (1 - half_k)
    return [f"{share:.1%}", 1 / share if share > 0 else "beyond what two ranks show"]
