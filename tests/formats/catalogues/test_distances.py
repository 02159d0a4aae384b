import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, w0waCDM
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.formats.catalogues.distances import distance_relation, read_distances, table_doubt
from tests.formats.catalogues.samples import text

MODEL, Z = FlatLambdaCDM(100, 0.3152), np.append(0, np.geomspace(1e-8, 100, 400))
RATE, DISTANCE = MODEL.efunc(Z), MODEL.comoving_distance(Z).value


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("# z efunc(z) comoving_radial_distance(z) [Mpc/h]", (Z, RATE, DISTANCE)),
        ("# z = [0.] + np.logspace(-8, 2, 400)\n# z E(z) chi(z)", (Z, RATE, DISTANCE)),
        ("", (Z, RATE, DISTANCE)),
        ("z luminosity_distance comoving_distance", (Z, DISTANCE * (1 + Z), DISTANCE)),
        ("comoving_radial_distance efunc redshift", (DISTANCE, RATE, Z)),
    ],
)
def test_the_comoving_distance_is_found_in_a_wider_table(tmp_path, header, columns):
    path = text(tmp_path, header, *columns)
    assert_allclose(distance_relation(path)(0.5), MODEL.comoving_distance(0.5).value, rtol=1e-6)
    assert table_doubt(read_distances(path)) is None


def test_three_unknown_columns_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="name them z and distance"):
        distance_relation(text(tmp_path, "", Z, DISTANCE, DISTANCE * (1 + Z)))


@pytest.mark.parametrize("wrong", [DISTANCE / 0.68, DISTANCE * (1 + Z), DISTANCE * 1000])
def test_distances_that_no_cosmology_has_are_warned_of(tmp_path, wrong):
    table = read_distances(text(tmp_path, "", Z, wrong))
    assert "is it in Mpc, or a luminosity distance?" in table_doubt(table)


@pytest.mark.parametrize("model", [FlatLambdaCDM(100, 1), w0waCDM(100, 0.2, 0.75, w0=-1.3, wa=0.3)])
def test_unusual_cosmologies_are_not(tmp_path, model):
    z = np.linspace(0, 4, 50)
    table = read_distances(text(tmp_path, "", z, model.comoving_distance(z).value))
    assert table_doubt(table) is None


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_row_that_is_not_finite_is_the_one_named(tmp_path, bad):
    with pytest.raises(InputError, match=f"at z = {bad}, distance = 0"):
        read_distances(text(tmp_path, "", [bad, *Z[1:]], DISTANCE))
