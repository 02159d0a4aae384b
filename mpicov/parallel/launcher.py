"""Starting MPI, and refusing a launcher that belongs to another MPI library."""

import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from mpicov.errors import InputError
from mpicov.parallel import signals

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Each launcher's count of the processes that it started, and this one's place among them.
LAUNCHERS = {
    "PMI_SIZE": "PMI_RANK",
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PALS_LOCAL_SIZE": "PALS_RANKID",  # Cray's tells only how many are on this node, if that
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}

# Set to 1, this makes a process work alone and without MPI, whatever launched it.
NO_MPI = "MPICOV_NO_MPI"

# A launcher kills every process when one fails, so the first gets a head start to tell the user.
HEAD_START_SECONDS = 3.0


def launched_as() -> tuple[int, int]:
    """Return this process's rank and the least number of processes, by the launcher's word."""
    rank, size = _told()
    return rank, max(size, rank + 1)


def _told() -> tuple[int, int]:
    for names in () if _works_alone() else LAUNCHERS.items():
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdigit() or (names[1] == "PALS_RANKID" and rank.isdigit()):
            return int(rank or 0), int(size or 1)
    return 0, 1


def world_communicator() -> "Intracomm | None":
    """Return all the launched ranks, or None for a single process with no MPI library."""
    if _works_alone():
        return None
    _, launched = launched_as()
    try:
        mpi = _load_without_starting()
    except (ImportError, RuntimeError):
        if launched == 1:
            return None
        _refuse(
            f"{launched} processes were launched, but mpi4py finds no MPI library; load your "
            "cluster's MPI module, or install mpicov's `mpich` extra. If this process is meant to "
            f"work alone, set {NO_MPI}=1"
        )
    library = mpi.get_vendor()[0]
    mismatch = (
        f"the launcher does not match mpi4py's library, {library}. Use that library's mpiexec, or "
        "srun with --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI); on a Cray, build mpi4py for its "
        f"MPICH. If this process is meant to work alone, set {NO_MPI}=1"
    )
    if not mpi.Is_initialized():
        if library == "MPICH" and "OMPI_COMM_WORLD_SIZE" in os.environ:
            _refuse(f"Open MPI started this job: {mismatch}")  # MPICH would crash on starting.
        # Corrfunc's own handler would take a signal on one of MPI's threads, and fail the count.
        with signals.blocked():
            mpi.Init_thread()
        _unlink_mpich_segment(mpi.COMM_WORLD)
    if mpi.COMM_WORLD.size == 1 < launched:
        _refuse(f"{launched} processes were launched, but each is alone: {mismatch}")
    return mpi.COMM_WORLD


def _works_alone() -> bool:
    return os.environ.get(NO_MPI, "") not in ("", "0") or _typed_in_a_slurm_shell()


def _typed_in_a_slurm_shell() -> bool:
    """Whether this is a command of `srun --pty bash`, whose other tasks will never run it.

    The shell is then Slurm's task, and gives each command a process group of its own.
    """
    shell = os.getppid()
    is_task = "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_TASK_PID") == str(shell)
    return is_task and os.getpgid(shell) != os.getpgrp()


def _load_without_starting() -> Any:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI


def _unlink_mpich_segment(comm: "Intracomm") -> None:
    """Remove the name of this job's MPICH segment, once every rank has mapped it.

    MPICH 5.0 leaves it behind if the job is killed, and a later job with the same id then fails.
    """
    comm.Barrier()
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        for name in re.findall(r" (/dev/shm/mpich_shm_\w+)$", mapped, re.MULTILINE):
            Path(name).unlink()


def _refuse(message: str) -> NoReturn:
    rank, size = _told()
    if rank == size == 1:  # The first process was told of no others, and sees nothing wrong.
        print(f"mpicov: error: {message}", file=sys.stderr, flush=True)
    elif rank:
        time.sleep(HEAD_START_SECONDS)
    raise InputError(message)
