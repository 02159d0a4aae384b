import os
import random
import shlex
import signal
import time

import mpicov
from tests.cluster.tools import MPICH
from tests.launching import finish, rank_processes, started, wait_for
from tests.parallel import jobs


def kill_during_a_write(root, folder, launcher):
    """Freeze the root first, to be sure that the new file is still unfinished."""
    leftovers = set(folder.glob(".*.partial"))
    while True:
        (partial,) = wait_for(lambda: set(folder.glob(".*.partial")) - leftovers, launcher, nap=0)
        os.kill(root, signal.SIGSTOP)
        time.sleep(0.05)
        if partial.exists():
            return os.kill(root, signal.SIGKILL)
        os.kill(root, signal.SIGCONT)


def kill_one_rank(folder, moment, rng):
    n_ranks, before = rng.choice([2, 3]), jobs.saved_batches(folder)
    with started(jobs.command(n_ranks, folder / "job.toml")) as launcher:
        wait_for(lambda: len(rank_processes(launcher)) == n_ranks, launcher)
        ranks = rank_processes(launcher)
        if moment != "start":
            wait_for(lambda: jobs.saved_batches(folder) > before, launcher)
        time.sleep(rng.uniform(0, 2 if moment == "start" else 0.5))
        if moment == "write":
            kill_during_a_write(ranks[0], folder, launcher)
        else:
            os.kill(ranks[rng.randrange(n_ranks)], signal.SIGKILL)
        assert finish(launcher)[0] != 0
    assert jobs.saved_batches(folder) >= before


def test_a_run_that_is_killed_twenty_times_equals_the_unbroken_one(loopback, tmp_path, monkeypatch):
    # The usual launcher, since gforker reports success when a rank is killed.
    monkeypatch.setenv("MPICOV_TEST_MPIEXEC", shlex.join([*loopback, MPICH["MPIEXEC"]]))
    folder, rng = tmp_path / "killed", random.Random(1)
    jobs.write_job(folder, jobs.ENDLESS)
    for moment in rng.sample(["start"] * 4 + ["sampling"] * 10 + ["write"] * 6, k=20):
        kill_one_rank(folder, moment, rng)

    batches = mpicov.load(folder / "cov.h5").next_batch + 5
    survivor = jobs.complete(2, folder, batches)
    jobs.assert_same_samples(survivor, jobs.complete(1, tmp_path / "unbroken", batches))
    assert not list(folder.glob(".*"))
