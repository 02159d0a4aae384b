"""HDF5 catalogues that are compressed, or whose values lie in other files."""

import gzip
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mpicov.errors import InputError
from mpicov.formats.files import open_hdf5
from tests.formats.catalogues.samples import XYZ, W, read
from tests.jobs import ROOT

COLUMNS = dict(zip("xyzw", [*XYZ.T, W], strict=True))


def write(path, **members):
    with h5py.File(path, "w") as file:
        for name, member in members.items():
            if isinstance(member, h5py.VirtualLayout):
                file.create_virtual_dataset(name, member)
            else:
                file[name] = member
    return path


def virtual(*sources, name="w", size=30):
    """A column of `size` rows, of which each source file holds an equal part."""
    layout, part = h5py.VirtualLayout((size,), float), 30 // len(sources)
    for n, source in enumerate(sources):
        layout[n * part : (n + 1) * part] = h5py.VirtualSource(source, name, (part,))
    return layout


def assert_read(path, **layout):
    catalogue, _ = read(path, **layout)
    assert_array_equal(np.c_[catalogue.positions, catalogue.weights], np.c_[XYZ, W])


def test_compressed_columns_open_in_a_process_that_imported_no_filter(tmp_path):
    filters = [hdf5plugin.Blosc("zstd"), hdf5plugin.Blosc2(), hdf5plugin.Zstd(), hdf5plugin.LZ4()]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, compression in zip("xyzw", filters, strict=True):
            file.create_dataset(f"LSS/{name}", data=np.full(5000, 2.0), **compression)
    script = (
        "import sys; from mpicov.formats.catalogues.reading import *; "
        "c = read_catalogue(sys.argv[1:], CatalogueLayout(), role='data'); "
        "print(len(c), c.positions.sum(), c.weights.sum())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.h5"], cwd=ROOT)
    assert printed.split() == [b"5000", b"30000.0", b"10000.0"]


def test_a_filter_that_is_not_installed_is_named(tmp_path):
    path = write(tmp_path / "a.h5", **{axis: COLUMNS[axis] for axis in "xyz"})
    with h5py.File(path, "a") as file:
        options = {"compression": 511, "allow_unknown_filter": True, "chunks": (30,)}
        file.create_dataset("w", (30,), float, **options).id.write_direct_chunk((0,), b"packed")
    with pytest.raises(InputError, match="/w needs the HDF5 filter 511"):
        read(path)


@pytest.fixture
def parts(tmp_path):
    """The folder of whole.h5, and of its two halves. It is not the working folder."""
    write(tmp_path / "whole.h5", **{f"LSS/{name}": values for name, values in COLUMNS.items()})
    for name, rows in [("first.h5", slice(15)), ("second.h5", slice(15, 30))]:
        write(tmp_path / name, **{name: values[rows] for name, values in COLUMNS.items()})
    return tmp_path


def link(name):
    return h5py.ExternalLink("whole.h5", name)


ELSEWHERE = {
    "a virtual column": lambda: COLUMNS | {"w": virtual("first.h5", "second.h5")},
    "virtual columns": lambda: {n: virtual("first.h5", "second.h5", name=n) for n in "xyzw"},
    "a linked column": lambda: COLUMNS | {"w": link("LSS/w")},
    "linked columns": lambda: {name: link(f"LSS/{name}") for name in "xyzw"},
    "a linked group": lambda: {"points": link("LSS")},
    "a linked LSS": lambda: {"LSS": link("LSS"), "meta/seeds": np.arange(3)},
}


@pytest.mark.parametrize("kind", ELSEWHERE)
def test_values_in_other_files_are_read(parts, kind):
    assert_read(write(parts / "a.h5", **ELSEWHERE[kind]()))


@pytest.mark.parametrize("kind", ELSEWHERE)
def test_a_missing_file_is_named_and_never_read_as_zeros(parts, kind):
    path = write(parts / "a.h5", **ELSEWHERE[kind]())
    (parts / "whole.h5").unlink()
    (parts / "second.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5: .* in (whole|second)\.h5"):
        read(path)


@pytest.mark.parametrize("kind", ELSEWHERE)
def test_a_gzipped_file_cannot_reach_others(parts, kind):
    content = write(parts / "a.h5", **ELSEWHERE[kind]()).read_bytes()
    (parts / "a.h5.gz").write_bytes(gzip.compress(content))
    with pytest.raises(InputError, match="unpack it"):
        read(parts / "a.h5.gz")


def test_sources_that_moved_with_the_file_are_found(parts):
    column = virtual("/gone/first.h5", "/gone/second.h5")
    assert_read(write(parts / "a.h5", **COLUMNS | {"w": column}))


def test_a_source_within_the_file_and_links_in_a_circle(tmp_path):
    table = {f"LSS/{name}": values for name, values in COLUMNS.items()}
    more = {"raw/w": W, "LSS/w": virtual(".", name="raw/w"), "raw/up": h5py.SoftLink("/")}
    assert_read(write(tmp_path / "a.h5", **table | more))


def test_unused_columns_may_be_broken(parts):
    broken = {"nz": virtual("gone.h5"), "id": h5py.ExternalLink("gone.h5", "id")}
    assert_read(write(parts / "a.h5", **COLUMNS | broken))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda: virtual("first.h5", "second.h5", name="v"), "which has no such dataset"),
        (lambda: virtual("first.h5"), "to have 30 values, but it has 15"),
        (lambda: virtual("first.h5", "second.h5", size=40), "for only 30 of its 40 values"),
        (lambda: virtual("inner.h5"), "gone.h5, but there is no such file"),
        (lambda: virtual("."), "is its own source"),
    ],
)
def test_every_hdf5_reader_refuses_an_incomplete_virtual_dataset(parts, column, message):
    write(parts / "inner.h5", w=virtual("gone.h5"))
    with pytest.raises(InputError, match=message), open_hdf5(write(parts / "a.h5", w=column())):
        pass


def test_a_file_that_the_caller_has_open(parts):
    with h5py.File(parts / "whole.h5"):
        assert_read(parts / "whole.h5")
