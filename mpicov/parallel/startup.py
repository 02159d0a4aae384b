"""What a process settles before it loads numpy and numba. This module imports neither."""

import os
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


def cache_folder() -> Path:
    """Return where compiled code is kept: the first of the usual folders that can be written."""
    usual = [Path(__file__).parents[1] / "__pycache__", _user_cache() / "numba" / "mpicov"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        usual.insert(0, Path(chosen).absolute() / "mpicov")
    return next(filter(_is_writable, usual), None) or private_folder() / "numba"


def find_font_cache() -> None:
    """Give matplotlib a temporary folder if its usual one is read-only."""
    if "MPLCONFIGDIR" not in os.environ and not _is_writable(_user_cache() / "matplotlib"):
        os.environ["MPLCONFIGDIR"] = str(private_folder() / "matplotlib")


def _user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111


def _is_writable(folder: Path) -> bool:
    """Whether files can be made in the folder, or in the nearest parent that exists.

    Nothing is written to find out, since thousands of ranks ask at once.
    """
    paths = (folder, *folder.absolute().parents)
    existing = next(path for path in paths if os.access(path, os.F_OK))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def private_folder() -> Path:
    """A temporary folder with the same name on every rank, so that they share what is compiled."""
    folder = Path(tempfile.gettempdir()) / f"mpicov-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached code is executed, so nobody else may be able to write there.
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        return Path(tempfile.mkdtemp(prefix="mpicov-cache-"))
    return folder
