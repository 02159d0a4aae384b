"""Whatever is done to a file's bytes, a reader returns sound values or names the file."""

import gzip
import io

import h5py
import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from mpicov.errors import InputError
from mpicov.formats.catalogues.reading import CatalogueLayout, read_catalogue
from mpicov.formats.peers import rascalc
from tests.formats_samples import (
    ENCORE_ROWS,
    encore_text,
    pycorr_state,
    read_correlation,
    read_mocks,
)

POINTS = np.random.default_rng(0).uniform(1, 900, (6, 4)).round(3)
INSERTS = [b",", b";", b"\t", b" ", b"\n", b"\r", b'"', b"#", b".", b"-", b"e", b"D", b"\0"]
INSERTS += [b"nan", b"1e999", b"\xff", b"\xa0", b"9" * 400, b"0", b"\xef\xbb\xbf"]


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def text(rows, separator=" ", header=""):
    return (header + "".join(separator.join(map(str, row)) + "\n" for row in rows)).encode()


def hdf5(stream):
    with h5py.File(stream, "w") as file:
        file.update(zip("xyzw", POINTS.T, strict=True))


def catalogue(path):
    points = read_catalogue([path], CatalogueLayout(), role="randoms")
    return np.column_stack([points.positions, np.sqrt(points.weights)])


def xi(path):
    read = read_correlation(path)
    return read.excess if hasattr(read, "excess") else read.xi


CELLS = [(r, mu, 1 / r) for r in (5, 15, 25) for mu in (0.25, 0.75)]
SAMPLES = {
    "bare text": (catalogue, text(POINTS)),
    "csv": (catalogue, text(POINTS, ",", "x,y,z,w\n")),
    "decimal commas": (catalogue, text(POINTS, ";", "x;y;z;w\n").replace(b".", b",")),
    "gzip": (catalogue, gzip.compress(text(POINTS), mtime=0)),
    "npy": (catalogue, saved(lambda stream: np.save(stream, POINTS))),
    "fits": (catalogue, saved(lambda s: Table(POINTS, names=list("xyzw")).write(s, format="fits"))),
    "hdf5": (catalogue, saved(hdf5)),
    "grid": (xi, text([[5, 15, 25], [0.25, 0.75], *POINTS[:3, :2]])),
    "cells": (xi, text(CELLS, header="# s mu xi\n")),
    "multipoles": (xi, text([(r, 1 / r, -1 / r) for r in (5, 15, 25)], header="r xi0 xi2\n")),
    "npz": (xi, saved(lambda s: np.savez(s, xi=POINTS[:2, :1], s_edges=[0, 1, 2], mu=[0.5]))),
    "pycorr": (xi, saved(lambda stream: np.save(stream, pycorr_state(n_regions=2)))),
    "bins": (rascalc.read_edges, text([(0, 10), (10, 20), (20, 30)])),
    "phi": (rascalc.read_correction, text(np.ones((2, 7)))),
    "encore": (lambda path: read_mocks([path], ENCORE_ROWS), encore_text(POINTS[:2, :3]).encode()),
}

edits = st.tuples(
    st.integers(0, 10**6),
    st.sampled_from([0, 1, 1, 3, 10**6]),
    st.sampled_from(INSERTS) | st.binary(max_size=2),
)


def damaged(content, changes):
    for place, length, insert in changes:
        start = place % (len(content) + 1)
        content = content[:start] + insert + content[start + length :]
    return content


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=60)
@given(changes=st.lists(edits, max_size=3))
def test_a_damaged_file_is_read_soundly_or_refused_by_name(tmp_path_factory, name, changes):
    read, content = SAMPLES[name]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(damaged(content, changes))
    try:
        values = read(path)
    except InputError as error:
        assert changes
        assert str(error).startswith(f"{path}: ")
        # Text has no library that could fail, so each refusal must come from one of our checks.
        assert error.__cause__ is None or not content.isascii() or name == "fits"
    else:
        assert values.size and np.all(np.isfinite(values))
