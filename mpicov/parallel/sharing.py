"""One copy of large arrays for each node, in MPI shared memory."""

import pickle
import shutil
import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mpicov.errors import InputError
from mpicov.parallel.messages import chunks, meet, take_apart
from mpicov.parallel.moving import move

ALIGNMENT = 64

# Where MPI libraries on Linux keep shared windows. Writing past its size is a bus error.
SHARED_MEMORY = Path("/dev/shm")


def share(value: Any, comm: MPI.Intracomm, node: MPI.Intracomm) -> tuple[Any, MPI.Win | None]:
    """Return the root's value with its arrays once on each node, and the window to free, if any."""
    structure, arrays = take_apart(value)
    meet(comm)
    structure, sizes = comm.bcast((structure, list(map(len, arrays))))
    starts = np.cumsum([0, *(size + -size % ALIGNMENT for size in sizes)]).tolist()

    _check_room(starts[-1], comm, node)
    window, memory = _allocate(starts[-1], comm, node)
    views = [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]
    _synchronise(window, node)
    if comm.rank == 0:
        for view, array in zip(views, arrays, strict=True):
            move(array, view)
    _copy_between_nodes(memory, comm, node)
    _synchronise(window, node)
    return pickle.loads(structure, buffers=views), window


def _check_room(size: int, comm: MPI.Intracomm, node: MPI.Intracomm) -> None:
    problem = ""
    if node.rank == 0 and node.size > 1 and SHARED_MEMORY.is_dir():
        free = shutil.disk_usage(SHARED_MEMORY).free
        if size > free:
            problem = (
                f"the survey needs {size / 1e6:,.0f} MB of shared memory, but {SHARED_MEMORY} on "
                f"{socket.gethostname()} has {free / 1e6:,.0f} MB free; enlarge it, or use fewer "
                "randoms or one rank a node"
            )
    if problem := comm.allreduce(problem, op=MPI.MAX):
        raise InputError(problem)


def _allocate(
    size: int, comm: MPI.Intracomm, node: MPI.Intracomm
) -> tuple[MPI.Win | None, np.ndarray]:
    """Return a window and its bytes, or those of a mapped file where MPI has no shared windows.

    A rank that is alone on its node takes plain memory, so the size of /dev/shm cannot matter.
    """
    window, memory, refusal = None, np.empty(0, np.uint8), ""
    try:
        if node.size == 1:
            memory = np.empty(size + ALIGNMENT, np.uint8)
        else:
            window = _open_window(size + ALIGNMENT if node.rank == 0 else 0, node)
            memory = np.asarray(window.Shared_query(0)[0], np.uint8)
    except MPI.Exception as error:
        refusal = error.Get_error_string().splitlines()[0]
    if refusal := node.allreduce(refusal, op=MPI.MAX):
        if node.allreduce(window is not None, op=MPI.LAND) and window is not None:
            window.Free()
        window, (memory, problem) = None, _map_file(size + ALIGNMENT, node)
        refusal = problem and (
            f"the ranks cannot share memory, by MPI ({refusal}) or by a file ({problem}); with "
            "Open MPI set OMPI_MCA_osc=sm, or else use one rank a node"
        )
    if refusal := comm.allreduce(refusal, op=MPI.MAX):
        raise InputError(refusal)
    start = node.bcast(-memory.ctypes.data % ALIGNMENT)
    return window, memory[start : start + size]


def _open_window(size: int, node: MPI.Intracomm) -> MPI.Win:
    return MPI.Win.Allocate_shared(size, comm=node)


def _map_file(size: int, node: MPI.Intracomm) -> tuple[np.ndarray, str]:
    """Map one file into every rank of a node, or say why not. Its name is removed at once."""
    memory, name, problem = np.empty(0, np.uint8), "", ""
    with ExitStack() as files:
        if node.rank == 0:
            try:
                folder = SHARED_MEMORY if SHARED_MEMORY.is_dir() else None
                file = files.enter_context(tempfile.NamedTemporaryFile(dir=folder))
                file.truncate(size)
                name = file.name
            except OSError as error:
                problem = f"{error.strerror} on {socket.gethostname()}"
        try:
            memory = np.asarray(np.memmap(node.bcast(name), np.uint8, "r+"))
        except OSError as error:
            problem = problem or f"{error.strerror} on {socket.gethostname()}"
        return memory, node.allreduce(problem, op=MPI.MAX)


def _synchronise(window: MPI.Win | None, node: MPI.Intracomm) -> None:
    """Wait until every rank of the node sees what the others have written."""
    meet(node)
    if window is not None:
        window.Fence()


def _copy_between_nodes(memory: np.ndarray, comm: MPI.Intracomm, node: MPI.Intracomm) -> None:
    leaders = comm.Split(0 if node.rank == 0 else MPI.UNDEFINED, comm.rank)
    if node.rank == 0:
        for chunk in chunks(memory):
            leaders.Bcast(chunk)
        leaders.Free()
