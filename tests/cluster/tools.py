"""The outside programs that these tests drive."""

import shutil

import pytest

MPICH = {"MPIEXEC": "mpiexec.hydra"}
OPEN_MPI = {
    "MPIEXEC": "mpiexec.openmpi --allow-run-as-root --oversubscribe --bind-to none",
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.fail(f"{', '.join(missing)} not found; `make test-cluster` installs them")


def with_mounts(script, command=()):
    """Return a command that first runs a script, whose mounts nothing else sees."""
    return ["unshare", "--mount", "sh", "-ec", f'{script}\nexec "$@"', "sh", *command]


def stand_in(path, script):
    """Write a program that notes its arguments in `path`.log and then runs the script."""
    path.write_text(f'#!/bin/sh\necho "$@" >> "$0.log"\n{script}\n')
    path.chmod(0o755)
    return path.with_suffix(".log")
