import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpicov.parallel.dispatch import most_samples_held
from mpicov.parallel.schedule import NoiseCheck, batch_limit, deal
from mpicov.parallel.tally import Stop, Tally


def test_equal_ranks_with_a_sample_each_are_dealt_round_robin():
    hands = deal(np.arange(8, 20), np.ones(4), 4)
    assert [hand.tolist() for hand in hands] == [[8 + r, 12 + r, 16 + r] for r in range(4)]


@given(st.sets(st.integers(0, 500)), st.lists(st.floats(0.01, 100), min_size=1), st.integers(1, 50))
def test_each_batch_is_dealt_once_and_in_proportion_to_speed(batches, speeds, n_samples):
    speeds = np.array(speeds)
    hands = deal(np.array(sorted(batches), int), speeds, n_samples)
    assert sorted(np.concatenate(hands)) == sorted(batches)
    fair = len(batches) * speeds / speeds.sum()
    np.testing.assert_allclose([len(hand) for hand in hands], fair, atol=1.001)


@given(st.integers(1, 2000), st.integers(4, 2000))
def test_a_rank_touches_few_samples_on_any_number_of_ranks(n_ranks, n_samples):
    hands = deal(np.arange(25 * max(n_ranks, n_samples)), np.ones(n_ranks), n_samples)
    assert max(len(set(h % n_samples)) for h in hands) <= most_samples_held(n_samples, n_ranks)


def test_a_noise_target_is_measured_after_one_batch_a_sample():
    tally, stop = Tally.empty(20, 1), Stop(n_eff=1000, seconds=None, batches=None)
    assert batch_limit(tally, stop, NoiseCheck()) == 20
    assert batch_limit(tally, stop, NoiseCheck(), n_ranks=128) == 120
    tally.mark_done(np.arange(20))
    assert batch_limit(tally, stop, NoiseCheck(batches=20, n_eff=400)) == 60
