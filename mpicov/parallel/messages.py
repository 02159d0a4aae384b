"""Small tools over a communicator: waiting without spinning, and large arrays in pieces."""

import math
import pickle
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Some MPI libraries refuse 2³¹ elements in one message. This also bounds the receiving buffers.
CHUNK_BYTES = 2**26

# News passes through a chain of napping ranks, so each nap is paid for several times.
USUAL_NAP, LONGEST_NAP = 0.002, 0.02


def wait_until(ready: Callable[[], object], *, timeout: float = math.inf) -> bool:
    """Poll with naps, since a blocking MPI call spins a core and is deaf to signals."""
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(nap(waited))
    return True


def nap(waited: float) -> float:
    """Return the seconds between two polls, after so many of waiting."""
    return min(waited / 50, max(USUAL_NAP, waited / 1000), LONGEST_NAP)


def meet(comm: "Intracomm") -> None:
    """Wait for every rank, leaving the core free."""
    wait_until(comm.Ibarrier().Test)


def take_apart(value: Any) -> tuple[bytes, list[np.ndarray]]:
    """Return a value's small structure, and a view of the bytes of each array that it holds."""
    buffers: list[pickle.PickleBuffer] = []
    structure = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return structure, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]


def n_bytes(value: Any) -> int:
    """Return the size of a value as a message."""
    structure, arrays = take_apart(value)
    return len(structure) + sum(map(len, arrays))


def broadcast(comm: "Intracomm", value: Any) -> Any:
    """Return the root's value on every rank, however large its arrays are."""
    structure, arrays = take_apart(None if comm.rank else value)
    structure, sizes = comm.bcast((structure, list(map(len, arrays))))
    arrays = arrays or [np.empty(size, np.uint8) for size in sizes]
    for array in arrays:
        for chunk in chunks(array):
            comm.Bcast(chunk)
    return pickle.loads(structure, buffers=arrays) if comm.rank else value


def chunks(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield consecutive views of a flat array, each small enough for one message."""
    step = CHUNK_BYTES // array.itemsize
    return (array[start : start + step] for start in range(0, len(array), step))
