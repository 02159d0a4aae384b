import numpy as np
import pytest

from mpicov import InputError
from mpicov.inputs.report import Report
from mpicov.inputs.tracers import read_tracer
from tests.inputs.surveys import XYZ, job_of

# (Σ w)² / Σ w² is 0.8 of their number.
WEIGHTED = np.c_[XYZ, np.tile([1.0, 3.0], 1500)]


@pytest.mark.parametrize(
    ("keys", "counted", "numbers"),
    [
        ({"n_galaxies": 1000}, None, (1000, None)),
        ({"data": WEIGHTED[:500]}, None, (500, 400)),
        ({"n_galaxies": 1000, "n_effective": 700}, None, (1000, 700)),
        ({"n_galaxies": None, "n_effective": 800}, None, (1000, 800)),
        ({"n_galaxies": None, "n_effective": 800, "shifted": XYZ}, None, (800, 800)),
        ({"n_galaxies": None, "n_effective": 800}, 900, (900, 800)),
        ({"n_galaxies": 1000}, 1100, (1000, None)),
    ],
)
def test_the_number_of_galaxies_and_their_effective_number(keys, counted, numbers):
    report = Report()
    tracer = read_tracer(job_of({"randoms": WEIGHTED} | keys), "g", report, counted)
    assert (tracer.n_galaxies, tracer.n_effective) == pytest.approx(numbers)
    assert report.doubts == []


def test_counts_of_another_number_of_galaxies_are_warned_of():
    read_tracer(job_of({"randoms": XYZ}), "g", report := Report(), 2000)
    assert report.doubts == ["tracers.g has 1,000 galaxies, but its counts were made from 2,000"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"n_effective": 1100}, "n_effective: .* cannot be above n_galaxies"),
        ({"n_effective": 100, "data": XYZ}, "give either n_effective or data"),
        ({"n_galaxies": None}, "give either n_galaxies or data"),
    ],
)
def test_numbers_that_contradict_each_other_or_are_missing(keys, message):
    with pytest.raises(InputError, match=message):
        job_of({"randoms": XYZ} | keys)
