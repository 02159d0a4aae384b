"""What a process settles before it loads numpy and numba. This module imports neither."""

import os
import sys
import tempfile
from pathlib import Path

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def use_one_thread() -> None:
    """Keep the libraries that load from now on to one thread, whatever was inherited."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def find_writable_caches() -> None:
    """Give numba and matplotlib a temporary folder if their usual ones are read-only."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    usual = [Path(__file__).parent / "__pycache__", user_cache / "numba"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        usual.insert(0, Path(chosen))
    if not any(map(_is_writable, usual)):
        os.environ["NUMBA_CACHE_DIR"] = str(_private_folder() / "numba")
        if "numba" in sys.modules:
            sys.modules["numba"].config.reload_config()
    if "MPLCONFIGDIR" not in os.environ and not _is_writable(user_cache / "matplotlib"):
        os.environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")


def _is_writable(folder: Path) -> bool:
    """Whether a file can be made in the folder, or in the nearest parent that exists."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError:
        return False
    return True


def _private_folder() -> Path:
    """A temporary folder with the same name on every rank, so that they share what is compiled."""
    folder = Path(tempfile.gettempdir()) / f"mpicov-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached code is executed, so nobody else may be able to write there.
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        return Path(tempfile.mkdtemp(prefix="mpicov-cache-"))
    return folder
