"""Starting real MPI jobs, with shared memory as their only transport."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]
BIN = Path(sys.executable).parent

# Only a hung job takes this long.
PATIENCE = 600


def launcher():
    """Return the words that start MPI's launcher. MPICOV_TEST_MPIEXEC names another MPI's."""
    if chosen := os.environ.get("MPICOV_TEST_MPIEXEC"):
        return shlex.split(chosen)
    folders = os.pathsep.join([str(BIN), *os.get_exec_path()])
    # gforker, unlike the usual launchers, listens on no network port.
    if found := shutil.which("mpiexec.gforker", path=folders):
        return [found]
    raise FileNotFoundError(
        "mpiexec.gforker is missing: install the `mpich` extra, or set MPICOV_TEST_MPIEXEC"
    )


def mpiexec(n_ranks):
    """Return the words that go before a command, to run it on this many ranks."""
    return [*launcher(), "-n", str(n_ranks)]


@contextmanager
def started(command, *, cwd=REPOSITORY, **variables):
    """Yield a running command, and leave none of it behind. A variable of None is unset."""
    environment = {name: str(v) for name, v in (os.environ | variables).items() if v is not None}
    with subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=environment,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for pid in [*descendants(process.pid), process.pid]:
                    with suppress(ProcessLookupError):
                        os.kill(pid, 9)


def finish(process):
    """Return the exit status and the output. The output ends only when every rank has gone."""
    output, _ = process.communicate(timeout=PATIENCE)
    return process.returncode, output


def run(command, **options):
    with started(command, **options) as process:
        return finish(process)


def descendants(pid):
    listing = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout
    children = [int(child) for child in listing.split()]
    return children + [lower for child in children for lower in descendants(child)]


def rank_processes(launcher):
    """Return the process id of each rank that has started."""
    found = {}
    for pid in descendants(launcher.pid):
        for entry in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
            if entry.startswith((b"PMI_RANK=", b"OMPI_COMM_WORLD_RANK=")):
                found.setdefault(int(entry.partition(b"=")[2]), pid)
    return found


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def wait_for(condition, process=None, *, nap=0.02):
    """Return the condition's first true value, which must come while the process lives."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert process is None or process.poll() is None, finish(process)
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(nap)
    return value
