import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from tests.formats_samples import pycorr_counts, read_mocks

pytestmark = pytest.mark.filterwarnings("error")

EDGES = np.array([20.0, 30])
ROWS = TwoPoint(EDGES, ells=(0,)).rows(2)
EXPECTED = np.array([[10 * mock + pair for pair in (1, 2, 3)] for mock in (9, 10, 11)])


def write(folder, pattern, labels):
    """Write mocks 9 to 11, whose ξ is `EXPECTED`, and return the files in that order."""
    paths = []
    for mock, values in zip((9, 10, 11), EXPECTED, strict=True):
        for pair, (label, xi) in enumerate(zip(labels, values, strict=True)):
            paths.append(folder / f"{pattern.format(mock=mock, pair=label)}.npy")
            paths[-1].parent.mkdir(exist_ok=True)
            counts = {"DD": np.array([1.0 + xi]), "RR": np.ones(1)}
            np.save(paths[-1], pycorr_counts([EDGES], counts, mode="s", autocorr=pair != 1))
    return paths


def by_first_row(vectors):
    return vectors[np.argsort(vectors[:, 0])]


@pytest.mark.parametrize("pattern", ["mock{mock}_{pair}", "xi_{pair}_{mock}", "{pair}/m{mock}"])
@pytest.mark.parametrize(
    ("tracers", "labels"),
    [
        (("a", "b"), ["aa", "ab", "bb"]),
        (("lrg", "elg"), ["LRG", "LRGxELG", "ELG"]),
        (("lrg", "elg"), ["lrg_lrg", "elg_lrg", "elg_elg"]),
        (("lrg", "elg"), ["aa", "ab", "bb"]),
        (("LRG2", "ELG_LOP"), ["LRG2", "LRG2_ELG_LOP", "ELG_LOP"]),
    ],
)
def test_files_are_matched_by_name_in_any_order(tmp_path, pattern, tracers, labels):
    paths = list(np.random.default_rng(0).permutation(write(tmp_path, pattern, labels)))
    assert_allclose(by_first_row(read_mocks(paths, ROWS, tracers=tracers)), EXPECTED)
    for row in range(3):  # a result that was cut to one pair
        vectors = read_mocks(paths, ROWS[[row]], tracers=tracers)
        assert_allclose(by_first_row(vectors), EXPECTED[:, [row]])


def test_files_without_tracers_in_their_names_go_in_turn(tmp_path):
    paths = write(tmp_path, "m{mock}_{pair}", ["one", "cross", "two"])
    with pytest.warns(RuntimeWarning, match=r"m9_cross\.npy as lrg x elg"):
        assert_allclose(read_mocks(paths, ROWS, tracers=("lrg", "elg")), EXPECTED)
    with pytest.raises(InputError, match="a cross-correlation, but stands for lrg x lrg"):
        read_mocks(sorted(paths), ROWS, tracers=("lrg", "elg"))


def test_a_missing_file_is_refused(tmp_path):
    paths = write(tmp_path, "m{mock}_{pair}", ["aa", "ab", "bb"])
    with pytest.raises(InputError, match="3 of a x a, 2 of a x b, 3 of b x b"):
        read_mocks(paths[:1] + paths[2:], ROWS)


def test_files_of_other_tracers_are_not_taken_for_the_one(tmp_path):
    paths, rows = write(tmp_path, "m{mock}_{pair}", ["lrg", "lrgxelg", "elg"]), ROWS[:1]
    assert_allclose(read_mocks(paths[::3], rows, tracers=("lrg",)), EXPECTED[:, :1])
    for files, tracers in [(paths[::3] + paths[2::3], ("lrg",)), (paths[2::3], ("lrg", "elg"))]:
        with pytest.raises(InputError, match=r"m9_elg\.npy: .* but the covariance is of lrg x lrg"):
            read_mocks(files, rows, tracers=tracers)
