"""Jobs whose rows are integrated, or some of them, from end to end."""

from dataclasses import replace

import numpy as np
import pytest

import mpicov
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack
from mpicov.integrals.joining import Joiner, box_counts, with_integrals
from mpicov.integrals.plan import fits_in_box, make_plan
from mpicov.integrals.terms import integrate, typical
from mpicov.results.cuts import cut
from mpicov.results.merging import merge
from tests.integrals.surveys import BOX, REACH, SIDE, cube, tables, worst_mode

EDGES = [0.2, 1.0, 4.0, 9.0, 16.0]
N_GALAXIES = 20_000


def compute(tracer=(), **keys):
    job = {
        "seed": 1,
        "tracers": {"g": {"n_galaxies": N_GALAXIES, **dict(tracer)}},
        "correlations": [{"tracers": ["g", "g"], "table": tables(1)[0, 0]}],
        "two_point": {"edges": EDGES, "ells": [0, 2]},
        "non_gaussian": {"q": 0.6},
    }
    return mpicov.compute(**job | keys)


def distant_cube(size, scale=1):
    """A cube of `scale` times the box's side, at the box's density."""
    randoms = scale * cube(size, 1, distance=10_000).randoms.positions
    return {"randoms": randoms, "n_galaxies": scale**3 * N_GALAXIES}


@pytest.fixture(scope="module")
def box():
    return compute(periodic={"box": SIDE}, stop={"delta": 1e-6})


def test_a_box_ends_whatever_its_target_and_has_a_precision(box):
    assert box.setup["integrated"][0] == len(EDGES) - 1
    assert 1e-6 < box.delta < 0.005
    np.testing.assert_array_equal(*box.sample_covariances())
    np.testing.assert_allclose(box.precision() @ box.covariance(), np.eye(8), atol=1e-8)


def test_merging_leaves_the_error_of_the_integrals(box):
    merged = merge([box, replace(box, seeds=(2,))])
    assert merged.delta == pytest.approx(box.delta)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Gaussian model")
def test_a_distant_cube_has_the_covariance_of_the_box_and_resumes(tmp_path):
    """With Q it would not, since a box lacks the variance of a survey's mean density."""
    box = compute(periodic={"box": SIDE}, non_gaussian=None)
    keys = {"tracer": distant_cube(300_000, scale=2), "samples": 4, "output": tmp_path / "cov.h5"}
    keys |= {"two_point": {"edges": [*EDGES, 32.0], "ells": [0, 2]}, "non_gaussian": None}
    compute(**keys, stop={"batches": 4})
    survey = compute(**keys, stop={"batches": 8})
    assert 4 <= survey.setup["integrated"][1] < 32
    assert survey.delta < 0.05
    # Its faces take 1.5 r / side = 3% of the longest pairs.
    assert (
        worst_mode(8 * cut(survey, r_max=16).covariance(), box.covariance())
        < 0.03 + 3 * survey.delta
    )
    whole = compute(**keys | {"output": None}, stop={"batches": 8})
    np.testing.assert_allclose(survey.covariance(), whole.covariance(), rtol=1e-9)


@pytest.mark.slow
def test_a_3pcf_beside_integrated_rows_keeps_its_cross_block(box, monkeypatch):
    keys = {
        "periodic": {"box": SIDE},
        "two_point": {"edges": [4.0, 9.0, 16.0], "ells": [0]},
        "three_point": {"edges": [8, 16], "ells": [0]},
        "samples": 8,
        "stop": {"batches": 8},
    }
    joined = compute(**keys)
    np.testing.assert_allclose(joined.covariance()[:2, :2], box.covariance()[2:4, 2:4], rtol=2e-3)
    monkeypatch.setattr("mpicov.integrals.plan.FEWEST_RANDOMS", np.inf)
    sampled = compute(**keys)
    errors = np.hypot(*(r.sample_covariances().std(axis=0, ddof=1) for r in (joined, sampled)))
    errors /= np.sqrt(8)
    assert "integrated" not in sampled.setup and np.all(errors < 0.15 * sampled.covariance())
    assert np.all(np.abs(joined.covariance() - sampled.covariance()) < 4 * errors)


def test_a_reconstructed_box_has_the_shot_noise_of_its_shifted_randoms_weights(box):
    shifted = np.column_stack([cube(20_000, 1).randoms.positions, np.resize([1.0, 3.0], 20_000)])
    result = compute({"shifted": shifted}, periodic={"box": SIDE})
    assert worst_mode(result.covariance(), box.covariance(alpha=1.25)) < 1e-9


def test_sampled_bins_with_too_few_close_randoms_draw_a_warning():
    keys = {"two_point": {"edges": EDGES[2:], "ells": [0]}, "stop": {"batches": 2}}
    with pytest.warns(match="ends at 9 Mpc/h.* pairs of randoms"):
        compute(distant_cube(3000) | {"n_galaxies": 1000}, **keys)


def test_only_a_box_that_no_graph_can_wrap_is_integrated_whole():
    binning = TwoPoint(np.array([0, 4.0, 20.0]), pi_edges=np.array([0, 40.0]))
    assert fits_in_box(binning, REACH, np.array([100, 100, 140]))
    assert not fits_in_box(binning, REACH, np.array([100, 100, 139]))
    assert not fits_in_box(binning, REACH, np.array([99, 100, 140]))


def test_joining_keeps_the_samples_and_what_the_integrals_say_of_the_rest():
    statistics = Statistics(1, TwoPoint(np.array(EDGES), (0, 2)), non_gaussian=True)
    plan = make_plan(statistics, [cube(10_000, N_GALAXIES)], tables(1), BOX, n_bins=2)
    integrals = integrate(plan, box_counts(plan)["rr"]).terms[0]
    join = Joiner(statistics, with_integrals(plan, box_counts(plan)))
    long = np.outer(*[~join.short] * 2)

    def joined(terms):
        return statistics.split(join(pack(np.where(long, terms, np.nan)).ravel()))[0]

    np.testing.assert_allclose(joined(integrals), integrals, rtol=1e-7, atol=1e-15)
    # An error of a third in the samples is no larger in any mode of the whole matrix.
    smaller = typical(statistics, joined(integrals / 1.5))
    np.testing.assert_allclose(smaller[long], typical(statistics, integrals / 1.5)[long])
    assert worst_mode(smaller, typical(statistics, integrals)) == pytest.approx(1 / 3)
