import numpy as np
import pytest
from scipy.integrate import quad

import mpicov
from mpicov import demo
from tests.jobs import command, refusal, small_job


def test_version(capsys):
    assert command("--version") == 0
    assert capsys.readouterr().out == f"mpicov {mpicov.__version__}\n"


@pytest.mark.parametrize("arguments", [["rn"], ["run", "job.toml", "--seed", "x"], ["init", "-x"]])
def test_a_usage_error_is_one_line(arguments, capsys):
    assert command(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("mpicov: error: ") and line.endswith("--help`.")


def test_init_keeps_an_existing_file(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text("mine")
    assert "exists" in refusal("init", job)
    assert job.read_text() == "mine"
    assert command("init", job, "--overwrite") == 0
    assert "[two_point]" in job.read_text()


def test_a_job_array_from_one_file_merges(tmp_path, monkeypatch):
    job = small_job(tmp_path / "inputs")
    monkeypatch.chdir(tmp_path)
    for seed in (1, 2):
        assert command("run", job, "--seed", seed, "--output", f"{seed}.h5") == 0
    assert command("merge", "1.h5", "2.h5", "--output", "all.h5") == 0
    mean = np.mean([mpicov.load(f"{seed}.h5").covariance() for seed in (1, 2)], axis=0)
    np.testing.assert_allclose(mpicov.load("all.h5").covariance(), mean, atol=1e-12 * mean.max())


def test_measure_needs_data(tmp_path):
    assert "tracers.a.data: there are no galaxies" in refusal("measure", small_job(tmp_path))


def test_the_demo_leaves_a_job_a_result_and_a_picture(tmp_path, capsys):
    assert command("demo", tmp_path, "--seconds", 0.5) == 0
    assert mpicov.load(tmp_path / "cov.h5").covariance().shape == (72, 72)
    assert (tmp_path / "covariance.png").read_bytes().startswith(b"\x89PNG")
    capsys.readouterr()
    assert command("check", tmp_path / "job.toml", "--quick") == 0
    assert capsys.readouterr().err == ""


def test_the_demo_keeps_out_of_a_users_folder(tmp_path):
    job = small_job(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert f"{job} exists" in refusal("demo", tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_demos_xi_is_the_transform_of_its_spectrum():
    # Along the line of sight, the mean of (1 + β μ²)² cos(k r μ) over directions is one integral.
    r, (mu, weights) = 20.0, np.polynomial.legendre.leggauss(64)

    def shell(k):
        return k**2 * demo.power(k) * weights @ ((1 + demo.BETA * mu**2) ** 2 * np.cos(k * r * mu))

    expected = quad(shell, 0, 2, limit=200)[0] / (4 * np.pi**2)
    assert demo.correlation(np.array([r]), np.ones(1)).item() == pytest.approx(expected, rel=1e-4)
