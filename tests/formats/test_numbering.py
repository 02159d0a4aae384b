from pathlib import Path

import pytest

from mpicov.errors import InputError
from mpicov.formats.numbering import by_mock


def grouped(data, others):
    others = list(map(Path, others))
    groups = by_mock({"data": list(map(Path, data)), "randoms": others})[1]
    return [[str(others[n]) for n in group] for group in groups]


@pytest.mark.parametrize(
    ("data", "randoms"),
    [
        ("v2/mock{m}/lrg.fits", "v2/mock{m}/lrg_{k}.ran.fits"),
        ("gal_mock{m:03}.h5", "ran_{k}_mock_{m}.h5"),
        ("ph{m}_seed{s}.npy", "ph{m}_{k}.npy"),
    ],
)
def test_a_mock_has_all_the_files_with_its_number(data, randoms):
    expected = [[randoms.format(m=m, k=k) for k in range(3)] for m in range(3)]
    galaxies = [data.format(m=m, s=77 + 5 * m) for m in range(3)]
    assert grouped(galaxies, sorted(name for names in expected for name in names)) == expected


def test_files_without_a_number_in_common_go_in_order():
    assert grouped(["a1", "a2"], ["r102", "r101"]) == [["r102"], ["r101"]]
    assert grouped(["a1", "a2"], ["r2", "r1"]) == [["r1"], ["r2"]]


@pytest.mark.parametrize(
    ("randoms", "message"),
    [
        (["r1", "r3"], "a2: among the files of randoms, none has"),
        (["r1", "r2", "r3"], "r3: among the files of data, none has"),
        (["x", "y", "z"], "2 of data, 3 of randoms"),
        (["r1_1", "r1_2", "r2_1", "r2_2"], "several of its numbers may be the mock's"),
    ],
)
def test_a_gap_or_a_doubt_is_refused(randoms, message):
    with pytest.raises(InputError, match=message):
        grouped(["a1", "a2"], randoms)
