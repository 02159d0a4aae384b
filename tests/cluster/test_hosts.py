"""Jobs on two hosts, which talk over TCP in network namespaces of their own."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import mpicov
from tests.cluster.tools import require
from tests.jobs import THREE_POINT, edit, measured_job
from tests.launching import descendants, finish, is_running, rank_processes, run, started, wait_for
from tests.parallel import jobs

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")


def on_two_hosts(ranks_a_host, job):
    require("unshare", "ip")
    script = Path(__file__).with_name("two_hosts.sh")
    return [script, ranks_a_host, sys.executable, "-m", "mpicov", "run", job]


def assert_same_job(found, wanted):
    np.testing.assert_array_equal(found.batches, wanted.batches)
    vectors = found.measured["vector"], wanted.measured["vector"]
    for first, second in (found.sums, wanted.sums), vectors:
        np.testing.assert_allclose(first, second, rtol=0, atol=1e-10 * abs(second).max())


@pytest.mark.parametrize("ranks_a_host", [1, 16])
def test_a_joint_job_from_catalogues_equals_that_of_one_rank(tmp_path, ranks_a_host):
    keys = ("samples = 4\n", ""), ("batches = 7", "batches = 50")
    alone = mpicov.run(measured_job(tmp_path / "alone", *keys))
    status, output = run(on_two_hosts(ranks_a_host, measured_job(tmp_path, *keys)))
    assert status == 0 and f"{2 * ranks_a_host} ranks on 2 nodes" in output, output
    assert_same_job(mpicov.load(tmp_path / "cov.h5"), alone)


def test_signals_while_counting_and_sampling_lose_nothing_on_other_ranks(tmp_path):
    keys = (THREE_POINT, "checkpoint_seconds = 1e-3\n"), ("batches = 7", jobs.ENDLESS)
    job = measured_job(tmp_path, *keys, galaxies=14_000)
    for ranks_a_host, file, saved in (
        (2, "counting-*", "count so far"),
        (1, "cov.h5", "batches are"),
    ):
        with started(on_two_hosts(ranks_a_host, job)) as launcher:
            wait_for(lambda file=file: list(tmp_path.glob(file)), launcher)
            os.kill(rank_processes(launcher)[ranks_a_host], signal.SIGUSR1)  # on the second host
            status, output = finish(launcher)
        assert status == 75 and saved in output, output
    assert "resuming" in output

    stop = jobs.ENDLESS, f"batches = {mpicov.load(tmp_path / 'cov.h5').next_batch + 3}"
    edit(job, stop)
    status, output = run(jobs.command(3, job))
    assert status == 0, output
    unbroken = mpicov.run(measured_job(tmp_path / "alone", *keys, stop, galaxies=14_000))
    assert_same_job(mpicov.load(tmp_path / "cov.h5"), unbroken)


@pytest.mark.parametrize("first_rank", [0, 2])
def test_a_host_that_dies_ends_the_job_and_leaves_its_checkpoint(tmp_path, first_rank):
    with started(on_two_hosts(2, jobs.write_job(tmp_path, jobs.ENDLESS))) as launcher:
        saved = wait_for(lambda: jobs.saved_batches(tmp_path), launcher)
        ranks, processes = rank_processes(launcher), descendants(launcher.pid)
        host = Path(f"/proc/{ranks[first_rank]}/ns/uts").readlink()
        doomed = [pid for pid in processes if Path(f"/proc/{pid}/ns/uts").readlink() == host]
        for number in signal.SIGSTOP, signal.SIGKILL:  # so that none outlives another
            for pid in doomed:
                os.kill(pid, number)
        assert len(doomed) == 3 and finish(launcher)[0] != 0
        wait_for(lambda: not any(map(is_running, ranks.values())))
    assert jobs.saved_batches(tmp_path) >= saved
    batches = mpicov.load(tmp_path / "cov.h5").next_batch + 3
    resumed = jobs.complete(1, tmp_path, batches)
    jobs.assert_same_samples(resumed, jobs.complete(1, tmp_path / "unbroken", batches))
