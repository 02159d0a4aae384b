"""Requests to stop: a scheduler's warning (SIGUSR1), SIGTERM and Ctrl-C."""

import atexit
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

# EX_TEMPFAIL of sysexits.h: running the same command again carries on.
EXIT_INTERRUPTED = 75


class Interrupted(KeyboardInterrupt):
    """A signal has stopped the work, and what was done is saved. Every rank raises this at once."""


@dataclass
class _Listener:
    received: bool = False
    urgent: bool = False

    def __call__(self, *_: object) -> None:
        self.received = True
        if self.urgent:
            raise KeyboardInterrupt


_listener = _Listener()


def received() -> bool:
    """Return whether this process has been asked to stop."""
    return _listener.received


def hold() -> None:
    """From now on note the signals, for `caught` to act on, instead of dying of them."""
    _install(_listener)
    # Python drops its handlers before MPI shuts down, when a signal would fail a finished job.
    atexit.register(_install, signal.SIG_IGN)


def _install(handler: Callable[..., None] | signal.Handlers) -> None:
    for number in SIGNALS:
        signal.signal(number, handler)


@contextmanager
def blocked() -> Iterator[None]:
    """Put off the signals until the block ends. Threads that start in it never take one."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def caught(*, urgent: bool) -> Iterator[None]:
    """Note the signals within the block. If `urgent`, they also raise KeyboardInterrupt."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    was_urgent, _listener.urgent = _listener.urgent, urgent
    try:
        _install(_listener)
        if urgent and received():
            raise KeyboardInterrupt
        yield
    except SystemError as error:  # what numba makes of an exception as a compiled loop returns
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt | MemoryError):
            raise cause from None
        raise
    finally:
        # Launchers often deliver a signal twice. The first has been dealt with.
        _listener.urgent = was_urgent and not received()
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if _listener not in handlers.values():
            _listener.received = False
