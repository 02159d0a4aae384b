import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpicov.parallel.tally import Tally


@given(st.lists(st.lists(st.booleans(), max_size=20), max_size=8))
def test_the_tally_agrees_with_a_plain_set_of_batches(rounds):
    tally, done = Tally.empty(3, 1), set()
    for finished in rounds:
        pending = tally.pending(len(finished), below=math.inf)
        assert pending.tolist() == sorted(set(range(200)) - done)[: len(finished)]
        tally.mark_done(pending[np.array(finished, bool)])
        done |= set(pending[np.array(finished, bool)].tolist())
    assert set(range(tally.next_batch)) - set(tally.skipped) == done
    assert tally.batches.tolist() == [sum(b % 3 == s for b in done) for s in range(3)]
