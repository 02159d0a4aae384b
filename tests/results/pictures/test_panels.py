from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.estimators.binning import shell_volumes
from mpicov.results.combining import combine
from mpicov.results.cuts import cut
from mpicov.results.pictures.panels import chosen, panels, render, save_overview
from tests.synthetic_results import JOINT, TWO_TRACERS, surveyed, synthetic


def drawn(result, name):
    axes = Figure().add_subplot()
    chosen(panels(result), [name])[0].draw(axes, result)
    return axes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "result",
    [
        surveyed(synthetic(JOINT, measured={"vector": np.arange(24.0)})),
        surveyed(synthetic(TWO_TRACERS), box=np.full(3, 100.0)),
        combine([surveyed(synthetic(fingerprint=name)) for name in "ns"]),
        synthetic(noise=3, setup={}),
        synthetic(batches=(0, 0), setup={}),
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


def test_the_shares_of_the_variance_add_up_to_one():
    shares = [line.get_ydata() for line in drawn(synthetic(TWO_TRACERS), "terms").lines[:3]]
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
