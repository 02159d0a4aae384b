"""Opening a user's file: gzip, its kind by content, and faults that name it."""

import gzip
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Literal, cast

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.hdf5 import open_by_name, require_all_sources

if TYPE_CHECKING:
    import h5py

Kind = Literal["npy", "npz", "hdf5", "fits", "text"]

CUT_SHORT = "the file is truncated or damaged, as by a download cut short"

_HDF5, _LARGEST_USER_BLOCK = b"\x89HDF\r\n\x1a\n", 2**20
_KINDS: dict[bytes, Kind] = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    _HDF5: "hdf5",
    b"SIMPLE  =": "fits",
}
_UNSUPPORTED = {
    b"BZh": "compressed with bzip2: unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
    b"PAR1": "a Parquet file: save it as FITS, HDF5, .npy or text",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file itself with git lfs pull",
    b"/annex/objects/": "a git-annex pointer: fetch the file itself with git annex get",
}
_WEB_PAGES = (b"<!doctype html", b"<html")


class FileError(InputError):
    """An InputError that already names its file."""


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into one InputError that names it."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise FileError(f"{path}: no such file") from None
    except MemoryError:
        raise FileError(f"{path}: there is not enough memory to read the file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise FileError(f"{path}: {CUT_SHORT} ({error})") from None
    except Exception as error:  # on a damaged file, the libraries raise errors of every kind
        if "truncated file" in str(error):  # HDF5's words
            raise FileError(f"{path}: {CUT_SHORT} ({error})") from None
        if isinstance(error, OSError) and error.errno:
            raise FileError(f"{path}: cannot read the file: {error.strerror}") from None
        raise FileError(f"{path}: the file is damaged or of another kind ({error})") from error


def is_gzip(path: Path) -> bool:
    with Path(path).open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def open_binary(path: Path) -> IO[bytes]:
    """Open a file, through gzip if it is compressed."""
    if Path(path).exists() and not Path(path).is_file():
        raise InputError("it is a folder, a pipe or a device, not a file")
    return cast(IO[bytes], gzip.open(path)) if is_gzip(path) else Path(path).open("rb")


def folder_of(path: Path) -> Path | None:
    """Return the text folder of lsstypes that `path` stands for. It writes "xi.txt" as "xi"."""
    with suppress(OSError):
        folder = path.with_suffix("") if path.suffix == ".txt" and not path.exists() else path
        if (folder / "name.txt").is_file():
            return folder
    return None


def kind_of(path: Path) -> Kind:
    """Return a file's format, from its first bytes and whatever its name."""
    with open_binary(path) as stream:
        block = stream.read(_LARGEST_USER_BLOCK + 8)
    start = block[:32]
    if not start:
        raise InputError("the file is empty")
    # HDF5's mark may follow a user block of 512, 1024, 2048, ... bytes.
    if any(block.startswith(_HDF5, 2**power) for power in range(9, len(block).bit_length())):
        return "hdf5"
    if start.lstrip().lower().startswith(_WEB_PAGES):
        raise InputError("it is a web page, as a download that failed leaves: fetch the file again")
    for signature, advice in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"it is {advice}")
    return next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), "text")


@contextmanager
def open_hdf5(path: Path, *, check_sources: bool = True) -> Iterator["h5py.File"]:
    """Open an HDF5 file to read, with Blosc and the other usual filters.

    Without `check_sources`, the caller must check the virtual datasets that it reads.
    """
    import h5py
    import hdf5plugin  # noqa: F401 (importing it registers the filters)

    with ExitStack() as stack:
        stream = stack.enter_context(open_binary(path))
        # HDF5 finds the files behind links from this one's name, which a stream does not have.
        file = stack.enter_context(h5py.File(stream, "r") if is_gzip(path) else open_by_name(path))
        if check_sources:
            require_all_sources(file)
        yield file


@contextmanager
def open_npz(path: Path) -> Iterator[Any]:
    """Open an .npz file as a mapping of arrays."""
    with open_binary(path) as stream, np.load(stream) as arrays:
        if not all(name.endswith(".npy") for name in arrays.zip.namelist()):
            raise InputError("it is a zip archive or a spreadsheet: unpack it, or save it as CSV")
        yield arrays


def holds_objects(path: Path) -> bool:
    """Tell whether an .npy file is a pickle."""
    with open_binary(path) as stream:
        return read_npy_dtype(stream).hasobject


def read_npy_dtype(stream: IO[bytes]) -> np.dtype:
    """Read past the header of an .npy file, and return its dtype."""
    return _read_npy_header(stream)[1]


def _read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    read = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    try:
        shape, _, dtype = read(stream)
    except ValueError as error:
        if "EOF" in str(error):
            raise InputError(f"{CUT_SHORT}: it ends within its header") from None
        raise
    return shape, dtype


def load_npy(path: Path) -> np.ndarray:
    """Return the array of an .npy file, mapped into memory unless it is compressed."""
    with open_binary(path) as stream:
        shape, dtype = _read_npy_header(stream)
        if dtype.hasobject:
            raise InputError("it holds pickled objects, where an array of numbers is needed")
        if is_gzip(path):
            stream.seek(0)
            return np.load(stream)
        require_size(Path(path).stat().st_size, stream.tell() + math.prod(shape) * dtype.itemsize)
    return np.load(path, mmap_mode="r")


def require_size(size: int, promised: int) -> None:
    """Refuse a file of `size` bytes whose header promises more."""
    if size < promised:
        raise InputError(f"{CUT_SHORT}: it has {size:,} of its {promised:,} bytes")
