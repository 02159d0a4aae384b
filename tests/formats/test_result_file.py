import pickle
import resource
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.formats.result_file import is_result, load, save
from mpicov.results.collapsing import collapse
from mpicov.results.combining import combine
from mpicov.results.cuts import cut, project
from mpicov.results.merging import merge
from mpicov.results.shot_noise import ShotNoise
from tests.synthetic_results import (
    JOINT,
    JOINT_WITH_Q,
    KINDS,
    MULTIPOLES,
    RP_PI,
    TWO_TRACERS,
    synthetic,
)

RESULTS = [
    *map(synthetic, [*KINDS, RP_PI]),
    synthetic(batches=(0, 0)),
    synthetic(noise=3, skipped=np.array([3, 5]), seeds=(2**70,), digests={"ξ": "abc"}),
    synthetic(Statistics(1, replace(MULTIPOLES, correction=np.full((4, 7), 0.1)))),
    synthetic(tracers=("é/$",), alpha={"é/$": 1.0}, measured={"vector": np.ones(12)}),
    cut(synthetic(JOINT, three_point_alpha=1.3), statistic=3),
    synthetic(JOINT_WITH_Q, q=0.0, shot_noise=ShotNoise((1.2,), (0.1,), (3,), 0.1, 2)),
    collapse(synthetic(TWO_TRACERS, weight_ratios={"lrg": 2.0})),
    project(synthetic(RP_PI)),
    merge([synthetic(seed=1), synthetic(seed=2)]),
    combine([synthetic(JOINT), synthetic(JOINT, fingerprint="south")]),
]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "cov.h5"
    save(synthetic(JOINT), path)
    return path


@pytest.mark.parametrize("result", RESULTS)
def test_a_result_comes_back_exactly(result, tmp_path):
    save(result, tmp_path / "cov.h5")
    loaded = load(tmp_path / "cov.h5")
    assert repr(loaded.statistics) == repr(result.statistics)
    for field in fields(result)[1:]:
        assert type(getattr(loaded, field.name)) is type(getattr(result, field.name))
        assert_equal(getattr(loaded, field.name), getattr(result, field.name))
    assert_equal(pickle.loads(pickle.dumps(loaded)).covariance(), result.covariance())


def test_a_file_of_format_version_1_still_opens():
    path = Path(__file__).parents[1] / "data" / "result_format_1.h5"  # never write it again
    result = load(path)
    with h5py.File(path) as file:
        for name in ("covariance", "precision", "jackknife_covariance"):
            assert_allclose(getattr(result, name)(), file[name][...], rtol=1e-10)
        assert result.n_eff == pytest.approx(file.attrs["n_eff"])
    assert result.rows[["statistic", "ell", "r_low"]].tolist() == [
        (2, 0, 20),
        (2, 0, 30),
        (3, -1, 10),
    ]
    assert (result.alpha, result.three_point_alpha) == ({"lrg": 1.1}, 1.2)
    assert (result.seeds, result.next_batch, result.skipped.tolist()) == ((1,), 5, [2])
    assert result.measured["vector"].tolist() == [0, 1, 3]
    assert result.history == ("cut from 5 rows to 3",)


def test_h5py_alone_finds_the_matrices(stored):
    result = synthetic(JOINT)
    with h5py.File(stored) as file:
        for name in ("covariance", "precision", "d_matrix", "jackknife_covariance"):
            assert_equal(file[name][...], getattr(result, name)())
        for name in ("delta", "n_eff", "n_eff_determinant"):
            assert file.attrs[name] == getattr(result, name)
        assert file["rows"]["ell"].tolist() == result.rows["ell"].tolist()
        terms = file["samples/terms"][...].sum(axis=0) / file["samples/batches"][...].sum()
        assert_allclose(file["terms"][...][:, *np.triu_indices(24)], terms)


def test_h5py_alone_can_change_alpha_and_q(tmp_path):
    result = synthetic(JOINT_WITH_Q, shot_noise=ShotNoise((1.2,), (0.1,), (3,), 0.1, 2))
    save(result, tmp_path / "cov.h5")
    with h5py.File(tmp_path / "cov.h5") as file:
        factors = 1.3 ** file["powers"][:, 0] * 0.9 ** file["q_powers"][...]
        assert_allclose(np.tensordot(factors, file["terms"], 1), result.covariance(1.3, q=0.9))
        assert (file.attrs["format_version"], file["samples/terms"].shape) == (3, (8, 14, 300))


def test_a_checkpoint_leaves_out_only_what_can_be_worked_out_again(tmp_path):
    save(synthetic(), tmp_path / "cov.h5", precision=False)
    with h5py.File(tmp_path / "cov.h5") as file:
        assert "precision" not in file
    assert_equal(load(tmp_path / "cov.h5").precision(), synthetic().precision())


@pytest.mark.parametrize("room", [100, 20_000, 120_000])
def test_a_full_disk_leaves_the_last_result_whole(room, tmp_path):
    save(synthetic(), path := tmp_path / "cov.h5")
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(InputError, match=r"cov\.h5: cannot write"):
            save(synthetic(JOINT), path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@given(st.floats(0.001, 0.999))
def test_a_truncated_file_is_refused(stored, share):
    content = stored.read_bytes()
    (path := stored.with_name("short.h5")).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"short\.h5: the file is truncated"):
        load(path)


def test_other_files_are_refused_with_their_cause(stored, tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("seed = 1")
    h5py.File(tmp_path / "foreign", "w").close()
    causes = {"empty": "is empty", "text": "not an HDF5", "foreign": "another kind"}
    for name, cause in (causes | {"missing": "No such file", "": "directory"}).items():
        assert not is_result(tmp_path / name)
        with pytest.raises(InputError, match=cause):
            load(tmp_path / name)
    (path := tmp_path / "changed").write_bytes(stored.read_bytes())
    with h5py.File(path, "a") as file:
        del file["samples/batches"]
    with pytest.raises(InputError, match="damaged"):
        load(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(InputError, match="upgrade mpicov"):
        load(path)
    assert is_result(path)
