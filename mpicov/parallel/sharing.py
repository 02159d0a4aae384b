"""One copy of large arrays for each node, in MPI shared memory."""

import pickle
import shutil
import socket
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mpicov.errors import InputError
from mpicov.parallel.messages import chunks, meet

ALIGNMENT = 64

# Where MPI libraries on Linux keep shared windows. Writing past its size is a bus error.
SHARED_MEMORY = Path("/dev/shm")


def share(value: Any, comm: MPI.Intracomm, node: MPI.Intracomm) -> tuple[Any, MPI.Win]:
    """Return the root's value with its arrays in one window on each node, and that window."""
    # Pickle hands over the arrays' memory apart from the small structure that holds them.
    buffers: list[pickle.PickleBuffer] = []
    structure = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    meet(comm)
    structure, sizes = comm.bcast((structure, [buffer.raw().nbytes for buffer in buffers]))
    starts = np.cumsum([0, *(size + -size % ALIGNMENT for size in sizes)]).tolist()

    _check_room(starts[-1], comm, node)
    window, memory = _allocate(starts[-1], node)
    views = [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]
    window.Fence()
    if comm.rank == 0:
        for view, buffer in zip(views, buffers, strict=True):
            view[:] = np.frombuffer(buffer.raw(), np.uint8)
    _copy_between_nodes(memory, comm, node)
    window.Fence()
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


def _allocate(size: int, node: MPI.Intracomm) -> tuple[MPI.Win, np.ndarray]:
    window = MPI.Win.Allocate_shared(size + ALIGNMENT if node.rank == 0 else 0, comm=node)
    memory = np.asarray(window.Shared_query(0)[0], np.uint8)
    start = node.bcast(-memory.ctypes.data % ALIGNMENT)
    return window, memory[start : start + size]


def _copy_between_nodes(memory: np.ndarray, comm: MPI.Intracomm, node: MPI.Intracomm) -> None:
    leaders = comm.Split(0 if node.rank == 0 else MPI.UNDEFINED, comm.rank)
    if node.rank == 0:
        for chunk in chunks(memory):
            leaders.Bcast(chunk)
        leaders.Free()
    meet(node)
