"""Running the mpicov command, and watching its time and memory."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import mpicov
from mpicov.results.result import Result
from tests.benchmarks.jobs import Job
from tests.benchmarks.memory import Memory, children, read_memory
from tests.launching import mpiexec

WATCH_SECONDS = 1.0
LOCAL_MPI = {"UCX_TLS": "self,sm"}

# The first word of each line of a log, and when it first appeared.
Times = dict[str, float]


@dataclass(frozen=True)
class Run:
    """A finished run. Wall times count from its launch, and CPU time is summed over its ranks.

    `memory` has a reading of every rank for each second, under the time at which it was taken.
    """

    result: Result
    seconds_to_sampling: float
    seconds_to_result: float
    cpu_seconds: float
    memory: dict[float, list[Memory]]

    @property
    def peak_memory(self) -> float:
        """The largest resident size of any rank, in MB."""
        return max(rank.peak for ranks in self.memory.values() for rank in ranks)

    @property
    def sampling_memory(self) -> list[Memory]:
        """Each rank's memory half-way through the sampling."""
        middle = self.seconds_to_sampling + self.result.sampling_seconds / 2
        return self.memory[min(self.memory, key=lambda seconds: abs(seconds - middle))]


def run(
    job_file: Path,
    *,
    ranks: int = 1,
    environment: Mapping[str, str] | None = None,
    checkout: Path | None = None,
) -> Run:
    """Run a job afresh, with this mpicov or another checkout's, and keep its log beside it.

    This mpicov's warnings are repeated, except that a short run is not positive definite yet.
    """
    command = [*launcher(ranks), sys.executable, "-m", "mpicov", "run", job_file, "--overwrite"]
    log, start, memory = job_file.with_suffix(".log"), time.monotonic(), {}
    process = subprocess.Popen(
        [*command, "--progress", "lines"],
        env={**os.environ, **LOCAL_MPI, **(environment or {})},
        cwd=checkout,  # `python -m` looks there first
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    with process, ThreadPoolExecutor(1) as pool:
        reading = pool.submit(_follow, process.stdout, log, start)
        while wait([reading], WATCH_SECONDS).not_done:
            with suppress(OSError, KeyError):
                pids = children(process.pid) if ranks > 1 else [process.pid]
                memory[time.monotonic() - start] = [read_memory(pid) for pid in pids]
        cpu_seconds = wait_for_cpu_seconds(process)
    # mpiexec.gforker can exit with 0 after a rank has died, so the log decides.
    if "wrote" not in (times := reading.result()):
        sys.exit(f"mpicov wrote no result for {job_file}:\n{log.read_text()}")
    for line in log.read_text().splitlines():
        if "warning:" in line and "positive definite" not in line and not checkout:
            print(f"{job_file.name}: {line.partition('mpicov: ')[2]}", file=sys.stderr)
    result = mpicov.load(job_file.with_suffix(".h5"))
    return Run(result, times["set-up"], times["wrote"], cpu_seconds, memory)


def warm_up(work: Path, job: Job) -> Run:
    """Run two batches, so that the job's code is compiled and its files are in memory."""
    return run(job.write(work, "warm_up", seed=1, stop={"batches": 2}))


def wait_for_cpu_seconds(process: subprocess.Popen) -> float:
    """Wait for a process, and return the CPU time of it and its children."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return usage.ru_utime + usage.ru_stime


def launcher(ranks: int) -> list[str]:
    return mpiexec(ranks) if ranks > 1 else []


def _follow(lines: Iterable[str], log: Path, start: float) -> Times:
    times: Times = {}
    with log.open("w", buffering=1) as stream:
        for line in lines:
            seconds = time.monotonic() - start
            times.setdefault(line.partition(" ")[0], seconds)
            stream.write(f"{seconds:7.1f}  {line}")
    return times
