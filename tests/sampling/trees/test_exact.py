"""Whole non-Gaussian jobs on 16 randoms a tracer, against their complete sums."""

from pathlib import Path

import numpy as np
import pytest

import mpicov
from tests.estimates import assert_converges

CASES = Path(__file__).parents[2] / "data" / "exact"
BATCHES = {
    "hierarchical_two_point": 40,
    "hierarchical_jackknife": 240,
    "hierarchical_two_tracers": 200,
    "hierarchical_joint": 280,
    "anisotropic_hierarchical": 160,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # such a survey has no usable matrix
@pytest.mark.parametrize("case", BATCHES)
def test_every_power_of_alpha_and_q_converges_to_the_complete_sum(case, tmp_path):
    stop = {"batches": BATCHES[case]}
    result = mpicov.run(CASES / case / "job.toml", output=tmp_path / "c.h5", stop=stop, samples=40)
    expected, statistics = np.load(CASES / case / "expected.npz"), result.statistics
    alphas = np.pad(statistics.powers(), [(0, 0), (0, 2 - statistics.n_tracers)])
    index = (statistics.q_powers(), *alphas.T)
    sampled = statistics.split(result.sums / result.batches[:, None])
    for name, samples in zip(("terms", "jackknife_terms"), sampled, strict=True):
        if name in expected:
            exact = expected[name][index]
            # The terms have both signs, so their sum is no measure of their size.
            scale = np.sqrt(np.abs(np.einsum("tii->ti", exact)).sum(axis=0))
            assert_converges(samples, exact, cap=0.01, scale=scale)
            left_out = expected[name].copy()
            left_out[index] = 0
            assert np.abs(left_out).max() < 1e-12 * exact.max()
