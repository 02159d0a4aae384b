"""A job runs from a copy that is installed outside the checkout."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import mpicov
from mpicov.parallel.startup import cache_folder
from tests.jobs import ROOT, small_job


def call(*line, **options):
    done = subprocess.run(line, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments):
    """Build and install offline, with the dependencies of this environment."""
    call(sys.executable, "-m", "pip", *arguments, "--no-deps", "--no-build-isolation", "--no-index")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(
        ROOT / "mpicov", folder / "mpicov", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def from_wheel(source, folder):
    pip("wheel", shutil.copytree(source, folder / "copy"), "--wheel-dir", folder)
    return next(folder.glob("mpicov-*.whl"))


def from_git(source, _):
    if not shutil.which("git"):
        pytest.skip("there is no git")
    settings = ("user.name=test", "user.email=test@example.invalid", "commit.gpgsign=false")
    git = ["git", "-C", source, *(word for setting in settings for word in ("-c", setting))]
    own = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Copy"]):
        call(*git, *arguments, env=own)
    return f"git+{source.as_uri()}"


@pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")
@pytest.mark.parametrize("origin", [from_wheel, from_git])
def test_an_installed_copy_runs_a_job(origin, source, tmp_path):
    site, job = tmp_path / "site", small_job(tmp_path / "work")
    expected = mpicov.run(job, output=tmp_path / "here.h5").covariance()
    pip("install", origin(source, tmp_path), "--target", site, "--no-compile")
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba/mpicov").symlink_to(cache_folder())  # the same source compiles the same
    variables = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(site.with_name("numba"))}
    options = {"cwd": job.parent, "env": os.environ | variables}

    where = call(sys.executable, "-c", "import mpicov; print(mpicov.__file__)", **options)
    assert where.startswith(str(site))
    call(site / "bin/mpicov", "init", "new.toml", **options)
    call(site / "bin/mpicov", "run", "job.toml", **options)
    installed = mpicov.load(job.with_name("cov.h5")).covariance()
    np.testing.assert_allclose(installed, expected, atol=1e-6 * expected.max())
