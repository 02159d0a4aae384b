"""Short tasks of unequal length, each dealt to a rank that is free, and gathered in order."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import TYPE_CHECKING, Any

from mpicov.parallel.messages import wait_until

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# On fewer ranks the root works too, and the others hold several tasks while it is busy.
RANKS_FOR_A_DEALER, MOST_HELD = 8, 8
# The most results, for each rank, that may wait on the root for an earlier one.
RESULTS_AHEAD = 16


def serve(comm: "Intracomm", task: Callable[[int], Any]) -> None:
    """Run the tasks that the root's `Dealer` sends, until it has no more."""
    sending: list[Any] = []
    while wait_until(lambda: comm.iprobe(source=0)) and (index := comm.recv(source=0)) is not None:
        sending = [request for request in sending if not request.Test()]
        sending.append(comm.isend((index, task(index)), dest=0))
    for request in sending:
        request.Wait()


class Dealer:
    """The root's side. Iterating gives task(0), ..., task(n − 1)."""

    def __init__(self, comm: "Intracomm", task: Callable[[int], Any], n: int) -> None:
        self.comm, self.task, self.n = comm, task, n
        self.works = comm.size < RANKS_FOR_A_DEALER
        self.free = list(range(1, comm.size))
        self.held = [0] * comm.size  # how many tasks each rank has
        self.dealt = self.limit = 0
        self.arriving: list[Any] = []
        self.results: dict[int, Any] = {}

    def __iter__(self) -> Iterator[Any]:
        for index in range(self.n):
            self.limit = min(self.n, index + RESULTS_AHEAD * self.comm.size)
            wait_until(lambda: self._advance(index))  # noqa: B023
            yield self.results.pop(index)

    def dismiss(self) -> None:
        """Hear out the ranks that still have tasks, and let all go."""
        wait_until(self._receive)
        for rank in range(1, self.comm.size):
            self.comm.send(None, dest=rank)

    def _advance(self, wanted: int) -> bool:
        """Deal and work until the wanted result is here, or only waiting is left."""
        while True:
            self._receive()
            while self.free and self.dealt < self.limit:
                self._deal(self.free.pop(0))
            if wanted in self.results or not self.works or self.dealt == self.limit:
                return wanted in self.results
            own, self.dealt = self.dealt, self.dealt + 1
            for held, rank in product(range(1, MOST_HELD), range(1, self.comm.size)):
                # Near the end they hold fewer, so that all finish together.
                limit = min(self.limit, self.n - held * self.comm.size)
                if self.held[rank] == held and self.dealt < limit:
                    self._deal(rank)
            self.results[own] = self.task(own)

    def _deal(self, rank: int) -> None:
        self.comm.send(self.dealt, dest=rank)
        self.held[rank] += 1
        self.dealt += 1

    def _receive(self) -> bool:
        """Take in what has been sent, with no wait for a busy sender. Say if nothing is owed."""
        from mpi4py import MPI

        status = MPI.Status()
        while message := self.comm.improbe(status=status):
            self.arriving.append(message.irecv())
            self.held[status.source] -= 1
            if not self.held[status.source]:
                self.free.append(status.source)
        self.results.update(filter(None, [request.test()[1] for request in self.arriving]))
        self.arriving = list(filter(None, self.arriving))  # a finished request is null
        return not (any(self.held) or self.arriving)
