import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.inputs.shared_galaxies import refuse_shared_galaxies
from mpicov.survey.catalogue import Catalogue, Tracer

POINTS = np.random.default_rng(0).uniform(1000, 3000, (90_000, 3))


def tracers(n_shared):
    """The second's positions have been rounded to float32."""
    parts = POINTS[:50_000], POINTS[50_000 - n_shared :].astype("f4").astype(float)
    data = [Catalogue(part, np.ones(len(part))) for part in parts]
    return [Tracer(name, own, len(own), own) for name, own in zip("ab", data, strict=True)]


def test_a_shared_twentieth_is_refused_and_a_hundredth_is_not():
    refuse_shared_galaxies(tracers(400))
    with pytest.raises(InputError, match=r"a\.data and tracers\.b\.data share about 2,[01]"):
        refuse_shared_galaxies(tracers(2100))
