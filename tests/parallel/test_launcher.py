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


@pytest.mark.parametrize(("rank", "on_node"), [(0, 2), (1, 1), (1, None)])
def test_lone_copies_under_crays_launcher_are_refused(rank, on_node):
    command = [sys.executable, "-m", "mpicov", "run", "job.toml"]
    status, output = run(command, PALS_RANKID=rank, PALS_LOCAL_SIZE=on_node)
    assert status == 1 and output.count("2 processes were launched, but each is alone") == 1


def test_without_an_mpi_library_one_process_runs_and_several_are_refused():
    assert run([sys.executable, "-c", WORLD], **NO_MPI) == (0, "size 1\n")
    status, output = run([sys.executable, "-c", WORLD], PMI_SIZE=2, **NO_MPI)
    assert status == 1 and "mpi4py finds no MPI library" in output


def test_a_killed_job_can_leave_no_segment_behind():
    script = f"{WORLD}; print(*(m for m in open('/proc/self/maps') if 'shm' in m))"
    status, output = run([*mpiexec(2), sys.executable, "-c", script])
    assert status == 0 and "/dev/shm/" in output
    assert not re.findall(r"/dev/shm/mpich_shm_\w+$", output, re.MULTILINE)


SLURM_SHELL = {"SLURM_STEP_NUM_TASKS": 8, "SLURM_PROCID": 0, "SLURM_PTY_PORT": 1}


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["init"]])
def test_other_commands_start_no_mpi_whatever_launched_them(tmp_path, arguments):
    command = [sys.executable, "-m", "mpicov", *arguments]
    status, output = run(command, cwd=tmp_path, **SLURM_SHELL, **NO_MPI)
    assert status == 0 and "error" not in output


def test_under_a_launcher_rank_0_alone_does_a_serial_command(tmp_path):
    status, output = run([*mpiexec(2), sys.executable, "-m", "mpicov", "init"], cwd=tmp_path)
    assert status == 0 and output.count("\n") == 1 and output.startswith("Wrote")


@pytest.mark.parametrize(("job_control", "alone"), [("set -m", True), ("set +m", False)])
def test_a_command_typed_in_an_interactive_slurm_shell_works_alone(job_control, alone):
    script = f'{job_control}; export SLURM_TASK_PID=$$; "$@"; exit'
    status, output = run(["bash", "-c", script, "bash", sys.executable, "-c", WORLD], **SLURM_SHELL)
    assert (status == 0 and "size 1" in output) if alone else "set MPICOV_NO_MPI=1" in output


def test_the_guard_can_be_overridden():
    assert run([sys.executable, "-c", WORLD], PMI_SIZE=4, MPICOV_NO_MPI=1) == (0, "size 1\n")


def test_the_threads_that_mpi_starts_take_no_signal():
    script = f"""{WORLD}
import os, pathlib
for thread in pathlib.Path("/proc/self/task").iterdir():
    mask = int(thread.joinpath("status").read_text().split("SigBlk:")[1].split()[0], 16)
    assert bool(mask >> 15 - 1 & 1) == (int(thread.name) != os.getpid())
"""
    status, output = run([*mpiexec(2), sys.executable, "-c", script], OPENBLAS_NUM_THREADS=1)
    assert status == 0 and output.count("size") == 2, output
