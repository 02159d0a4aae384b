import os
import sys

import pytest

from mpicov.parallel import startup
from tests.launching import run

THREADS = """
import sys
from mpicov.parallel import signals, startup
assert "numpy" not in sys.modules
startup.use_one_thread()
import scipy.linalg, threadpoolctl
print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""


@pytest.mark.parametrize("inherited", [None, "2", ""])
def test_one_thread_whatever_was_inherited(inherited):
    variables = dict.fromkeys(startup.THREAD_VARIABLES, inherited)
    assert run([sys.executable, "-c", THREADS], **variables) == (0, "{1}\n")


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """Variables of a process whose installation and home cannot be written, not even by root."""
    blocked = tmp_path / "a file"
    blocked.touch()
    monkeypatch.setattr(startup, "__file__", str(blocked / "parallel/startup.py"))
    monkeypatch.setattr(os, "environ", {"HOME": str(blocked)})
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return os.environ


def test_read_only_caches_move_to_one_private_folder(environment, tmp_path):
    startup.find_font_cache()
    folder = tmp_path / f"mpicov-cache-{os.getuid()}"
    assert startup.cache_folder() == folder / "numba"
    assert environment["MPLCONFIGDIR"] == str(folder / "matplotlib")
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_others_can_write_is_not_used(environment, tmp_path):
    folder = tmp_path / f"mpicov-cache-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert startup.cache_folder().parent != folder


@pytest.mark.parametrize("variable", ["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"])
def test_a_writable_cache_is_used(environment, tmp_path, variable):
    environment[variable] = str(tmp_path / "not" / "made" / "yet")
    assert startup.cache_folder().is_relative_to(tmp_path / "not/made/yet")
