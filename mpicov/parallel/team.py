"""The ranks of a job, and what they do together. Every method is called on every rank."""

import socket
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from threadpoolctl import threadpool_limits

from mpicov.errors import InputError
from mpicov.parallel import cores, dealing, signals
from mpicov.parallel.failure import watched
from mpicov.parallel.launcher import world_communicator
from mpicov.parallel.messages import broadcast, meet
from mpicov.parallel.timeline import Recorder

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Win

T = TypeVar("T")
U = TypeVar("U")


class Team:
    """The ranks of an mpi4py communicator, or with None this process alone, without MPI."""

    def __init__(self, comm: "Intracomm | None" = None) -> None:
        self.comm: Any = comm
        self.rank, self.size = (0, 1) if comm is None else (comm.rank, comm.size)
        self.is_root = self.rank == 0
        self._windows: list[Win] = []

    @classmethod
    def world(cls) -> "Team":
        """Return all the ranks that were launched, unless the launcher is another MPI's."""
        return cls(world_communicator())

    @cached_property
    def node(self) -> "Team":
        """The ranks that share memory with this one."""
        if self.size == 1:
            return Team()
        from mpi4py import MPI

        meet(self.comm)
        return Team(self.comm.Split_type(MPI.COMM_TYPE_SHARED, self.rank))

    @cached_property
    def _cores(self) -> cores.Cores:
        host = socket.gethostname()
        near = [own for name, own in self.gather((host, cores.own_cores())) if name == host]
        return cores.Cores(len(near), frozenset().union(*near))

    @contextmanager
    def private(self) -> Iterator["Team"]:
        """Yield the same ranks on a new communicator, apart from the caller's messages."""
        self.wait()
        private = Team(self.comm.Dup() if self.size > 1 else None)
        yield private
        if self.size > 1:
            private.comm.Free()

    @contextmanager
    def split(self, n_groups: int) -> Iterator[tuple[int, "Team"]]:
        """Divide the ranks evenly into groups of neighbours. Yield this one's number and team."""
        self.wait()
        number = self.rank * n_groups // self.size
        group = Team(self.comm.Split(number, self.rank) if self.size > 1 else None)
        yield number, group
        group.release()
        if self.size > 1:
            group.comm.Free()

    def wait(self) -> None:
        """Wait for every rank, leaving the core free."""
        if self.size > 1:
            meet(self.comm)

    def broadcast(self, value: T | None) -> T:
        """Return the root's value. That of the other ranks is not read, and may be None."""
        with Recorder("broadcast") as recorder:
            self.wait()
            return cast(T, broadcast(self.comm, value) if self.size > 1 else recorder.send(value))

    def scatter(self, values: Sequence[T] = ()) -> T:
        """Return this rank's element of the root's values."""
        self.wait()
        return self.comm.scatter(values) if self.size > 1 else values[0]

    def gather(self, value: T) -> list[T]:
        """Return every rank's small value on the root, and an empty list elsewhere."""
        self.wait()
        return (self.comm.gather(value) or []) if self.size > 1 else [value]

    def any(self, flag: bool) -> bool:
        """Return whether the flag is set on some rank."""
        return self.broadcast(any(self.gather(flag)))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Let each rank do work of its own, and then raise the first InputError on all of them.

        The block may not call this team's other methods.
        """
        failure = None
        try:
            yield
        except InputError as error:
            failure = error
        messages = self.gather(str(failure) if failure else None)
        if message := self.broadcast(next(filter(None, messages), "")):
            raise failure if failure and str(failure) == message else InputError(message)

    def on_root(self, function: Callable[[], T]) -> T | None:
        """Call the function on the root alone. Its InputError is raised on every rank.

        Meanwhile the root may use the cores of its node's other ranks.
        """
        with cores.lent(self._cores), self.together():
            value = function() if self.is_root else None
        return value

    def share(self, value: T | None) -> T:
        """Return the root's value with one copy of its arrays on each node.

        Read-only arrays stay so, and the others must not be written either. The root should drop
        its own value.
        """
        if self.size == 1:
            with Recorder("share") as recorder:
                return cast(T, recorder.send(value))
        from mpicov.parallel.sharing import share

        with cores.lent(self._cores):
            shared, window = share(value if self.is_root else None, self.comm, self.node.comm)
        self._windows += [] if window is None else [window]
        return shared

    def release(self) -> None:
        """Free the shared memory. Nothing that `share` returned may be touched afterwards."""
        self.wait()
        while self._windows:
            self._windows.pop().Free()
        if (node := vars(self).pop("node", None)) and node.comm is not None:
            node.comm.Free()

    def spread(self, task: Callable[[int], T], n: int, combine: Callable[[Iterable[T]], U]) -> U:
        """Return combine(task(0), ..., task(n − 1)) on every rank.

        Ranks take the tasks in order as they fall free. The root combines, a result at a time.
        """
        with threadpool_limits(1):
            if self.size == 1:
                with Recorder("spread") as recorder:
                    return recorder.send(combine(map(recorder.timed(task), range(n))))
            outcome = None
            with self.private() as private:
                if self.is_root:
                    dealer = dealing.Dealer(private.comm, partial(_attempt, task), n)
                    outcome = _attempt(lambda: combine(map(_unwrap, dealer)))
                    dealer.dismiss()
                else:
                    dealing.serve(private.comm, partial(_attempt, task))
            return _unwrap(self.broadcast(outcome))

    @contextmanager
    def guard(self) -> Iterator[None]:
        """End the whole job if one rank fails or is interrupted, rather than hang the others.

        An InputError that every rank has passes through, as does everything in a team of one.
        Outside counting and sampling there is nothing to save, so a signal is a KeyboardInterrupt.
        """
        watch = watched(self.comm) if self.size > 1 else nullcontext()
        with signals.caught(urgent=False), watch, signals.caught(urgent=True):
            yield


@dataclass(frozen=True)
class OnRoot(Generic[T]):
    """A value that only the root has. Every rank makes the same calls, and gets any InputError."""

    team: Team
    value: T | None

    def do(self, action: Callable[[T], U]) -> "OnRoot[U]":
        """Have the root act on the value, and keep the outcome."""
        return OnRoot(self.team, self.team.on_root(lambda: action(cast(T, self.value))))

    def ask(self, question: Callable[[T], U]) -> U:
        """Return the root's answer on every rank."""
        return self.team.broadcast(self.do(question).value)


def _attempt(function: Callable[..., T], *arguments: object) -> T | InputError:
    try:
        return function(*arguments)
    except InputError as error:
        return error


def _unwrap(outcome: Any) -> Any:
    if isinstance(outcome, InputError):
        raise outcome
    return outcome
