import re
import sys

import pytest

from tests.launching import mpiexec, run

WORLD = "from mpicov.parallel.team import Team; print('size', Team.world().size)"
NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.mark.parametrize("size", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_mismatched_launcher_is_refused(size):
    # The variable is set once MPI has started, since some libraries act on it themselves.
    script = f"import mpi4py.MPI, os; os.environ['{size}'] = '4'; {WORLD}"
    status, output = run([sys.executable, "-c", script])
    assert status == 1 and "4 processes were launched, but each is alone" in output


def test_without_an_mpi_library_one_process_runs_and_several_are_refused():
    assert run([sys.executable, "-c", WORLD], **NO_MPI) == (0, "size 1\n")
    status, output = run([sys.executable, "-c", WORLD], PMI_SIZE=2, **NO_MPI)
    assert status == 1 and "mpi4py finds no MPI library" in output


def test_a_killed_job_can_leave_no_segment_behind():
    script = f"{WORLD}; print(*(m for m in open('/proc/self/maps') if 'shm' in m))"
    status, output = run([*mpiexec(2), sys.executable, "-c", script])
    assert status == 0 and "/dev/shm/" in output
    assert not re.findall(r"/dev/shm/mpich_shm_\w+$", output, re.MULTILINE)
