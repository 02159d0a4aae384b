import os
import resource
import signal

import mpicov
from mpicov.parallel.startup import THREAD_VARIABLES
from tests.launching import finish, rank_processes, started, wait_for
from tests.parallel import jobs


def test_an_interrupted_run_resumed_on_other_ranks_equals_the_unbroken_one(tmp_path):
    broken = tmp_path / "broken"
    job = jobs.write_job(broken, jobs.ENDLESS)
    with started(jobs.command(2, job), **dict.fromkeys(THREAD_VARIABLES, 2)) as launcher:
        wait_for(lambda: jobs.saved_batches(broken), launcher)
        os.kill(rank_processes(launcher)[1], signal.SIGTERM)
        status, output = finish(launcher)
    assert status == 75 and "Traceback" not in output

    batches = mpicov.load(broken / "cov.h5").next_batch + 7
    resumed = jobs.complete(3, broken, batches, **dict.fromkeys(THREAD_VARIABLES))
    assert resumed.batches.sum() == batches
    jobs.assert_same_samples(resumed, jobs.complete(1, tmp_path / "unbroken", batches))


def test_a_write_that_fails_ends_the_job_and_leaves_the_checkpoint_whole(tmp_path):
    with started(jobs.command(2, jobs.write_job(tmp_path, jobs.ENDLESS))) as launcher:
        saved = wait_for(lambda: jobs.saved_batches(tmp_path), launcher)
        resource.prlimit(rank_processes(launcher)[0], resource.RLIMIT_FSIZE, (4096, 4096))
        status, output = finish(launcher)
    assert status == 1 and output.count("cov.h5: cannot write") == 1 and "Traceback" not in output
    assert jobs.saved_batches(tmp_path) >= saved
    assert not list(tmp_path.glob(".*"))
