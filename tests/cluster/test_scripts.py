"""The mpirun and PBS scripts. PBS and Apptainer themselves are stand-ins."""

import os
import signal

import pytest

from tests.cluster.tools import MPICH, OPEN_MPI, require, stand_in
from tests.launching import REPOSITORY, finish, run, started, wait_for
from tests.parallel import jobs

LAUNCH = REPOSITORY / "launch"


@pytest.fixture
def programs(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    return folder


def test_shellcheck_passes():
    require("shellcheck")
    assert run(["shellcheck", *LAUNCH.glob("*.sh"), "containers/install.sh"]) == (0, "")


@pytest.mark.parametrize("mpi", [MPICH, OPEN_MPI], ids=["MPICH", "Open MPI"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_mpirun_script_saves_on_a_signal(loopback, tmp_path, mpi, number):
    job = jobs.write_job(tmp_path / "a folder", jobs.ENDLESS)
    with started([*loopback, LAUNCH / "mpirun.sh", 2, job], **mpi) as script:
        saved = wait_for(lambda: jobs.saved_batches(job.parent), script)
        os.killpg(script.pid, number)
        status, output = finish(script)
    assert status == 75 and "interrupted" in output
    assert jobs.saved_batches(job.parent) >= saved


def test_the_mpirun_script_starts_a_container_for_each_rank(loopback, tmp_path, programs):
    log = stand_in(programs / "apptainer", 'shift 2; exec "$@"')
    job = jobs.write_job(tmp_path, "batches = 6")
    status, output = run([*loopback, LAUNCH / "mpirun.sh", 2, job], MPICOV_IMAGE="a.sif", **MPICH)
    assert status == 0 and jobs.saved_batches(tmp_path) == 6, output
    assert log.read_text() == f"exec a.sif mpicov run {job}\n" * 2


def test_the_pbs_script_submits_itself_until_the_job_is_done(loopback, tmp_path, programs):
    log = stand_in(programs / "qsub", "")
    (tmp_path / "nodes").write_text("localhost\nlocalhost\n")
    pbs = {"PBS_O_WORKDIR": tmp_path, "PBS_NODEFILE": tmp_path / "nodes", "JOB": "job.toml"}
    script = [*loopback, LAUNCH / "pbs.sh"]

    jobs.write_job(tmp_path, jobs.ENDLESS)
    assert run(script, MPICOV_WARN_AFTER="5s", **pbs, **MPICH)[0] == 75
    batches = jobs.saved_batches(tmp_path) + 50
    jobs.write_job(tmp_path, f"batches = {batches}")
    assert run(script, RESTARTS=1, **pbs, **MPICH)[0] == 0
    assert jobs.saved_batches(tmp_path) >= batches
    assert log.read_text() == f"-V -v JOB=job.toml,RESTARTS=1 {LAUNCH / 'pbs.sh'}\n"
