"""A tiny real job, for tests of whole runs."""

import shutil
import sys

import numpy as np

import mpicov
from tests.launching import REPOSITORY, mpiexec, run

ENDLESS = "batches = 1_000_000_000"


def write_job(folder, stop, *, checkpoint_seconds=0.05):
    """Write job.toml and its inputs. Its result will be cov.h5."""
    shutil.copytree(REPOSITORY / "tests/data/exact/two_point_legendre", folder, dirs_exist_ok=True)
    job = folder / "job.toml"
    problem = job.read_text().partition("[stop]")[0]
    job.write_text(f"checkpoint_seconds = {checkpoint_seconds}\n{problem}[stop]\n{stop}\n")
    return job


def command(n_ranks, job):
    return [*(mpiexec(n_ranks) if n_ranks > 1 else []), sys.executable, "-m", "mpicov", "run", job]


def complete(n_ranks, folder, batches, **variables):
    """Run the job in a folder up to a number of batches, and return its result."""
    job = write_job(folder, f"batches = {batches}", checkpoint_seconds=60)
    status, output = run(command(n_ranks, job), **variables)
    assert status == 0, output
    return mpicov.load(folder / "cov.h5")


def saved_batches(folder):
    path = folder / "cov.h5"
    return int(mpicov.load(path).batches.sum()) if path.exists() else 0


def assert_same_samples(found, wanted):
    np.testing.assert_array_equal(found.batches, wanted.batches)
    np.testing.assert_allclose(found.sums, wanted.sums, rtol=0, atol=1e-12 * abs(wanted.sums).max())
