"""Inputs whose vector or matrix was once wrong without a word, and their right values."""

import runpy
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpicov
from tests.jobs import command, edit, points, refusal


@pytest.fixture
def fault(reference_data, tmp_path):
    def copy(name):
        for path in (reference_data / "faults" / name).iterdir():
            shutil.copyfile(path, tmp_path / path.name)
        return tmp_path / "job.toml"

    return copy


def measured(job):
    assert command("measure", job, "--overwrite") == 0
    return np.loadtxt(job.with_name("cov.vector.txt"))[:, -1]


def test_cells_without_random_pairs_are_pooled(fault, capsys):
    assert_allclose(measured(fault("empty_mu_cells"))[:3], [1492, 801, 151], rtol=0.005)
    assert "too few pairs of randoms" in " ".join(capsys.readouterr().err.split())


def test_bitweights_give_pairwise_weights(fault):
    edit(job := fault("bitweights"), ('"desi"', '"desi", bitweights = "BITWEIGHTS"'))
    assert_allclose(measured(job), [3311, 1688, 361], atol=0.5)


def test_a_cut_out_of_a_box_is_seen_along_z(fault):
    edit(job := fault("subbox_los_z"), ("seed = 1", 'seed = 1\nline_of_sight = "z"'))
    assert_allclose(measured(job), [-0.036, -0.023, 0.932, 0.175], atol=6e-4)


def test_tracers_that_share_galaxies_are_refused_but_can_be_measured(fault):
    assert "share about 1,500 galaxies" in refusal("run", job := fault("shared_galaxies"))
    assert len(measured(job)) == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["job", "no_number", "desi_names"])
def test_the_norms_of_summed_counts_tell_their_randoms(fault, name):
    result = mpicov.run(fault("lsstypes_summed_randoms").with_stem(name))
    assert result.shot_noise.randoms_factor((0, 0), 0) == pytest.approx(1.3)
    assert_allclose(np.diag(result.covariance()), [3.60e-4, 2.48e-4], rtol=0.025)


@pytest.mark.slow
def test_small_scales_have_whole_rr_and_its_noise(fault, monkeypatch):
    monkeypatch.chdir((job := fault("split_randoms_small_scales")).parent)
    monkeypatch.setattr("sys.argv", ["make.py"])
    runpy.run_path("make.py", run_name="__main__")
    result = mpicov.run(job, stop={"batches": 4}, non_gaussian={"q": 0.6})
    assert_allclose(np.sqrt(np.diag(result.covariance()))[:3], [3.7, 1.65, 0.94], rtol=0.05)


@pytest.mark.slow
def test_mocks_that_share_their_randoms_give_an_alpha_of_one(tmp_path):
    """With as many randoms as galaxies, a model with RR's noise would give α = 0.87."""
    for seed, name in enumerate(["galaxies", "randoms", *(f"mock_{k}" for k in range(40))]):
        np.save(tmp_path / name, points(1500, seed)[:, :3])
    np.savetxt(tmp_path / "xi.txt", np.c_[[1, 20, 40], [1e-9] * 3], header="r xi")
    (job := tmp_path / "job.toml").write_text("""
        output = "cov.h5"
        seed = 1
        tracers.g = { data = "galaxies.npy", randoms = "randoms.npy" }
        correlations = [{ tracers = ["g", "g"], file = "xi.txt" }]
        two_point = { edges = { start = 10, stop = 20, step = 0.5 }, ells = [0, 2, 4] }
        stop.batches = 4
    """)
    assert command("run", job) == command("measure", job, *tmp_path.glob("mock_*")) == 0
    assert (
        command("fit", tmp_path / "cov.h5", tmp_path / "cov.mocks.h5", "-o", tmp_path / "a.h5") == 0
    )
    assert mpicov.load(tmp_path / "a.h5").alpha["g"] == pytest.approx(1, abs=0.045)  # 3σ
