import numpy as np
import pytest

from tests.inputs.surveys import XYZ, cartesian, footprint, warnings_of

ROLES = pytest.mark.parametrize(("role", "name"), [("data", "galaxies"), ("shifted", "shifted")])


@ROLES
@pytest.mark.parametrize("z", [(0.4, 0.8), (0.4, 0.55), (0.3, 0.7), (0.5, 0.7)])
def test_other_distances(role, name, z):
    found = warnings_of({"randoms": XYZ, role: cartesian(footprint(2000, 1, z=z))})
    assert f"the {name}" in found
    assert "and the randoms cover different distances" in found


@ROLES
@pytest.mark.parametrize("ra", [(150, 160), (150, 190), (330, 350)])
def test_other_parts_of_the_sky(role, name, ra):
    found = warnings_of({"randoms": XYZ, role: cartesian(footprint(2000, 1, ra=ra))})
    assert name in found
    assert "give both for the same footprint" in found


@pytest.mark.parametrize(
    ("data_power", "randoms_power", "warned"), [(3, 0, True), (0, 3, True), (3, 3, False)]
)
def test_a_radial_weight_in_one_catalogue_only(data_power, randoms_power, warned):
    def weighted(size, power):
        sky = footprint(size, size)
        return np.c_[cartesian(sky), sky[:, 2] ** power]

    found = warnings_of(
        {"randoms": weighted(6000, randoms_power), "data": weighted(3000, data_power)}
    )
    assert ("is a factor such as FKP's in only one `weight`?" in found) == warned


def test_weights_that_make_up_for_missing_galaxies():
    sky = footprint(3000, 1)
    seen = np.where(sky[:, 2] < 0.55, 1, 0.4)
    data = np.c_[cartesian(sky), 1 / seen][np.random.default_rng(0).random(3000) < seen]
    assert warnings_of({"randoms": XYZ, "data": data}) == ""


@pytest.mark.parametrize("seed", range(3))
def test_shifts_and_clustering_leave_the_coverage_as_it_was(seed):
    rng = np.random.default_rng(seed)
    groups = cartesian(footprint(400, seed + 1))
    data = np.repeat(groups, 5, axis=0) + rng.normal(0, 3, (2000, 3))
    shifted = XYZ + 12 * np.sin(XYZ / 40 + seed)
    assert warnings_of({"randoms": XYZ, "data": data, "shifted": shifted}) == ""
