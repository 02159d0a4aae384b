"""Mocks and matrices as bare numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.formats.export import export
from mpicov.formats.unlabelled import r_major_order
from tests.formats_samples import read_covariance, read_mocks
from tests.synthetic_results import LEGENDRE, synthetic

pytestmark = pytest.mark.filterwarnings("error")

ROWS = LEGENDRE.rows()


def mocks_of(rows, n=200, seed=0):
    """Vectors with the scatter of shot noise."""
    scatter = np.sqrt((2 * rows["ell"] + 1) / (rows["r_high"] ** 3 - rows["r_low"] ** 3))
    return np.random.default_rng(seed).normal(size=(n, len(rows))) * scatter


MOCKS = mocks_of(ROWS)


def write_as_pandas(path, array, *, header=True, index=True):
    lines = [[*[""] * index, *range(array.shape[1])]] * header
    lines += [[*[n] * index, *row] for n, row in enumerate(array.tolist())]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_the_labels_of_pandas_are_no_mocks(tmp_path, header, index):
    options = {"header": header, "index": index}
    for array in (MOCKS, MOCKS[:1], MOCKS[:1].T):
        path = write_as_pandas(tmp_path / "a.csv", array, **options)
        assert_array_equal(read_mocks([path], ROWS), array.reshape(-1, 12))
    matrix = np.cov(MOCKS.T)
    assert_array_equal(read_covariance(write_as_pandas(path, matrix, **options), ROWS), matrix)


def test_an_index_does_not_stand_in_for_a_missing_value(tmp_path):
    with pytest.raises(InputError, match="a row of 12 values"):
        read_mocks([write_as_pandas(tmp_path / "a.csv", MOCKS[:, 1:])], ROWS)


def test_vectors_with_r_outermost_are_reordered(tmp_path):
    theirs = MOCKS.reshape(-1, 3, 4).swapaxes(1, 2)
    np.save(tmp_path / "axes.npy", theirs)
    assert_array_equal(read_mocks([tmp_path / "axes.npy"], ROWS), MOCKS)
    np.save(tmp_path / "stack.npy", theirs.reshape(-1, 12))
    singles = [tmp_path / f"{n}.npy" for n in range(60)]
    for path, mock in zip(singles, theirs, strict=False):
        np.save(path, mock.ravel())
    for paths, expected in [([tmp_path / "stack.npy"], MOCKS), (singles, MOCKS[:60])]:
        with pytest.warns(RuntimeWarning, match="r outermost"):
            assert_array_equal(read_mocks(paths, ROWS), expected)


@settings(max_examples=60)
@given(
    n_r=st.integers(1, 12),
    n_ells=st.integers(1, 4),
    n_tracers=st.integers(1, 2),
    n_mocks=st.integers(2, 100),
    logarithmic=st.booleans(),
)
def test_vectors_in_our_order_are_left_alone(n_r, n_ells, n_tracers, n_mocks, logarithmic):
    edges = np.geomspace(0.5, 100, n_r + 1) if logarithmic else np.linspace(0, 100, n_r + 1)
    rows = TwoPoint(edges, tuple(range(0, 2 * n_ells, 2))).rows(n_tracers)
    assert r_major_order(mocks_of(rows, n_mocks, seed=n_mocks), rows) is None


def test_a_file_named_twice_counts_once(tmp_path):
    np.save(tmp_path / "a.npy", MOCKS)
    (tmp_path / "b.npy").symlink_to(tmp_path / "a.npy")
    with pytest.warns(RuntimeWarning, match=r"b\.npy is named twice"):
        assert len(read_mocks([tmp_path / "a.npy", tmp_path / "b.npy"], ROWS)) == 200


@pytest.mark.parametrize("format", ["text", "rascalc-text", "npz", "rascalc", None])
def test_a_covariance_is_not_taken_for_mocks(tmp_path, format):
    if format:
        export(synthetic(), tmp_path / "a.npy", format=format)
    else:
        np.save(tmp_path / "a.npy", np.cov(MOCKS.T))
    with pytest.raises(InputError, match=r"a covariance matrix, .* --matrix"):
        read_mocks([tmp_path / "a.npy"], ROWS)


def test_as_many_mocks_as_rows_are_mocks(tmp_path):
    np.save(tmp_path / "a.npy", MOCKS[:12])
    assert_array_equal(read_mocks([tmp_path / "a.npy"], ROWS), MOCKS[:12])


def test_a_table_as_wide_as_a_vector_is_a_table(tmp_path):
    edges = np.linspace(0, 40, 11)
    np.savetxt(tmp_path / "a.txt", np.c_[edges[1:] - 2, np.full(10, 0.5)])
    assert_allclose(
        read_mocks([tmp_path / "a.txt"], TwoPoint(edges[::5], (0,)).rows(1)), [[0.5] * 2]
    )


@pytest.mark.parametrize("names", ["xi{ell}_{r:.0f}", "xi_{n}", "bin{n}", "{r}"])
@pytest.mark.parametrize("first", [None, "", "mock", "seed"])
def test_the_names_of_columns_and_mocks_are_no_mocks(tmp_path, names, first):
    if names == "{r}" and first != "":
        names = "r={r}"  # numbers alone are a header only above pandas' index
    lines = [[names.format(ell=row["ell"], r=row["r_low"], n=n) for n, row in enumerate(ROWS)]]
    lines += MOCKS[:20].tolist()
    if first is not None:
        labels = {"": range(20), "mock": [f"ph{n:03}" for n in range(20)], "seed": range(7, 47, 2)}
        lines = [[label, *line] for label, line in zip([first, *labels[first]], lines, strict=True)]
    (tmp_path / "a.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    assert_array_equal(read_mocks([tmp_path / "a.csv"], ROWS), MOCKS[:20])


@pytest.mark.parametrize("form", ["xi{}_{:.0f}", "xi_{}({:.1f})"])
def test_named_columns_may_be_in_any_order(tmp_path, form):
    order = np.random.default_rng(0).permutation(len(ROWS))
    header = ",".join(form.format(row["ell"], row["r_low"]) for row in ROWS[order])
    np.savetxt(tmp_path / "a.csv", MOCKS[:3, order], delimiter=",", header=header, comments="")
    assert_array_equal(read_mocks([tmp_path / "a.csv"], ROWS), MOCKS[:3])


@pytest.mark.parametrize("form", ["xi{ell}_{r:.0f}", "xi{ell}({middle})", "bin{n}"])
@pytest.mark.parametrize("extra", [["mock"], ["notes", "xi0_65"]])
def test_columns_may_be_moved_among_others(tmp_path, form, extra):
    names = [
        form.format(ell=ell, r=r, middle=r + 5, n=n)
        for n, (ell, r) in enumerate(ROWS[["ell", "r_low"]].tolist())
    ]
    extra = extra[: 1 + ("middle" in form)]
    columns = [[name, *values] for name, values in zip(names, MOCKS[:5].T.tolist(), strict=True)]
    columns += [[name, *([7.5] * 5 if "xi" in name else "abcde")] for name in extra]
    lines = zip(
        *(columns[n] for n in np.random.default_rng(0).permutation(len(columns))), strict=True
    )
    (tmp_path / "a.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    assert_array_equal(read_mocks([tmp_path / "a.csv"], ROWS), MOCKS[:5])
