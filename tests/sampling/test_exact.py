"""Whole jobs on 16 randoms a tracer, against their complete sums."""

from pathlib import Path

import numpy as np
import pytest

import mpicov
from tests.estimates import assert_converges

CASES = Path(__file__).parents[1] / "data" / "exact"
BATCHES = {
    "two_point_legendre": 60,
    "two_point_wedges": 60,
    "two_point_theta_cut": 60,
    "two_point_rp_cut": 60,
    "two_point_rp_pi": 60,
    "two_point_wp": 60,
    "two_tracers": 300,
    "jackknife": 600,
    "three_point_legendre": 300,
    "three_point_six_point_a": 300,
    "three_point_compressed": 180,
    "joint_legendre": 420,
    "joint_angular_bins": 420,
    "anisotropic_joint": 420,
}


@pytest.mark.parametrize("case", BATCHES)
def test_every_term_converges_to_the_complete_sum(case, tmp_path):
    stop = {"batches": BATCHES[case]}
    result = mpicov.run(CASES / case / "job.toml", output=tmp_path / "c.h5", stop=stop, samples=60)
    expected = np.load(CASES / case / "expected.npz")
    index = tuple(np.pad(result.powers, [(0, 0), (0, 2 - len(result.tracers))]).T)
    sampled = result.split(result.sums / result.batches[:, None])
    for name, samples in zip(("terms", "jackknife_terms"), sampled, strict=True):
        if name in expected:
            assert_converges(samples, expected[name][index], cap=0.01)
    left_out = expected["terms"].sum(axis=(0, 1)) - expected["terms"][index].sum(axis=0)
    assert np.abs(left_out).max() < 1e-12 * expected["terms"].max()
