import numpy as np
import pytest

from mpicov.estimators.binning import ThreePoint
from mpicov.estimators.statistics import Statistics
from mpicov.results.cuts import cut, equal_sides
from mpicov.results.pictures.labels import blocks
from mpicov.results.pictures.panels import panels
from mpicov.results.shot_noise import ShotNoise
from mpicov.results.summary import cautions, describe, row_table
from tests.synthetic_results import (
    JOINT,
    MULTIPOLES,
    RP_PI,
    THREE_POINT,
    TWO_TRACERS,
    WITH_Q,
    synthetic,
    with_terms,
)


def test_the_summary_states_the_bins_and_the_noise():
    result = synthetic(JOINT, three_point_alpha=1.2)
    lines, distinct = dict(describe(result)), cut(result, distinct_sides=True)
    assert lines["2PCF"] == "4 bins over 20-60 Mpc/h, ell = 0 2 4"
    assert lines["3PCF"] == "3 bins over 10-40 Mpc/h, ell = 0 1, a <= b"
    assert lines["alpha"] == "1.1 (lrg), 1.2 (3PCF)"
    assert lines["sampling"] == "8 batches in 8 samples, 10 CPU-seconds, seed 1"
    assert f"N_eff = {result.n_eff:.3g}" in lines["noise"]
    assert lines["noise, a < b rows"] == dict(describe(distinct))["noise"]
    assert dict(describe(synthetic(TWO_TRACERS)))["2PCF"].endswith("2 mu bins, 3 tracer pairs")
    assert cautions(result) == []


def test_the_row_table_names_tracers_and_bins():
    row = row_table(synthetic(TWO_TRACERS))[14]
    assert row[:6] == ("13", "2PCF", "lrg x elg", "mu 0.5 to 1", "30 to 40", "")
    assert row_table(synthetic(RP_PI))[5][3:5] == ("pi 5 to 10", "2 to 4")


def test_q_and_the_known_shot_noise_stand_apart_from_alpha():
    lines = dict(describe(synthetic(WITH_Q, shot_noise=ShotNoise((1.25,), (0.125,), (4,)))))
    assert (lines["alpha"], lines["Q"]) == ("1.1 (lrg)", "0.6")
    assert lines["galaxies' weights"] == "shot noise x 1.2500 (lrg)"
    assert lines["finite randoms"] == "alpha^1 x 1.1000, alpha^2 x 1.2400 (2PCF of lrg)"


def test_a_q_that_spoils_the_matrix_is_named_as_the_cause():
    result = synthetic(WITH_Q)
    signs = np.where(result.q_powers == 1, -10, 1)[:, None, None]
    (message,) = cautions(with_terms(result, signs * result.split(result.sums)[0]))
    assert "Use a Q below 0.6" in message and "longer" not in message


def test_a_short_run_is_told_how_much_longer_it_needs():
    (message,) = cautions(synthetic(noise=3))
    assert "not positive definite" in message and "times as long" in message and "CPU-" in message
    assert "precision is not positive definite" in cautions(synthetic(noise=0.6))[0]
    assert "under two batches" in cautions(synthetic(batches=(1, 0)))[0]


def test_a_full_three_point_result_is_pointed_to_its_distinct_sides():
    result = synthetic(THREE_POINT)
    equal = np.flatnonzero(equal_sides(result))
    terms = result.split(result.sums)[0]
    terms[..., equal, equal] = -1
    result = with_terms(result, terms)
    assert "more are unlikely to help" in cautions(result)[0]
    assert "--distinct-sides" in cautions(result)[1]


def test_rows_of_zeros_are_reported_and_not_counted():
    result = synthetic()
    terms = result.split(result.sums)[0]
    terms[..., :4, :] = terms[..., :4] = 0
    result = with_terms(result, terms)
    assert "zero in 4 of its 12 rows" in cautions(result)[0]
    assert result.n_eff == pytest.approx(cut(result, ells=[2, 4]).n_eff, rel=1e-12)


def test_poles_are_named_in_the_summary_and_the_pictures():
    poles = ThreePoint(np.array([10.0, 20, 30]), poles=((0, 0, 0), (2, 0, 2), (2, 2, 0)))
    result = synthetic(Statistics(1, MULTIPOLES, poles))
    assert "poles 0,0,0 2,0,2 2,2,0" in dict(describe(result))["3PCF"]
    assert row_table(result)[-1][3] == "pole 2,2,0"
    assert [name for name, _ in blocks(result)][2:] == ["ℓ=4", "(0,0,0)", "(2,0,2)", "(2,2,0)"]
    assert [panel.subject for panel in panels(result) if panel.name == "phi"] == ["2PCF"]
