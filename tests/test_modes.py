"""Every two modes run together, from catalogues to a stored matrix and its data vector."""

from itertools import combinations, product

import numpy as np
import pytest

import mpicov
from tests.jobs import SIDE, XI, points

# Two batches are too few to be positive definite.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(positive definite|alpha|xi table):RuntimeWarning"
)

EDGES = [10, 25, 40]
LEGENDRE, WEDGES = {"edges": EDGES, "ells": [0, 2]}, {"edges": EDGES, "mu_bins": 4}
RP_PI = {"edges": [5, 18, 30], "pi_edges": [0, 12, 30]}
TWO_POINT = {
    "fit": LEGENDRE,
    "projected": LEGENDRE | {"correction": "projected"},
    "number": LEGENDRE | {"correction": 0.003},
    "wedges": WEDGES,
    "rp_pi": RP_PI,
    "wp": RP_PI | {"wp": True},
}
THREE_POINT = {
    "legendre": {"edges": EDGES, "ells": [0, 1]},
    "compressed": {"edges": list(range(12, 48, 4)), "ells": [0, 1], "compress": True},
    "chi": {"edges": EDGES, "chi_bins": 2},
    "poles": {"edges": EDGES, "poles": [[0, 0, 0], [2, 0, 2]]},
}
SWITCHES = "jackknife", "periodic", "shifted", "q"


def all_pairs(schemes, switches):
    """Return a few cases in which each scheme, and each switch on and off, meets every other."""
    every = list(product(schemes, *((name, "") for name in switches)))
    pairs = {case: set(combinations(enumerate(case), 2)) for case in every}
    missing, cases = set().union(*pairs.values()), []
    while missing:
        cases.append(max(every, key=lambda case: len(pairs[case] & missing)))
        missing -= pairs[cases[-1]]
    return [pytest.param(case[0], case[1:], id="+".join(filter(None, case))) for case in cases]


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
    keys |= {"non_gaussian": {"q": 0.6}} if "q" in switches else {}
    keys["measurement"] = {"edges": [0, *EDGES], "mu_bins": 4}
    path = folder / "cov.h5"
    mpicov.compute(output=path, seed=1, tracers=tracers, stop={"batches": 2}, **keys, **sections)

    result = mpicov.load(path)
    assert np.isfinite(result.terms).all()
    # The galaxies are unclustered, so their correlations scatter as the highest power of α says.
    degrees = result.powers.sum(axis=1)[:, None] == result.rows["statistic"]
    degrees &= (result.statistics.q_powers() == 0)[:, None]
    assert result.terms[result.statistics.q_powers() > 0].any() == ("q" in switches)
    shot_noise = np.einsum("ti,tii->i", degrees, result.terms)
    assert (shot_noise > 0).all()
    assert 0.1 < np.mean(result.measured["vector"] ** 2 / shot_noise) < 20
    if "jackknife" in switches:
        model = result.jackknife_terms[degrees[:, 0]].sum(axis=0)
        assert 0.1 < np.trace(result.measured["jackknife_covariance"]) / np.trace(model) < 20


@pytest.mark.parametrize(
    ("scheme", "switches"), all_pairs(TWO_POINT, (*SWITCHES, "cut", "two tracers"))
)
def test_two_point(tmp_path, scheme, switches):
    cut = {"rp_cut": 6} if "periodic" in switches else {"theta_cut": 0.6}
    two_point = TWO_POINT[scheme] | (cut if "cut" in switches else {})
    run_and_inspect(tmp_path, switches, 1 + ("two tracers" in switches), two_point=two_point)


@pytest.mark.parametrize(("scheme", "switches"), all_pairs(THREE_POINT, SWITCHES))
def test_three_point_alone_or_joint(tmp_path, scheme, switches):
    two_point = (WEDGES if scheme == "chi" else LEGENDRE) if "jackknife" in switches else None
    # So few galaxies give too noisy a ξ for the compression's narrow bins.
    correlations = [{"tracers": ["a", "a"], "table": XI}] if scheme == "compressed" else []
    keys = {"two_point": two_point, "three_point": THREE_POINT[scheme]}
    run_and_inspect(tmp_path, switches, 1, correlations=correlations, **keys)
