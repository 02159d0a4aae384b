"""Every combination of modes runs, from catalogues to a stored matrix and its data vector."""

from itertools import product

import numpy as np
import pytest

import mpicov
from tests.jobs import SIDE, XI, points

pytest.importorskip("Corrfunc", reason="measuring needs Corrfunc")
# Two batches are too few to be positive definite.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(positive definite|alpha|xi table):RuntimeWarning"
)

EDGES = [10, 25, 40]
LEGENDRE, WEDGES = {"edges": EDGES, "ells": [0, 2]}, {"edges": EDGES, "mu_bins": 2}
TWO_POINT = {
    "fit": LEGENDRE,
    "projected": LEGENDRE | {"correction": "projected"},
    "number": LEGENDRE | {"correction": 0.003},
    "wedges": WEDGES,
}
THREE_POINT = {
    "legendre": {"edges": EDGES, "ells": [0, 1]},
    "compressed": {"edges": list(range(12, 48, 4)), "ells": [0, 1], "compress": True},
    "chi": {"edges": EDGES, "chi_bins": 2},
}
SWITCHES = [
    "+".join(filter(None, on)) or "plain"
    for on in product(("", "jackknife"), ("", "periodic"), ("", "shifted"))
]


@pytest.fixture(autouse=True)
def short_pilot(monkeypatch):
    """The pilot only tunes the variance, and its usual length would be most of each run."""
    monkeypatch.setattr("mpicov.sampling.tuning.pilot._N_TRIALS", 2)


def run_and_inspect(folder, switches, n_tracers, **sections):
    periodic = "periodic" in switches
    roles = ["data", "randoms"] + ["shifted"] * ("shifted" in switches)
    tracers = {
        name: {
            role: points(60 if role == "data" else 100, [n, k], periodic=periodic)
            for k, role in enumerate(roles)
        }
        for n, name in enumerate("ab"[:n_tracers])
    }
    keys = {"periodic": {"box": SIDE}, "jackknife": {"regions": 3}}
    keys = {name: section for name, section in keys.items() if name in switches}
    keys["measurement"] = {"edges": [0, *EDGES], "mu_bins": 2}
    path = folder / "cov.h5"
    mpicov.compute(output=path, seed=1, tracers=tracers, stop={"batches": 2}, **keys, **sections)

    result = mpicov.load(path)
    assert np.isfinite(result.terms).all()
    # The galaxies are unclustered, so their correlations scatter as the highest power of α says.
    degrees = result.powers.sum(axis=1)[:, None] == result.rows["statistic"]
    shot_noise = np.einsum("ti,tii->i", degrees, result.terms)
    assert (shot_noise > 0).all()
    assert 0.1 < np.mean(result.measured["vector"] ** 2 / shot_noise) < 20
    if "jackknife" in switches:
        model = result.jackknife_terms[result.powers.sum(axis=1) == 2].sum(axis=0)
        assert 0.1 < np.trace(result.measured["jackknife_covariance"]) / np.trace(model) < 20


@pytest.mark.parametrize("switches", SWITCHES)
@pytest.mark.parametrize("n_tracers", [1, 2])
@pytest.mark.parametrize("scheme", TWO_POINT)
def test_two_point(tmp_path, scheme, n_tracers, switches):
    run_and_inspect(tmp_path, switches, n_tracers, two_point=TWO_POINT[scheme])


@pytest.mark.parametrize("switches", SWITCHES)
@pytest.mark.parametrize("scheme", THREE_POINT)
def test_three_point_alone_or_joint(tmp_path, scheme, switches):
    two_point = (WEDGES if scheme == "chi" else LEGENDRE) if "jackknife" in switches else None
    # So few galaxies give too noisy a ξ for the compression's narrow bins.
    correlations = [{"tracers": ["a", "a"], "table": XI}] if scheme == "compressed" else []
    keys = {"two_point": two_point, "three_point": THREE_POINT[scheme]}
    run_and_inspect(tmp_path, switches, 1, correlations=correlations, **keys)
