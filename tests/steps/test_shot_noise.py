from dataclasses import replace

import numpy as np
import pytest

import mpicov
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import make_job
from mpicov.results.combining import combine
from mpicov.results.shot_noise import ShotNoise
from mpicov.steps.shot_noise import known_shot_noise, weight_ratios
from mpicov.survey.pair_counts import PairCounts
from tests.jobs import SIDE, points

R = np.arange(1.0, 50, 2)
UNCLUSTERED = mpicov.CorrelationTable(R, np.array([0.5]), np.full((len(R), 1), 1e-12))
EDGES = [20, 30, 40]


def keys(tracer, **sections):
    return {
        "seed": 1,
        "tracers": {"g": tracer},
        "correlations": [{"tracers": ["g", "g"], "table": UNCLUSTERED}],
        "two_point": {"edges": EDGES, "ells": [0], "correction": "projected"},
        "stop": {"batches": 4},
    } | sections


def read(tracer, **sections):
    job = make_job(keys(tracer, **sections))
    return job, read_inputs(job)


def weighted(size, weights, seed=0, *, periodic=False):
    return np.c_[points(size, seed, periodic=periodic)[:, :3], np.resize(weights, size)]


def test_the_shot_noise_is_that_of_the_datas_own_weights():
    data = weighted(600, [0, 1, 1, 2, 0.5, 1.5], periodic=True)
    result = mpicov.compute(**keys({"data": data}, periodic={"box": SIDE}))
    noise, shells = np.sum(data[:, 3] ** 2) / 600**2, 4 * np.pi / 3 * np.diff(np.power(EDGES, 3))
    assert np.diag(result.covariance()) == pytest.approx(2 * noise**2 * SIDE**3 / shells, rel=0.02)
    assert result.alpha == {"g": 1}


def test_a_spread_that_the_randoms_share_is_not_counted_twice():
    catalogues = {"data": weighted(400, [1, 3]), "randoms": weighted(4000, [2, 6], 1)}
    assert known_shot_noise(*read(catalogues)).galaxies == pytest.approx((1,))


@pytest.mark.parametrize("more", [{}, {"n_galaxies": 1000}])
def test_an_effective_number_is_the_inverse_of_the_shot_noise(more):
    job, inputs = read({"randoms": weighted(4000, [1, 3]), "n_effective": 500} | more)
    sampled = 1.25 / inputs.tracers[0].n_galaxies  # ⟨w²⟩ / ⟨w⟩² is 1.25
    assert sampled * known_shot_noise(job, inputs).galaxies[0] == pytest.approx(1 / 500)


def test_the_randoms_count_only_where_they_were_counted():
    data, randoms, box = weighted(2000, 1), weighted(40_000, 1, 1), {"periodic": {"box": SIDE}}
    three = {"three_point": {"edges": EDGES, "ells": [0]}}
    known = known_shot_noise(*read({"data": data, "randoms": randoms}, **three))
    assert known == ShotNoise((1,), (0.05,), (2,), 0.05, 8)
    known = known_shot_noise(*read({"n_galaxies": 2000, "randoms": randoms}, **three))
    assert known == ShotNoise((1,), (0,), (1,))
    data, shifted = weighted(2000, 1, periodic=True), weighted(8000, 1, 1, periodic=True)
    assert known_shot_noise(*read({"data": data}, **box)).pair_randoms == (0,)
    assert known_shot_noise(*read({"data": data, "shifted": shifted}, **box)).pair_randoms == (
        0.25,
    )


@pytest.mark.parametrize(
    ("sizes", "n_splits", "box", "expected"),
    [
        ({}, None, None, (0, 1)),
        ({"DR": (500, 5000)}, None, None, (0.1, 1)),
        ({"DR": (500, 5000)}, 4, None, (0.1, 4)),
        ({"DR": (500, 5000)}, None, np.full(3, SIDE), (0.1, 1)),
        ({"DR": (500, 5000)}, 4, np.full(3, SIDE), (0, 4)),
    ],
)
def test_counts_from_a_file_tell_of_their_own_randoms(sizes, n_splits, box, expected, monkeypatch):
    job, inputs = read({"n_galaxies": 500, "randoms": weighted(1000, 2)})
    monkeypatch.setattr(type(job), "has_counts", True)
    counts = PairCounts(EDGES, [0, 1], {}, sizes=sizes, n_splits=n_splits, pair_weight=1500.0**2)
    inputs = replace(inputs, counts={(0, 0): counts}, box=box)
    known = known_shot_noise(job, inputs)
    assert (*known.pair_randoms, *known.pair_splits) == expected
    assert weight_ratios(inputs) == {"g": 1.5}


def test_equal_caps_have_equal_shares_whatever_the_weights_of_their_randoms():
    def cap(m, side):
        tracer = {"data": weighted(800, 1, m), "randoms": weighted(800 * m, 1 / m, m + 1)}
        return mpicov.compute(**keys({role: x * [side, 1, 1, 1] for role, x in tracer.items()}))

    north, south = cap(10, 1), cap(5, -1)
    expected = (north.covariance() + south.covariance()) / 4
    assert np.diag(combine([north, south]).covariance()) == pytest.approx(
        np.diag(expected), rel=0.01
    )
    ratios = np.diag(south.covariance()) / np.diag(north.covariance())
    assert ratios == pytest.approx((1.2 / 1.1) ** 2, rel=0.04)
