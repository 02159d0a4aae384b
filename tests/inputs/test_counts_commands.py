"""Other codes' counts as a user meets them: in a job file, through the command line.

The galaxies are unclustered, so that each cell's ξ has the variance 2 / (N² RR).
"""

from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import mpicov
from tests.formats_samples import pycorr_counts, write_lsstypes_counts
from tests.inputs.test_correlations import jackknifed_box
from tests.jobs import command

N, BOX = 1000, 200.0
R, MU, PI = np.array([20.0, 24, 28]), np.linspace(0, 1, 21), np.linspace(-20, 20, 9)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("xi.txt", np.c_[np.arange(5.0, 200, 10), np.full(20, 1e-12)])


def write_job(counts, two_point, survey):
    Path("job.toml").write_text(
        f'output = "cov.h5"\nseed = 1\nstop.batches = 4\n{survey}\n'
        f'correlations = [{{ tracers = ["g", "g"], file = "xi.txt", counts = "{counts}" }}]\n'
        f"[two_point]\nedges = {R.tolist()}\n{two_point}\n"
    )


def run():
    """Return the variances, and the result."""
    assert command("run", "job.toml", "--overwrite") == 0
    result = mpicov.load("cov.h5")
    assert result.delta < 0.03
    return np.diag(result.covariance()), result


def test_a_theta_cut_gives_its_own_variances_or_a_warning(capsys):
    points = np.random.default_rng(0).uniform([2700, -40, -40], [2780, 40, 40], (3000, 3))
    np.save("randoms.npy", points)
    a, b = points[KDTree(points).query_pairs(R[-1], output_type="ndarray").T]
    s, middle, a_size, b_size = (np.linalg.norm(v, axis=1) for v in (a - b, a + b, a, b))
    mu = np.abs(a_size**2 - b_size**2) / s / middle
    kept = np.linalg.norm(a / a_size[:, None] - b / b_size[:, None], axis=1) > np.radians(0.1)
    rr = 2 * np.histogram2d(s[kept], mu[kept], [R, MU])[0] / len(points) ** 2
    poles = np.array([(2 * ell + 1) * np.diff(Legendre.basis(ell).integ()(MU)) for ell in (0, 4)])
    expected = (poles**2 @ (2 / N**2 / rr).T).ravel()

    counts, selection = {"DD": rr, "RR": rr}, {"theta": (0.1, np.inf)}
    write_lsstypes_counts("silent.h5", {"s": R, "mu": MU}, counts, size=3000)
    np.save("recorded.npy", pycorr_counts([R, MU], counts, size=3000, selection_attrs=selection))
    survey = f'tracers.g = {{ randoms = "randoms.npy", n_galaxies = {N} }}'
    keys = 'ells = [0, 4]\ncorrection = "projected"\n'
    for file, cut in [("silent.h5", "theta_cut = 0.1"), ("recorded.npy", "")]:
        write_job(file, keys + cut, survey)
        assert_allclose(run()[0], expected, rtol=0.02)
        assert "is not the randoms'" not in capsys.readouterr().err
    write_job("silent.h5", keys, survey)
    assert run()[0][-1] > 1.1 * expected[-1]
    assert "the theta_cut or rp_cut with which" in " ".join(capsys.readouterr().err.split())


def test_wp_from_counts_in_rp_and_pi_is_fitted_to_such_mocks_and_exported():
    rr = np.pi * np.outer(np.diff(R**2), np.diff(PI)) / BOX**3
    rng, variance = np.random.default_rng(0), 2 / N**2 / (2 * rr[:, 4:])
    noise = rng.normal(size=(40, *variance.shape)) * np.sqrt(variance)
    for n, xi in enumerate(0.1 + np.concatenate([noise[..., ::-1], noise], axis=-1)):
        state = pycorr_counts([R, PI], {"DD": rr * (1 + xi), "RR": rr}, mode="rppi", size=N)
        np.save(f"mock_{n}.npy", state)
    keys = "pi_edges = [0, 5, 10, 15, 20]\nwp = true"
    write_job("mock_0.npy", keys, f"tracers.g = {{}}\nperiodic.box = {BOX}")
    found, result = run()
    wp, expected = 10 * (0.1 + noise).sum(axis=-1), 100 * variance.sum(axis=-1)
    assert_allclose(found, expected, rtol=0.02)
    assert_allclose(result.measured["vector"], wp[0])

    assert command("fit", "cov.h5", *Path().glob("mock_*.npy"), "-o", "fitted.h5") == 0
    alpha = np.sqrt(np.mean(wp.var(axis=0, ddof=1) / expected))
    assert mpicov.load("fitted.h5").alpha["g"] == pytest.approx(alpha, rel=0.02)
    assert command("export", "fitted.h5", "-f", "lsstypes", "-o", "export.h5") == 0
    assert command("fit", "cov.h5", "--matrix", "export.h5", "-o", "again.h5") == 0
    assert mpicov.load("again.h5").alpha["g"] == pytest.approx(alpha, rel=0.02)


def test_alpha_is_fitted_to_jackknifed_dd_with_analytic_rr():
    """The job claims twice the galaxies that were counted, so α must double the shot noise."""
    np.save("box.npy", jackknifed_box(np.random.default_rng(0).uniform(0, BOX, (N, 3))))
    alphas = []
    for n in N, 2 * N:
        survey = f"tracers.g.n_galaxies = {n}\nperiodic.box = {BOX}\njackknife.regions = 27"
        write_job("box.npy", 'ells = [0, 2]\ncorrection = "projected"', survey)
        alphas.append(run()[1].alpha["g"])
    assert 0.7 < alphas[0] < 1.6
    assert alphas[1] == pytest.approx(2 * alphas[0], rel=0.05)
