"""A job with trivial batches that goes wrong on request: `python -m tests.parallel.toy FAULT`."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.parallel import failure, signals
from mpicov.parallel.loop import Control, run_batches
from mpicov.parallel.tally import Stop, Tally
from mpicov.parallel.team import Team

SIZE = 5


def terms(index):
    return np.random.default_rng(index).normal(size=SIZE)


def run(team, stop, *, batch=terms, tally=None, n_samples=7, **callbacks):
    """Sample with N_eff equal to the number of batches, unless the callbacks say otherwise."""
    quiet = {
        "noise": lambda tally: (tally.total, tally.total**-0.5),
        "checkpoint": lambda tally: None,
        "report": lambda progress: None,
    }
    tally = tally or Tally.empty(n_samples, SIZE)
    control = Control(tally=tally, stop=stop, **(quiet | callbacks)) if team.is_root else None
    interrupted = run_batches(team, batch, control)
    return team.broadcast(tally), interrupted


def assert_consistent(tally):
    """Each sum holds exactly the batches that the tally says it does."""
    done = np.setdiff1d(np.arange(tally.next_batch), tally.skipped)
    for s in range(tally.n_samples):
        own = done[done % tally.n_samples == s]
        assert tally.batches[s] == len(own)
        np.testing.assert_allclose(tally.sums[s], sum(map(terms, own)), rtol=0, atol=1e-10)


def fail(error):
    raise error


FAULTS = {
    "crash": lambda: fail(MemoryError("no room for the clouds")),
    "refuse": lambda: fail(InputError("randoms.npy: unreadable")),
    "exit": lambda: sys.exit(3),
    "signal": lambda: signal.raise_signal(signal.SIGUSR1),
    "linger": lambda: (os.write(1, b"setting up\n"), time.sleep(1000)),
    "none": lambda: None,
}


def main(fault, stage="set-up"):
    signals.hold()
    team = Team.world()
    failure.AGREEMENT_SECONDS = 2

    def reach(current):
        if current == stage and team.rank == team.size - 1:
            FAULTS[fault]()

    def batch(index):
        reach("sampling")
        time.sleep(0.01)
        return terms(index)

    def save(tally):
        assert_consistent(tally)
        Path(os.environ["TOY_CHECKPOINT"]).write_text(str(tally.total))

    reach("start")
    with team.guard():
        reach("set-up")
        _, interrupted = run(
            team, Stop(), batch=batch, checkpoint=save, report=lambda _: os.write(1, b"sampling\n")
        )
    return signals.EXIT_INTERRUPTED if interrupted else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
