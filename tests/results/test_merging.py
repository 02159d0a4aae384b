from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpicov.errors import InputError
from mpicov.results.combining import combine
from mpicov.results.cuts import cut
from mpicov.results.merging import merge
from tests.synthetic_results import synthetic

counts = st.lists(st.integers(0, 5), min_size=1, max_size=5).filter(any)


@given(st.lists(counts, min_size=2, max_size=4))
def test_a_merge_is_the_mean_of_every_batch(batches):
    runs = [synthetic(batches=counts, seed=seed) for seed, counts in enumerate(batches)]
    merged, weights = merge(iter(runs)), list(map(sum, batches))
    for matrix in ("covariance", "jackknife_covariance"):
        expected = np.average([getattr(run, matrix)() for run in runs], axis=0, weights=weights)
        assert_allclose(getattr(merged, matrix)(), expected, atol=1e-12)
    assert merged.seeds == tuple(range(len(runs)))
    assert merged.sampling_cpu_seconds == 10 * len(runs)
    assert merged.history == (f"merged {len(runs)} runs",)


def test_short_runs_fill_each_others_empty_samples_and_halve_the_noise():
    runs = [synthetic(batches=[1] * 10 + [0] * 10, seed=seed) for seed in range(4)]
    merged = merge(runs)
    assert merged.batches.tolist() == [2] * 20
    assert merged.delta == pytest.approx(np.mean([run.delta for run in runs]) / 2, rel=0.1)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([], "at least two"),
        ([synthetic(seed=1)], "result 2 has seed 1"),
        ([merge([synthetic(seed=2), synthetic(seed=3)]), synthetic(seed=3)], "result 3 has seed 3"),
        ([synthetic(seed=2, fingerprint="x")], "another problem than result 1"),
        ([synthetic(seed=2, fingerprint="x", digests={"randoms": "y"})], "differs in randoms"),
        ([cut(synthetic(seed=2), ells=[0])], "has no row for the 2PCF at ell = 2"),
        ([combine([synthetic(seed=2), synthetic(fingerprint="x")])], "each region's runs first"),
    ],
)
def test_runs_that_are_not_independent_estimates_of_one_matrix_are_refused(others, message):
    with pytest.raises(InputError, match=message):
        merge([synthetic(seed=1), *others])


def test_a_vector_keeps_its_own_noise_and_other_integrals_bring_a_warning():
    old, new = (synthetic(seed=n, measured={"vector": np.full(12, n)}) for n in (1, 2))
    new.measured["pair_noise"], new.setup["integrated"] = np.ones((4, 12, 12)), np.array([2, 40, 0])
    with pytest.warns(RuntimeWarning, match="first 2 bins and result 1 its first 0"):
        assert list(merge([old, new]).measured) == ["vector"]
    with pytest.warns(RuntimeWarning, match="only some of the results record the noise"):
        combine([old, replace(new, fingerprint="south")])
