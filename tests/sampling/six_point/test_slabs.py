import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mpicov.sampling.core.survey import build_survey
from mpicov.sampling.six_point.slabs import slab_places
from mpicov.survey.catalogue import Catalogue, Tracer

N_ANGLES = 4000


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([(0, 0, 0), (0, 0, 9), (9, 0, 0), (3, -4, 7)]))
def test_a_point_is_in_the_slab_as_often_as_its_chance_says(seed, line):
    points = np.random.default_rng(seed).normal(scale=10, size=(50, 4)).astype(np.float32)
    points[:5, :3] = np.outer(np.arange(-2, 3), line)
    space = build_survey([Tracer("g", Catalogue(points[:, :3], np.ones(50)), 5)], {}).space
    first, second = (points[[n]].repeat(N_ANGLES, axis=0) for n in (2, 3))
    angles = 2 * np.pi * np.arange(N_ANGLES) / N_ANGLES
    gaps, chances = slab_places(space, first, second, angles, 3.0, points)
    assert chances.min() < 0.1
    assert np.abs(np.mean(gaps == 0, axis=0) - chances).max() < 2 / N_ANGLES
