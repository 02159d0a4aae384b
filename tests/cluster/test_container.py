"""containers/install.sh in a bare Debian 12. The image itself is not built."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.cluster.tools import OPEN_MPI, require, with_mounts
from tests.launching import REPOSITORY, run
from tests.parallel import jobs

ACTIVATED = ["sh", "-ec", '. /opt/mpicov/environment.sh; exec "$@"', "sh"]
CLEAN = ["env", "-i", "PATH=/usr/sbin:/usr/bin", "UCX_TLS=self,sm"]


def section(name):
    definition = (REPOSITORY / "containers/mpicov.def").read_text()
    return re.search(rf"^%{name}\n(.*?)^%", definition, re.M | re.S)[1]


def inside(root, command):
    mounts = f'mount --rbind /dev "{root}/dev"; mount -t proc proc "{root}/proc"'
    return with_mounts(mounts, ["chroot", root, *CLEAN, *command])


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A new Debian, after the definition's %files and %post."""
    require("debootstrap", "chroot")
    root = tmp_path_factory.mktemp("debian")
    subprocess.run(["debootstrap", "--variant=minbase", "bookworm", root], check=True)
    (root / "opt/source").mkdir()
    for source, target in map(str.split, section("files").strip().splitlines()):
        subprocess.run(["cp", "-R", REPOSITORY / source, f"{root}{target}"], check=True)
    # The host may reach the package index through a mirror with a certificate of its own.
    shutil.copy(os.environ.get("PIP_CERT", "/etc/ssl/certs/ca-certificates.crt"), root / "host.crt")
    post = ["PIP_CERT=/host.crt", "sh", "-ec", section("post")]
    subprocess.run(inside(root, post), check=True)
    return root


def test_the_definitions_own_test_passes(root):
    status, output = run(inside(root, ["sh", "-ec", section("test")]))
    assert status == 0, output


def test_corrfunc_is_not_tied_to_this_cpu(root):
    libraries = list(root.glob("opt/mpicov/lib/*/site-packages/Corrfunc/*.so"))
    flags = {flag for path in libraries for flag in re.findall(rb"-march=\S+", path.read_bytes())}
    assert flags == {b"-march=x86-64-v3"}


def test_a_job_runs_on_the_bundled_mpi(root):
    jobs.write_job(root / "bundled", "batches = 20")
    command = ["mpiexec.gforker", "-n", "2", "mpicov", "run", "/bundled/job.toml"]
    status, output = run(inside(root, [*ACTIVATED, *command]))
    assert status == 0 and jobs.saved_batches(root / "bundled") == 20, output


def test_the_installation_can_use_the_hosts_mpi(root, loopback):
    """The host's launcher and libraries, with the installation mounted at its own path."""
    require("mpiexec.openmpi")
    job = jobs.write_job(root / "hosted", "batches = 20")
    library = next(Path("/usr/lib").glob("*/libmpi.so.40"))
    settings = [f"{name}={value}" for name, value in OPEN_MPI.items() if name.startswith("OMPI")]
    command = [*loopback, *with_mounts(f'mount --bind "{root}/opt" /opt'), *CLEAN, *settings]
    command += [f"MPICOV_HOST_MPI={library}", *OPEN_MPI["MPIEXEC"].split(), "-n", 2, *ACTIVATED]
    # With the bundled library under this launcher, the job would be refused.
    status, output = run([*command, "mpicov", "run", job], cwd=job.parent)
    assert status == 0 and jobs.saved_batches(job.parent) == 20, output
