"""Opening a user's file: gzip, its kind by content, and faults that name it."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Literal, cast

import numpy as np

from mpicov.errors import InputError

if TYPE_CHECKING:
    import h5py

Kind = Literal["npy", "npz", "hdf5", "fits", "text"]

_KINDS: dict[bytes, Kind] = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"\x89HDF\r\n\x1a\n": "hdf5",
    b"SIMPLE  =": "fits",
}
_UNSUPPORTED = {
    b"BZh": "compressed with bzip2: unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
    b"PAR1": "a Parquet file: save it as FITS, HDF5, .npy or text",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    b"version https://git-lfs": "a Git LFS pointer: fetch the file itself with git lfs pull",
}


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
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(f"{path}: the file is truncated or damaged ({error})") from None
    except Exception as error:  # on a damaged file, the libraries raise errors of every kind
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


def kind_of(path: Path) -> Kind:
    """Return a file's format, from its first bytes and whatever its name."""
    with open_binary(path) as stream:
        start = stream.read(32)
    if not start:
        raise InputError("the file is empty")
    for signature, advice in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"it is {advice}")
    return next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), "text")


@contextmanager
def open_hdf5(path: Path) -> Iterator["h5py.File"]:
    """Open an HDF5 file to read. It takes no lock, which many cluster file systems refuse."""
    import h5py

    with open_binary(path) as stream, h5py.File(stream, "r") as file:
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
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    return (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(stream)[2]


def load_npy(path: Path) -> np.ndarray:
    """Return the array of an .npy file, mapped into memory unless it is compressed."""
    if holds_objects(path):
        raise InputError("it holds pickled objects, where an array of numbers is needed")
    if not is_gzip(path):
        return np.load(path, mmap_mode="r")
    with open_binary(path) as stream:
        return np.load(stream)
