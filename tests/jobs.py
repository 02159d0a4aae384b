"""Small jobs, and ways to run the command line on them."""

import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

from mpicov import CorrelationTable, InputError
from mpicov.cli import execute
from mpicov.parallel.team import Team
from tests import launching

ROOT, TOOLS = launching.REPOSITORY, launching.BIN
SIDE = 100.0

_R = np.geomspace(1, 150, 30)
XI = CorrelationTable(_R, np.array([0.0, 1.0]), np.outer(0.3 * np.exp(-_R / 15), [1, 0.8]))

THREE_POINT = "three_point = { edges = [10, 25, 40], ells = [0, 1] }\n"
MEASURED_JOB = f"""\
output = "cov.h5"
seed = 1
samples = 4
tracers.g = {{ randoms = "randoms.npy", data = "data.npy" }}
two_point = {{ edges = [10, 25, 40], ells = [0, 2] }}
{THREE_POINT}jackknife.regions = 4
measurement.edges = [0, 10, 25, 40, 60]
stop.batches = 7
"""


def points(size, seed=0, *, periodic=False):
    """x y z w in a cube, which is far from the observer unless it is periodic."""
    values = np.random.default_rng(seed).random((size, 4))
    return values * [SIDE, SIDE, SIDE, 1] + [0 if periodic else 500, 0, 0, 0.5]


def small_job(folder, *changes):
    """Copy a job on 16 randoms that stops at 8 batches, with each (old, new) text replaced."""
    shutil.copytree(ROOT / "tests/data/exact/two_point_legendre", folder, dirs_exist_ok=True)
    job = folder / "job.toml"
    edit(job, ("seconds = 10", "batches = 8"), ("seed = 1", "seed = 1\nsamples = 4"), *changes)
    return job


def measured_job(folder, *changes, galaxies=150):
    """Write a joint job with its galaxies and randoms, with each (old, new) replaced."""
    folder.mkdir(exist_ok=True)
    np.save(folder / "data.npy", points(galaxies, 1))
    np.save(folder / "randoms.npy", points(galaxies * 8 // 3, 2))
    job = folder / "job.toml"
    job.write_text(MEASURED_JOB)
    edit(job, *changes)
    return job


def edit(path, *changes):
    text = path.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def command(*arguments):
    """Run a command line in this process, and return its exit status."""
    return execute(Team(), list(map(str, arguments)))


def refusal(*arguments):
    """Return the message with which a command line is refused."""
    with pytest.raises(InputError) as caught:
        command(*arguments)
    return str(caught.value)


def launcher():
    """Return the launcher as the start of a shell's command."""
    return shlex.join(launching.launcher())


def launch(ranks, *arguments, **options):
    """Run Python on some ranks. A hang is a failure."""
    start = launching.mpiexec(ranks) if ranks > 1 else []
    line = [*start, sys.executable, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=600, **options)
