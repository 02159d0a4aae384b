"""Rounds of batches on every rank, and the reduction of their partial sums.

The root gives the orders and works like any other rank. The others obey until they are dismissed.
"""

import math
import os
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.parallel import signals
from mpicov.parallel.messages import chunks, wait_until
from mpicov.parallel.schedule import SURPLUS, deal
from mpicov.parallel.tally import Tally
from mpicov.parallel.team import Team
from mpicov.parallel.workers import Addend, add_into


class Work(NamedTuple):
    """An order to run batches, until they or the seconds run out."""

    batches: np.ndarray
    seconds: float


class Relay(NamedTuple):
    """An order to add some ranks' partial sums of a sample to one's own, and pass the total on."""

    sample: int
    sources: list[int]
    destination: int | None


class RoundReport(NamedTuple):
    """What a rank did in one round."""

    done: int
    busy_seconds: float
    cpu_seconds: float  # since the last report
    signalled: bool
    failure: InputError | None


def most_samples_held(n_samples: int, n_ranks: int) -> int:
    """Return how many partial sums a rank may keep before they are collected."""
    return min(n_samples, 2 * math.ceil(n_samples / n_ranks) + 2)


def plan_relays(held: Sequence[set[int]]) -> list[list[Relay]]:
    """Return each rank's part in adding up the samples that the ranks other than the root hold.

    A sample goes up a binary tree of its holders, so the root receives it once. Every rank takes
    the samples in the same order, which rules out deadlock.
    """
    holders: dict[int, list[int]] = {}
    for rank, samples in enumerate(held[1:], start=1):
        for sample in samples:
            holders.setdefault(sample, [0]).append(rank)
    relays: list[list[Relay]] = [[] for _ in held]
    for sample, tree in sorted(holders.items()):
        relays[0].append(Relay(sample, [tree[1]], None))
        for place, rank in enumerate(tree[1:], start=1):
            relays[rank].append(Relay(sample, tree[2 * place : 2 * place + 2], tree[place // 2]))
    return relays


class Accumulator:
    """One rank's batches and partial sums. The root adds straight into the tally's sums."""

    def __init__(self, team: Team, batch: Callable[[int], Addend], tally: Tally | None) -> None:
        """Call this on every rank, with the tally on the root."""
        self.team, self.batch = team, batch
        self.n_samples, self.flat_size = team.broadcast(tally.sums.shape if tally else None)
        self.sums = dict(enumerate(tally.sums)) if tally else {}
        self.cpu_clock = time.process_time()
        self.launcher = os.getppid()

    def is_orphan(self) -> bool:
        """Whether the launcher has died, which would leave its ranks running unseen."""
        return self.team.size > 1 and os.getppid() != self.launcher

    def should_stop(self) -> bool:
        return signals.received() or self.is_orphan()

    def serve(self) -> None:
        order: Work | list[Relay] | None
        while (order := self.team.scatter()) is not None:
            self.obey(order)

    def obey(self, order: Work | list[Relay]) -> list[RoundReport]:
        if isinstance(order, Work):
            return self.team.gather(self._work(order))
        for relay in order:
            self._relay(relay)
        return []

    def _work(self, order: Work) -> RoundReport:
        start, done, failure = time.monotonic(), 0, None
        try:
            for index in order.batches.tolist():
                if self.should_stop() or (done and time.monotonic() - start >= order.seconds):
                    break
                self._add(index)
                done += 1
        except InputError as error:
            failure = error
        before, self.cpu_clock = self.cpu_clock, time.process_time()
        busy, cpu = time.monotonic() - start, self.cpu_clock - before
        return RoundReport(done, busy, cpu, self.should_stop(), failure)

    def _add(self, index: int) -> None:
        addend, sample = self.batch(index), index % self.n_samples
        if not np.isfinite(np.sum(addend[1] if isinstance(addend, tuple) else addend)):
            raise FloatingPointError(f"batch {index} is not finite")
        if sample not in self.sums:
            self.sums[sample] = np.zeros(self.flat_size)
        add_into(self.sums[sample], addend)

    def _relay(self, relay: Relay) -> None:
        comm = self.team.comm
        for chunk in chunks(self.sums[relay.sample]):
            for source in relay.sources:
                incoming = np.empty_like(chunk)
                wait_until(lambda: comm.Iprobe(source))  # noqa: B023
                comm.Recv(incoming, source)
                chunk += incoming
            if relay.destination is not None:
                # Synchronous, or the root would have to buffer every rank's message at once.
                comm.Ssend(chunk, relay.destination)
        if relay.destination is not None:
            del self.sums[relay.sample]


class Dispatcher:
    """The root's view of the ranks: how fast each is, and which samples each holds."""

    def __init__(self, accumulator: Accumulator, tally: Tally) -> None:
        self.accumulator, self.team, self.tally = accumulator, accumulator.team, tally
        self.size = self.team.size
        self.held: list[set[int]] = [set() for _ in range(self.size)]
        self.recent = np.zeros((self.size, 2))  # batches and busy seconds, the older ones fading
        self.signalled = False

    def speeds(self) -> np.ndarray:
        """Return each rank's batches a second: the mean if it has run none, 0 if nobody has."""
        batches, seconds = np.where(self.recent[:, :1] > 0, self.recent, self.recent.sum(axis=0)).T
        return batches / np.maximum(seconds, 1e-9)

    def run_round(self, seconds: float, *, below: float) -> None:
        """Work for about this long on the first batches that are not done."""
        speeds = self.speeds()
        count = int(SURPLUS * speeds.sum() * seconds) + self.size
        shares = speeds if speeds.any() else np.ones(self.size)
        hands = deal(self.tally.pending(count, below=below), shares, self.tally.n_samples)
        reports = self._order([Work(hand, seconds) for hand in hands])

        done = [hand[: report.done] for hand, report in zip(hands, reports, strict=True)]
        self.tally.mark_done(np.concatenate(done))
        for rank, report in enumerate(reports):
            if report.failure:
                raise report.failure
            self.tally.cpu_seconds += report.cpu_seconds
            self.signalled |= report.signalled
            self.held[rank].update((done[rank] % self.tally.n_samples).tolist())
            if report.done:
                self.recent[rank] = self.recent[rank] / 2 + (report.done, report.busy_seconds)
        allowed = most_samples_held(self.tally.n_samples, self.size)
        if any(len(samples) > allowed for samples in self.held[1:]):
            self.collect()

    def collect(self) -> None:
        """Bring every partial sum into the tally."""
        if any(self.held[1:]):
            self._order(plan_relays(self.held))
        self.held = [set() for _ in range(self.size)]

    def dismiss(self) -> None:
        self.team.scatter([None] * self.size)

    def _order(self, orders: Sequence[Work] | Sequence[list[Relay]]) -> list[RoundReport]:
        return self.accumulator.obey(self.team.scatter(orders))  # type: ignore[arg-type]
