"""A download that was cut short is named as one, wherever the cut falls."""

import gzip

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from mpicov.errors import InputError
from tests.formats.catalogues.samples import read

TABLE = Table(np.random.default_rng(0).uniform(1, 900, (500, 3)), names=list("xyz"))


def two_tables(path):
    tables = [fits.BinTableHDU(TABLE[:120], name="TILES"), fits.BinTableHDU(TABLE, name="LSS")]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path)


def columns(path):
    with h5py.File(path, "w") as file:
        file.update(TABLE.columns)


WRITERS = {
    "a.fits": TABLE.write,
    "two.fits": two_tables,
    "a.npy": lambda path: np.save(path, TABLE.as_array()),
    "a.npz": lambda path: np.savez(path, **TABLE.columns),
    "a.h5": columns,
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_a_binary_file_cut_anywhere(tmp_path, name, packed):
    WRITERS[name](path := tmp_path / name)
    content = gzip.compress(path.read_bytes()) if packed else path.read_bytes()
    for size in np.linspace(100, 0.85 * len(content), 12).astype(int):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=f"{name}: the file is truncated .* cut short"):
            read(path)


def test_a_fits_file_needs_no_padding_after_its_table(tmp_path):
    TABLE.write(path := tmp_path / "a.fits")
    path.write_bytes(path.read_bytes()[: 2 * 2880 + 500 * 24])
    assert len(read(path)[0]) == 500


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1.5 2.5 3.5\n4.5 5.", "line 2 has 2 values.* as if it were cut short"),
        (gzip.compress(b"1.5 2.5 3.5\n" * 99, mtime=0)[:-9], "download cut short"),
        (b"<!DOCTYPE html>\n<title>404 Not Found</title>", "a web page"),
        (b"/annex/objects/MD5E-s12--ab.fits\n", "git annex get"),
    ],
)
def test_other_downloads_that_failed(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a")
