"""launch/desi/run.sh, on small synthetic files and with fewer bins."""

import os
import shutil

import h5py
import numpy as np
from numpy.testing import assert_allclose

import mpicov
from tests import launching
from tests.examples.synthetic_files import write_desi
from tests.formats_samples import read_covariance
from tests.jobs import edit


def test_from_blosc_catalogues_to_lsstypes_matrices(tmp_path):
    write_desi(tmp_path)
    example = shutil.copytree(launching.REPOSITORY / "launch/desi", tmp_path / "example")
    edit(
        example / "job.toml",
        ("stop = 200, step = 4", "stop = 60, step = 20"),
        ("[0, 2, 4]", "[0, 2]"),
        ("regions = 60", "regions = 30"),
        ("delta = 0.02", "batches = 8"),
    )
    path = os.pathsep.join([str(launching.BIN), *os.get_exec_path()])
    status, output = launching.run([example / "run.sh"], cwd=tmp_path, PATH=path, MPIEXEC=None)
    assert status == 0, output
    assert "warning" not in output
    assert output.count("fit to jackknives alpha") == 4

    names = "NGC", "SGC", "GCcomb", "LRG+ELG", "LRG"
    north, south, both, joined, lrg = (mpicov.load(tmp_path / f"{name}.h5") for name in names)
    # The galaxies are Poisson samples.
    assert all(0.7 < alpha < 1.3 for cap in (north, south) for alpha in cap.alpha.values())
    # The caps have equal numbers of galaxies, and are independent.
    harmonic = 1 / (1 / np.diag(north.covariance()) + 1 / np.diag(south.covariance()))
    assert_allclose(np.diag(both.covariance()), harmonic, rtol=0.1)
    assert_allclose(lrg.covariance(), both.covariance()[:4, :4])
    # Twice the galaxies give less than half the variance, while shot noise rules.
    assert np.all(np.diag(joined.covariance()) < 0.5 * np.diag(lrg.covariance()))

    for name, result in {"GCcomb": both, "LRG+ELG": joined, "LRG": lrg}.items():
        exported = tmp_path / f"covariance_{name}.h5"
        assert_allclose(read_covariance(exported, result.rows), result.covariance())
    with h5py.File(tmp_path / "covariance_LRG+ELG.h5") as file:
        monopole = file["observable/0/value"][...]
    assert_allclose(monopole, joined.measured["vector"][:2])
    assert monopole[0] > 3 * np.sqrt(joined.covariance()[0, 0])  # the galaxies are clustered
