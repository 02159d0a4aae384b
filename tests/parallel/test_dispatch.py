import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.parallel.dispatch import Accumulator, Dispatcher, Work, plan_relays
from mpicov.parallel.tally import Tally
from tests.parallel.toy import SIZE, assert_consistent, terms


@given(st.lists(st.sets(st.integers(0, 5)), min_size=1, max_size=40))
def test_every_partial_sum_reaches_the_root_once(held):
    relays = [{relay.sample: relay for relay in own} for own in plan_relays(held)]

    def contributors(rank, sample):
        sources = relays[rank][sample].sources
        assert all(relays[source][sample].destination == rank for source in sources)
        return [rank, *(lower for source in sources for lower in contributors(source, sample))]

    assert all(list(own) == sorted(own) for own in relays)
    for sample in set().union(*held[1:]):
        holders = [rank for rank, samples in enumerate(held) if rank == 0 or sample in samples]
        assert sorted(contributors(0, sample)) == holders


def test_no_rank_receives_more_as_the_ranks_grow():
    root, *others = plan_relays([{rank % 20} for rank in range(10_000)])
    assert sum(len(relay.sources) for relay in root) == 20
    assert max(len(relay.sources) for own in others for relay in own) == 2


@pytest.mark.mpi
def test_a_rank_keeps_only_the_samples_that_it_touched_until_they_are_collected(world):
    tally = Tally.empty(50, SIZE)
    accumulator = Accumulator(world, terms, tally if world.is_root else None)
    if world.is_root:
        dispatcher = Dispatcher(accumulator, tally)
        dispatcher.run_round(1, below=50)
        dispatcher.collect()
        assert_consistent(tally)
    else:
        accumulator.obey(world.scatter())
        assert list(accumulator.sums) == [world.rank]
        accumulator.obey(world.scatter())
        assert not accumulator.sums


@pytest.mark.mpi
def test_a_rank_stops_when_the_round_is_over(world):
    reports = Accumulator(world, terms, Tally.empty(4, SIZE)).obey(Work(np.arange(9), seconds=0))
    assert [report.done for report in reports] == [1] * world.size * world.is_root
