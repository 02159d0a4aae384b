"""The patch survey's 400,000 randoms, against the matrices that RascalC made from them."""

import numpy as np
import pytest

import mpicov
from tests.benchmarks.agreement import compare_phi, compare_terms
from tests.benchmarks.jobs import JOBS


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("patch")


@pytest.mark.parametrize(("job", "batches"), [("patch_two_point", 40), ("patch_three_point", 140)])
def test_every_term_agrees_within_the_errors(work, job, batches):
    result = mpicov.run(JOBS[job].write(work, job, seed=1, stop={"batches": batches}))
    terms = compare_terms(result, job)
    assert any(term.first_bin for term in terms) == (job == "patch_two_point")
    for term in terms:
        assert term.our_error < 0.05  # RascalC's own is 10% for α⁰ in the first bin
        assert abs(term.trace_ratio - 1) < 4 * term.trace_error
        assert np.sqrt(np.mean(term.deviations**2)) < 2
    if result.statistics.two_point:
        assert np.abs(compare_phi(result, job)).max() < 0.01
