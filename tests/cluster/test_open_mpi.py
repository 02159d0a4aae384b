import shlex
import sys

import pytest

from tests.cluster.tools import OPEN_MPI, require
from tests.launching import run
from tests.parallel import jobs

PYTEST = ["-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", "tests/parallel"]


@pytest.fixture(autouse=True)
def open_mpi():
    require("mpiexec.openmpi")


def test_the_multi_rank_tests_pass(loopback):
    launcher = [*loopback, *shlex.split(OPEN_MPI["MPIEXEC"]), "-n", 3]
    status, output = run(
        [*launcher, sys.executable, "-m", "mpi4py", *PYTEST, "--only-mpi"], **OPEN_MPI
    )
    assert status == 0 and "MPI vendor: Open MPI" in output, output


def test_the_tests_that_launch_jobs_pass(loopback):
    variables = OPEN_MPI | {"MPICOV_TEST_MPIEXEC": OPEN_MPI["MPIEXEC"]}
    # Open MPI kills ranks that lose their launcher before they can save.
    command = [*loopback, sys.executable, *PYTEST, "-k", "not lose_their_launcher"]
    status, output = run(command, **variables)
    assert status == 0, output


def test_one_mpis_launcher_with_the_others_library_is_refused(loopback, tmp_path):
    job = jobs.write_job(tmp_path, "batches = 4")
    launcher = [*loopback, *shlex.split(OPEN_MPI["MPIEXEC"]), "-n", 2]
    status, output = run([*launcher, *jobs.command(1, job)], **OPEN_MPI | {"MPI4PY_LIBMPI": None})
    assert status != 0 and not (tmp_path / "cov.h5").exists()
    assert "does not match" in output, output
    status, output = run([*loopback, *jobs.command(2, job)], **OPEN_MPI)
    assert status != 0 and not (tmp_path / "cov.h5").exists()
    assert output.count("does not match") == 1, output


def test_a_job_runs_where_open_mpi_has_no_shared_windows(loopback, tmp_path):
    launcher = [*loopback, *shlex.split(OPEN_MPI["MPIEXEC"]), "-n", 2]
    job = jobs.write_job(tmp_path, "batches = 4")
    status, output = run([*launcher, *jobs.command(1, job)], **OPEN_MPI, OMPI_MCA_osc="^sm")
    assert status == 0 and jobs.saved_batches(tmp_path) == 4, output
