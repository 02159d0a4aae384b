import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import spherical_jn

from mpicov.formats.xi.tabulated import Tabulated
from mpicov.inputs.xi_checks import xi_doubts
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import centres
from tests.formats_samples import read_correlation

EDGES = np.arange(0.0, 201, 4)
R, K = centres(EDGES), np.linspace(1e-3, 2, 2000)
POWER = 2e6 * K / (1 + (K / 0.025) ** 2) ** 1.25 * np.exp(-4 * K**2)
# Kaiser's multipoles for β = 0.5
POLES = np.column_stack(
    [
        factor * np.trapezoid(K**2 * POWER * spherical_jn(ell, np.outer(R, K)), K) / (2 * np.pi**2)
        for ell, factor in [(0, 1.383), (2, -0.810), (4, 0.057)]
    ]
)


def table(poles, r=R):
    return Tabulated(r, poles, ells=(0, 2, 4)).table(averages=True)


def doubts(*tables, density=3e-4, n_galaxies=1e5):
    tracers = [Tracer(name, Catalogue(np.ones((1, 3)), np.ones(1)), n_galaxies) for name in "ab"]
    pairs = dict(zip([(0, 0), (0, 1), (1, 1)], tables, strict=False))
    return "\n".join(xi_doubts(pairs, tracers, [density] * 2, 100))


@pytest.mark.parametrize("density", [1e-6, 3e-4, 0.05])
@pytest.mark.parametrize("bias", [0.1, 1, 4])
def test_a_true_xi_raises_no_doubt(density, bias):
    assert doubts(table(bias**2 * POLES), density=density, n_galaxies=1e8) == ""


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999), n_galaxies=st.sampled_from([3e3, 1e5]), bias=st.sampled_from([0, 1])
)
def test_the_noise_of_a_measurement_is_not_negative_power(seed, n_galaxies, bias):
    pairs = n_galaxies * 1e-4 * 2 * np.pi / 3 * np.diff(EDGES**3)
    noise = np.random.default_rng(seed).normal(size=POLES.shape) * np.sqrt(
        [1, 5, 9] / pairs[:, None]
    )
    assert doubts(table(bias * POLES + noise), density=1e-4, n_galaxies=n_galaxies) == ""


@pytest.mark.parametrize(
    ("wrong", "doubt"),
    [
        (table(-POLES), "negative power"),
        (table(POLES[:, [1, 0, 2]]), "negative power"),
        (table(POLES * [1, -5, 1]), "negative power"),
        (table(POLES * R[:, None] ** 2), "is it r^2 xi"),
        (table(POLES + np.array([1, 0, 0])), "1 + xi"),
        (table(POLES, 1000 * R), "r in other units"),
    ],
)
def test_what_no_galaxies_have(wrong, doubt):
    assert doubt in doubts(wrong)


def test_a_cross_correlation_may_be_negative_but_not_above_the_autos():
    auto = table(POLES)
    assert doubts(auto, table(-POLES), auto) == ""
    assert "a x b has 3" in doubts(auto, table(4 * POLES), auto, density=0.01)


def test_real_measurements_raise_no_doubt(reference_data):
    mocks = np.load(reference_data / "data/boss/qpm_mocks_xi_smu.npz")
    r, mu = mocks["s_edges"], mocks["mu_edges"]
    tables = [CorrelationTable(centres(r), centres(mu), xi, r, mu) for xi in mocks["xi"][:20]]
    names = ["boss/xi_qpm_mean.txt", "mocks/patchy_box_xi.npz", "mocks/nseries_xi.npz"]
    tables += [read_correlation(reference_data / "data" / name) for name in names]
    for measured in tables:
        assert doubts(measured, n_galaxies=6.4e5) == ""
