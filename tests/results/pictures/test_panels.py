from dataclasses import replace
from io import BytesIO
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint, shell_volumes
from mpicov.estimators.statistics import Statistics
from mpicov.results.combining import combine
from mpicov.results.comparison import compare_mocks
from mpicov.results.cuts import cut
from mpicov.results.pictures.panels import chosen, panels, render, save_overview
from tests.synthetic_results import (
    JOINT,
    JOINT_WITH_Q,
    RP_PI,
    TWO_TRACERS,
    draw,
    surveyed,
    synthetic,
)

WP = Statistics(1, replace(RP_PI.two_point, wp=True))


def drawn(result, name, comparison=None):
    axes = Figure((5.4, 4.6), layout="constrained").add_subplot()
    chosen(panels(result, comparison), [name])[0].draw(axes, result)
    return axes


@pytest.mark.filterwarnings("error", "ignore:.* deprecated(, | - )use")  # in an old matplotlib
@pytest.mark.parametrize(
    "result",
    [
        surveyed(synthetic(JOINT_WITH_Q, measured={"vector": np.arange(24.0)})),
        surveyed(synthetic(TWO_TRACERS), box=np.full(3, 100.0)),
        combine([surveyed(synthetic(fingerprint=name)) for name in "ns"]),
        synthetic(noise=3, setup={}),
        synthetic(batches=(0, 0), setup={}),
        synthetic(WP),
        cut(synthetic(), r_max=30, ells=[0]),
    ],
)
def test_every_kind_of_result_has_an_overview(result, tmp_path):
    save_overview(result, tmp_path / "overview.png")
    assert imread(BytesIO((tmp_path / "overview.png").read_bytes())).std() > 0.05


def test_the_correlation_matrix_has_its_values_and_labelled_blocks():
    result = synthetic(JOINT)
    axes, errors = drawn(result, "correlation"), np.sqrt(np.diag(result.covariance()))
    assert_allclose(axes.images[0].get_array(), result.covariance() / np.outer(errors, errors))
    labels = {label.get_position()[1]: label.get_text() for label in axes.get_yticklabels()}
    assert labels == {1.5: "ℓ=0", 5.5: "ℓ=2", 9.5: "ℓ=4", 14.5: "ℓ=0", 20.5: "ℓ=1"}


@pytest.mark.parametrize(("name", "statistics"), [("correlation", JOINT), ("data", RP_PI)])
def test_a_radial_tick_stands_at_the_edge_that_it_names(name, statistics):
    result = synthetic(statistics, measured={"vector": np.ones(len(statistics.rows()))})
    ticks = drawn(result, name).get_xticklabels(minor=True)
    assert len(ticks) >= 5
    for tick in ticks:
        assert result.rows["r_low"][round(tick.get_position()[0] + 0.5)] == float(tick.get_text())


@pytest.mark.parametrize(
    "statistics",
    [
        Statistics(1, three_point=ThreePoint(np.array([10.0, 20, 30, 40]), chi_bins=10)),
        Statistics(2, TwoPoint(np.arange(20.0, 61, 8), mu_bins=10)),
        Statistics(1, TwoPoint(np.geomspace(0.5, 40, 13), pi_edges=np.arange(0.0, 41, 10))),
    ],
)
def test_labels_do_not_collide(statistics):
    axes = drawn(synthetic(statistics), "correlation")
    axes.figure.draw_without_rendering()
    for axis in axes.xaxis, axes.yaxis:
        boxes = [label.get_window_extent() for label in axis.get_ticklabels(which="both")]
        assert len(boxes) >= 8
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_precisions_colour_bar_spans_what_is_drawn():
    result = synthetic(JOINT)
    (image,), precision = drawn(result, "precision").images, result.precision()
    scaled = precision / np.sqrt(np.outer(*2 * [np.diag(precision)]))
    off = ~np.eye(len(scaled), dtype=bool)
    assert_allclose(image.get_array()[off], scaled[off])
    assert image.get_array().mask.diagonal().all()
    assert_allclose(image.get_clim(), np.abs(scaled[off]).max() * np.array([-1, 1]))


def test_mocks_with_twice_the_errors_are_drawn_so():
    result = synthetic(JOINT)
    mocks = 1 + 2 * draw(result.covariance(), 4000, np.random.default_rng(0))
    comparison = compare_mocks(result, mocks)
    ratios = drawn(result, "variances", comparison).lines[1].get_ydata()
    assert_allclose(ratios[np.isfinite(ratios)], np.full(24, 4), rtol=0.1)
    two, three, *_ = drawn(result, "amplitude", comparison).lines
    assert_allclose([two.get_ydata(), three.get_ydata()], 2, rtol=0.05)


@pytest.mark.parametrize(("statistics", "n_lines"), [(TWO_TRACERS, 3), (JOINT_WITH_Q, 5)])
def test_the_shares_of_the_variance_add_up_to_one(statistics, n_lines):
    shares = [line.get_ydata() for line in drawn(synthetic(statistics), "terms").lines[:n_lines]]
    total = np.sum(shares, axis=0)
    assert_allclose(total[np.isfinite(total)], np.ones(24))


@pytest.mark.parametrize("statistic", [2, 3])
def test_the_drawn_fit_of_phi_passes_through_its_points(statistic):
    result = synthetic(JOINT)
    result.setup["rr"] *= shell_volumes(JOINT.two_point.edges + 5)[:, None]
    lines = drawn(cut(result, statistic=statistic), "phi").lines
    for points, fit in zip(lines[::2], lines[1::2], strict=True):
        assert_allclose(
            np.interp(points.get_xdata(), *fit.get_data()), points.get_ydata(), rtol=0.02
        )
    assert len(lines) >= 8


def test_a_footprint_across_zero_right_ascension_stays_whole():
    footprint = np.array([[350.0, 355, 5, 10], [0, 1, 2, 3]])
    axes = drawn(replace(synthetic(), survey={"footprint_0": footprint}), "footprint")
    assert axes.lines[0].get_xdata().tolist() == [-10, -5, 5, 10]


def test_names_are_never_read_as_mathtext():
    names = (r"$\nonsense{$", "_銀河$")
    result = surveyed(synthetic(TWO_TRACERS, tracers=names, alpha=dict.fromkeys(names, 1.0)))
    picture = render(result, chosen(panels(result), ["density", "phi", "terms"]), format="svg")
    assert b"nonsense" in picture
    assert len(drawn(result, "density").get_legend().get_texts()) == 2


def test_an_unknown_panel_or_file_type_is_refused(tmp_path):
    with pytest.raises(InputError, match="no picture 'footprint', only phi, correlation"):
        chosen(panels(synthetic()), ["footprint"])
    with pytest.raises(InputError, match=r"must end in \.png"):
        save_overview(synthetic(), tmp_path / "cov.h5")
