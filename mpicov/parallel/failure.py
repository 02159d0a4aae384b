"""Ending the whole job when a rank cannot go on, since the others would wait for it for ever."""

import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn

from mpicov.errors import InputError
from mpicov.parallel.messages import wait_until
from mpicov.parallel.signals import EXIT_INTERRUPTED, Interrupted

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# How long a rank that is leaving waits to learn whether all the others are too.
AGREEMENT_SECONDS = 5.0


@contextmanager
def watched(comm: "Intracomm") -> Iterator[None]:
    """Abort on an exception, unless it is an InputError, a signal or an exit on every rank."""
    witnesses = comm.Dup()
    try:
        yield
    except InputError as error:
        if not _all_are_leaving(witnesses):
            _abort(comm, f"failed: {error}")
        witnesses.Free()
        raise
    except SystemExit as error:
        if not _all_are_leaving(witnesses):
            _abort(comm, f"exited alone, with status {error.code}")
        raise
    except Interrupted:
        witnesses.Free()
        raise
    except KeyboardInterrupt:
        if not _all_are_leaving(witnesses):
            _abort(comm, "was interrupted, with no new samples to save", status=EXIT_INTERRUPTED)
        _leave_together(witnesses)
    except MemoryError as error:
        _abort(comm, f"failed: {out_of_memory(error)}")
    except Exception as error:
        _abort(comm, f"failed: {type(error).__name__}: {error}", details=traceback.format_exc())
    witnesses.Free()


def out_of_memory(error: MemoryError) -> str:
    advice = "use fewer randoms, bins or ranks a node, or raise `ulimit -v` or the job's memory"
    return f"out of memory ({str(error) or 'no size is known'}); {advice}"


def _all_are_leaving(witnesses: "Intracomm") -> bool:
    return wait_until(witnesses.Ibarrier().Test, timeout=AGREEMENT_SECONDS)


def _leave_together(witnesses: "Intracomm") -> NoReturn:
    """Exit with the status that asks for a requeue, which srun would not pass on from an abort."""
    from mpi4py import MPI

    if witnesses.rank == 0:
        _tell("mpicov: interrupted, with no new samples to save")
    signal.alarm(int(AGREEMENT_SECONDS) + 1)  # Messages that were cut short could stall MPI.
    MPI.Finalize()
    os._exit(EXIT_INTERRUPTED)


def _abort(comm: "Intracomm", what: str, *, status: int = 1, details: str = "") -> NoReturn:
    _tell(f"{details}mpicov: rank {comm.rank} of {comm.size} on {socket.gethostname()} {what}")
    time.sleep(0.2)  # Launchers drop the output that they have not yet forwarded.
    comm.Abort(status)
    os._exit(status)


def _tell(message: str) -> None:
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
