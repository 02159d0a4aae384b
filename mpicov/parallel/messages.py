"""Small tools over a communicator: waiting without spinning, and large arrays in pieces."""

import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Some MPI libraries refuse 2³¹ elements in one message. This also bounds the receiving buffers.
CHUNK_BYTES = 2**26

LONGEST_NAP = 0.02


def wait_until(ready: Callable[[], object], *, timeout: float = math.inf) -> bool:
    """Poll with naps, since a blocking MPI call spins a core and is deaf to signals."""
    start = time.monotonic()
    while not ready():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(min(waited / 50, LONGEST_NAP))
    return True


def meet(comm: "Intracomm") -> None:
    """Wait for every rank, leaving the core free."""
    wait_until(comm.Ibarrier().Test)


def chunks(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield consecutive views of a flat array, each small enough for one message."""
    step = CHUNK_BYTES // array.itemsize
    return (array[start : start + step] for start in range(0, len(array), step))
