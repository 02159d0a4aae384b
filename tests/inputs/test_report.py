import numpy as np
import pytest

from tests.formats.catalogues.samples import text
from tests.inputs.surveys import GOOD, SKY, XYZ, inputs_of

ONES = np.ones(len(SKY))


def test_the_columns_used_and_ignored_and_their_units(tmp_path):
    header = "TARGETID RA[hour] DEC[deg] Z NX WEIGHT WEIGHT_FKP"
    path = text(tmp_path, header, ONES, SKY / [15, 1, 1], ONES, ONES, ONES)
    notes = inputs_of(GOOD | {"randoms": path, "weight": "desi", "redshift_range": [0, 0.5]}).notes
    assert notes[:5] == [
        ("g randoms", f"{np.sum(SKY[:, 2] < 0.5):,} of the 3,000 rows of points.txt, cut on Z"),
        ("  position", "sky: RA [hour], DEC [deg], Z [redshift]"),
        ("  weight", "WEIGHT * WEIGHT_FKP"),
        ("  ignored", "TARGETID, NX"),
        ("  distances", "for omega_m = 0.31, omega_k = 0, w0 = -1, wa = 0"),
    ]


@pytest.mark.parametrize(
    ("keys", "label"), [({}, "  ignored"), ({"jackknife": {"regions": "column"}}, "  region")]
)
def test_regions_are_ignored_unless_the_jackknife_takes_them(keys, label):
    randoms = np.c_[XYZ, ONES, XYZ[:, 2] > 200]
    assert (label, "column 4") in inputs_of({"randoms": randoms}, **keys).notes


def test_files_that_are_read_alike_are_told_of_once_and_others_apart(tmp_path):
    for n, header in enumerate(["x y z w", "x y z w", "x y z id"]):
        text(tmp_path, header, XYZ[n::3], ONES[n::3]).rename(tmp_path / f"part_{n}.txt")
    inputs = inputs_of({"randoms": tmp_path / "part_*.txt"})
    assert [note for label, note in inputs.notes if label in ("g randoms", "  weight")] == [
        *("2,000 rows of part_0.txt and 1 more", "w"),
        *("1,000 rows of part_2.txt", "1"),
    ]
    assert "part_1.txt has weights, but part_2.txt has none" in inputs.doubts[0]


@pytest.mark.parametrize(("h", "n_doubts"), [(1, 0), (0.6, 1)])
def test_a_table_of_distances(tmp_path, h, n_doubts):
    z = np.linspace(0, 1, 11)
    header = "# z efunc(z) comoving_radial_distance(z) [Mpc/h]"
    path = text(tmp_path, header, z, 1 + z / 2, 6000 * np.log1p(z / 2) / h)
    tracer = GOOD | {"data": SKY[:1000], "n_galaxies": None}
    inputs = inputs_of(tracer, cosmology={"distances": path})
    assert ("  distances", "z, comoving_radial_distance(z) [Mpc/h] of points.txt") in inputs.notes
    assert len(inputs.doubts) == n_doubts
