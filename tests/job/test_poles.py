import re

import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW, ThreePoint, TwoPoint, with_poles
from mpicov.estimators.statistics import Statistics
from tests.job.test_reading import job_with

EDGES = [0, 10, 20]


def section(**keys):
    return job_with({"three_point": {"edges": EDGES, **keys}}).three_point


@pytest.mark.parametrize(
    ("poles", "message"),
    [
        ([], "the list is empty"),
        ([0, 0, 0], "a pole is three whole numbers"),
        ("202", "a pole is three whole numbers"),
        ([[2, 0]], "not [2, 0]"),
        ([[2, 0.5, 2]], "not [2, 0.5, 2]"),
        ([[True, True, 0]], "a pole is three whole numbers"),
        ([[float("inf"), 0, 0]], "a pole is three whole numbers"),
        ([[-2, 0, 2]], "must be from 0 to 10"),
        ([[12, 12, 0]], "must be from 0 to 10"),
        ([[0, 0, 0], [1, 0, 1]], "in [1, 0, 1], ell1 + ell2 must be even"),
        ([[1, 1, 1]], "so here 0 or 2"),
        ([[2, 0, 0]], "so here 2"),
        ([[1, 1, 4]], "so here 0 or 2"),
        ([[2, 0, 2], [2, 0, 2]], "[2, 0, 2] is listed twice"),
    ],
)
def test_bad_poles_are_named(poles, message):
    with pytest.raises(InputError, match=rf"three_point\.poles: .*{re.escape(message)}"):
        section(poles=poles)


@pytest.mark.parametrize("keys", [{"ells": [0]}, {"chi_bins": 2}])
def test_poles_replace_the_other_binnings(keys):
    with pytest.raises(InputError, match="in place of ells or chi_bins"):
        section(poles=[[0, 0, 0]], **keys)


def test_of_two_mirror_images_one_has_the_equal_sides():
    found = section(poles=np.array([[0, 2, 2], [1, 3, 2], [2, 0, 2]]))
    sides = [(0, 0), (0, 10), (10, 10)]
    expected = [(0, 2, 2, 0, 10), *((*p, *s) for p in [(1, 3, 2), (2, 0, 2)] for s in sides)]
    assert found.binning().rows()[["ell", "ell2", "L", "r_low", "s_low"]].tolist() == expected
    assert found.n_rows == len(expected)


def test_only_a_job_with_poles_has_their_fields():
    edges = np.array(EDGES, float)
    two_point, poles = TwoPoint(edges, (0, 2)), ThreePoint(edges, poles=((0, 0, 0), (1, 1, 0)))
    multipoles = Statistics(1, two_point, ThreePoint(edges, (0, 1))).rows()
    assert multipoles.dtype == ROW
    assert with_poles(multipoles).tobytes() == Statistics(1, two_point, poles).rows().tobytes()
