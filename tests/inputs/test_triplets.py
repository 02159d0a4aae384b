import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpicov
from mpicov.estimators.binning import shell_volumes
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import make_job
from tests.formats_samples import TRIPLETS, slepian_labels, write_lsstypes_triplets
from tests.jobs import SIDE, XI, points

EDGES = np.array([10.0, 25, 40])


def keys(folder=None, factor=1):
    """A box, with a file of counts in which ζ is 0.5 for the monopole alone."""
    three_point = {"edges": EDGES, "poles": [[0, 0, 0], [2, 0, 2]]}
    if folder:
        rrr = np.zeros((2, 2, 14))
        rrr[..., 0] = factor * np.outer(*[shell_volumes(EDGES) / SIDE**3] * 2)
        counts = dict.fromkeys(TRIPLETS, rrr) | {"DDD": 1.5 * rrr}
        three_point["counts"] = write_lsstypes_triplets(
            folder / "a.h5", EDGES, slepian_labels(2), counts
        )
    return {
        "seed": 1,
        "periodic": {"box": SIDE},
        "tracers": {"g": {"n_galaxies": 500, "randoms": points(3000, periodic=True)[:, :3]}},
        "correlations": [{"tracers": ["g", "g"], "table": XI}],
        "three_point": three_point,
        "stop": {"batches": 4},
    }


@pytest.mark.slow
def test_a_boxs_counts_give_its_vector_and_leave_its_matrix_as_it_is(tmp_path):
    given, plain = mpicov.compute(**keys(tmp_path)), mpicov.compute(**keys())
    assert_allclose(given.measured["vector"], [0.5] * 3 + [0] * 3, atol=1e-12)
    assert_allclose(np.diag(given.covariance()), np.diag(plain.covariance()), rtol=0.01)


@pytest.mark.parametrize("factor", [1, 4])
def test_what_the_covariance_cannot_follow_brings_a_warning(tmp_path, factor):
    doubts = read_inputs(make_job(keys(tmp_path, factor))).doubts
    expected = ["RRR is 4 times"] * (factor > 1) + ["--distinct-sides", "lacks their noise"]
    assert all(words in text for words, text in zip(expected, doubts, strict=True))
