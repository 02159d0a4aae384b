"""launch/slurm.sh on a real Slurm of one node."""

import os
import re
import socket
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

import mpicov
from tests.cluster.tools import require, with_mounts
from tests.launching import REPOSITORY, finish, run, started, wait_for
from tests.parallel import jobs

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
SchedulerParameters=sched_interval=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=ALL Default=YES
"""
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")


class Slurm:
    def __init__(self, loopback, configuration):
        self.prefix = [*loopback, "env", f"SLURM_CONF={configuration}"]

    def __call__(self, *command, **options):
        status, output = run([*self.prefix, *command], **options)
        assert status == 0, output
        return output.strip()

    def submit(self, job, *options, **variables):
        script = REPOSITORY / "launch/slurm.sh"
        arguments = ["--parsable", "--ntasks=2", *options, script, job.name]
        return self("sbatch", *arguments, cwd=job.parent, **variables)

    def outcome(self, job_id):
        """Wait for a job or an array, and return each one's state and number of restarts."""

        def ended():
            text = self("scontrol", "--oneliner", "show", "job", job_id)
            found = re.findall(r"JobState=(\w+).* Restarts=(\d+)", text)
            return all(state in ENDED for state, _ in found) and [(s, int(n)) for s, n in found]

        return wait_for(ended, nap=1)


@pytest.fixture(scope="module")
def slurm(loopback):
    require("munged", "slurmctld", "slurmd", "sbatch")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))
        folder.chmod(0o755)
        slurm = Slurm(loopback, folder / "slurm.conf")

        files = [f"--{name}-file={folder / name}" for name in ("key", "pid", "seed")]
        munge = ["munged", "--foreground", f"--socket={folder}/munge", *files]
        wait_for((folder / "munge").exists, stack.enter_context(started(munge)))
        for daemon in ("slurmctld", "slurmd"):
            # A killed MPICH job leaves a file in /dev/shm that breaks the next one with its id.
            script = f"mount -t tmpfs tmpfs /dev/shm; exec {daemon} -D > /dev/null 2>&1"
            process = stack.enter_context(started([*slurm.prefix, *with_mounts(script)]))
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle", process, nap=1)
        yield slurm


def test_a_job_is_warned_requeued_and_finished(slurm, tmp_path):
    # The script's warning comes 90 s before the limit, and up to 30 s early: after 60 to 90 s.
    job = jobs.write_job(tmp_path, "seconds = 95", checkpoint_seconds=3600)
    job_id = slurm.submit(job, "--time=3")
    ((state, restarts),) = slurm.outcome(job_id)
    log = (tmp_path / f"slurm-{job_id}.out").read_text()
    assert state == "COMPLETED" and restarts >= 1 and "resuming" in log, log
    result = mpicov.load(tmp_path / "cov.h5")
    assert result.sampling_seconds > 90 and len(set(result.batches)) == 1


def test_a_cancelled_job_is_saved_and_stays_cancelled(slurm, tmp_path):
    job_id = slurm.submit(jobs.write_job(tmp_path, jobs.ENDLESS))
    wait_for(lambda: jobs.saved_batches(tmp_path) or not slurm("squeue", "-h", "-j", job_id), nap=1)
    saved = jobs.saved_batches(tmp_path)
    slurm("scancel", job_id)
    assert slurm.outcome(job_id) == [("CANCELLED", 0)]
    assert jobs.saved_batches(tmp_path) >= saved


def test_a_warning_during_the_set_up_gives_the_status_for_a_requeue(slurm):
    toy = [sys.executable, "-m", "tests.parallel.toy", "linger"]
    with started([*slurm.prefix, "srun", "--mpi=pmi2", "-K", "--ntasks=2", *toy]) as job:
        assert job.stdout.readline() == "setting up\n"
        slurm("scancel", "--signal=USR1", slurm("squeue", "-h", "--states=R", "--format=%i"))
        assert finish(job)[0] == 75


def test_an_array_makes_runs_that_merge(slurm, tmp_path):
    job_id = slurm.submit(jobs.write_job(tmp_path, "batches = 20"), "--array=1-2")
    assert slurm.outcome(job_id) == [("COMPLETED", 0)] * 2
    slurm("mpicov", "merge", "job_1.h5", "job_2.h5", "--output", "cov.h5", cwd=tmp_path)
    assert jobs.saved_batches(tmp_path) == 40


def test_srun_without_mpi_support_is_refused(slurm, tmp_path):
    job_id = slurm.submit(jobs.write_job(tmp_path, "batches = 20"), SLURM_MPI_TYPE="none")
    assert slurm.outcome(job_id) == [("FAILED", 0)]
    assert (tmp_path / f"slurm-{job_id}.out").read_text().count("does not match") == 1


def test_commands_work_in_an_interactive_shell(slurm, tmp_path):
    require("script")
    jobs.write_job(tmp_path, "batches = 4")
    (tmp_path / "typed").write_text("mpicov run job.toml && mpicov info cov.h5 > info.txt\n")
    shell = (
        "srun --ntasks=2 --mpi=pmi2 --pty bash -c '[ -t 0 ] || exit 0; exec bash --norc -i typed'"
    )
    slurm("script", "--quiet", "--return", "--command", shell, "/dev/null", cwd=tmp_path)
    assert jobs.saved_batches(tmp_path) == 4 and "rows" in (tmp_path / "info.txt").read_text()
