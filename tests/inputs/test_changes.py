import numpy as np
import pytest

from mpicov.inputs.changes import what_changed
from mpicov.inputs.reading import read_inputs
from tests.inputs.surveys import GOOD, SKY, job_of

DATA = {"randoms": SKY, "data": SKY[:1000], "coordinates": "sky"}


def stored(tracer, **keys):
    job = job_of(tracer, **keys)
    return job.model_dump(mode="json", exclude_none=True), read_inputs(job).digests


@pytest.mark.parametrize(
    ("tracer", "keys", "causes"),
    [
        ({}, {}, []),
        ({"alpha": 1.1}, {"stop": {"batches": 9}}, []),
        ({}, {"cosmology": {"omega_m": 0.3}}, ["cosmology.omega_m"]),
        ({}, {"cosmology": {"omega_m": 0.31, "w0": -0.9}}, ["cosmology.w0"]),
        ({"redshift_range": [0.4, 0.6]}, {}, ["tracers.g.redshift_range"]),
        ({"weight": "col2"}, {}, ["tracers.g.weight"]),
        ({"randoms": {"array": SKY, "weight": "col2"}}, {}, ["tracers.g.randoms.weight"]),
        ({"data": SKY[:900]}, {}, ["tracers.g.data"]),
        ({}, {"two_point": {"edges": [10, 50], "ells": [0]}}, ["two_point"]),
    ],
)
def test_the_key_that_changed_is_named_and_not_its_effects(tracer, keys, causes):
    assert what_changed(*stored(DATA | tracer, **keys), *stored(DATA)) == causes


def test_the_number_of_galaxies():
    assert what_changed(*stored(GOOD | {"n_galaxies": 900}), *stored(GOOD)) == [
        "tracers.g.n_galaxies"
    ]


def test_a_box_is_named_and_not_the_randoms_drawn_for_it():
    before, after = (stored({}, periodic={"box": side}) for side in (500, 600))
    assert what_changed(*after, *before) == ["periodic"]


def test_a_table_of_distances_that_changed_under_its_name(tmp_path):
    path, jobs = tmp_path / "distances.txt", []
    for slope in (2500, 2600):
        np.savetxt(path, [[0, 0], [1, slope]])
        jobs += stored(GOOD, cosmology={"distances": path})
    assert what_changed(*jobs) == ["tracers.g.randoms or the table cosmology.distances"]
