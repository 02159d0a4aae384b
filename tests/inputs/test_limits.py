import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mpicov import InputError
from mpicov.inputs.limits import diameter
from tests.inputs.surveys import SKY, XYZ, inputs_of

ONE = np.arange(3000) == 7


@pytest.mark.parametrize(
    ("tracer", "cause"),
    [
        ({"n_galaxies": 1e15}, "tracers.g.n_galaxies: 1e+15 galaxies is outside the range"),
        ({"n_galaxies": 1e-30}, "tracers.g.n_galaxies: 1e-30 galaxies is outside the range"),
        ({"n_galaxies": None, "n_effective": 1e15}, "tracers.g.n_effective: 1e+15 galaxies"),
        ({"randoms": np.c_[XYZ, np.full(3000, 1e200)]}, "the weight is 1e+200, too large"),
        ({"randoms": np.c_[XYZ, np.full(3000, 1e-200)]}, "largest weight is 1e-200, too small"),
        ({"randoms": np.c_[XYZ, 1 + 1e20 * ONE]}, "one point has the weight 1e+20"),
        ({"randoms": XYZ + 1e30 * ONE[:, None]}, "row 7 (counted from 0): x is 1e+30"),
        ({"randoms": XYZ[:1]}, "tracers.g.randoms has only 1 point, but a pair needs 2"),
        ({"data": XYZ[:1]}, "tracers.g.data has only 1 point"),
        ({"shifted": XYZ[:1]}, "tracers.g.shifted has only 1 point"),
        ({"randoms": np.c_[XYZ, ONE]}, "has only 1 point with a weight above 0"),
        ({"randoms": XYZ[[0] * 50]}, "all its points are in one place"),
    ],
)
def test_a_refusal_names_the_real_cause(tracer, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        inputs_of({"randoms": XYZ} | tracer)


def test_a_triangle_needs_three_randoms():
    with pytest.raises(InputError, match="only 2 points, but a triangle needs 3"):
        inputs_of({"randoms": XYZ[:2]}, three_point={"edges": [10, 40], "ells": [0]})


@pytest.mark.parametrize(
    ("section", "keys", "key"),
    [
        ("two_point", {"edges": [10, 2000, 3000], "ells": [0]}, "edges"),
        ("three_point", {"edges": [10, 2000, 3000], "ells": [0]}, "edges"),
        ("two_point", {"edges": [10, 40], "pi_edges": [0, 2000, 3000]}, "pi_edges"),
    ],
)
def test_bins_larger_than_the_survey(section, keys, key):
    across = pdist(XYZ).max()
    cause = f"{section}.{key}: the last bin starts at 2000 Mpc/h, .* only {across:.4g} Mpc/h across"
    with pytest.raises(InputError, match=cause):
        inputs_of({"randoms": XYZ}, **{section: keys})


def test_a_survey_that_is_too_small_because_it_was_misread_says_so():
    with pytest.raises(InputError, match=r"Mpc/h across.* RA, DEC and Z taken for x, y and z"):
        inputs_of({"randoms": SKY}, two_point={"edges": [20, 40, 60], "ells": [0]})


@pytest.mark.parametrize("points", [XYZ[:2], XYZ[:500], XYZ[:500] * [1, 1, 0]])
def test_the_diameter_is_the_largest_separation(points):
    assert diameter(points) == pytest.approx(pdist(points).max())
