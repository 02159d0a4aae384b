import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpicov.parallel.cores import side_by_side
from mpicov.parallel.loop import Control, run_batches
from mpicov.parallel.replay import useful_ranks, wall_seconds
from mpicov.parallel.tally import Stop, Tally
from mpicov.parallel.team import Team
from mpicov.parallel.timeline import Stage, recording


def test_a_record_holds_every_second_and_byte_once():
    now, team = [0.0], Team()

    def work(seconds):
        now[0] += seconds
        return np.zeros(10**5)

    with recording(lambda: now[0]) as stages:
        work(1)
        team.share(team.on_root(lambda: list(side_by_side(work, [2, 3]))))
        list(side_by_side(work, [4]))  # no cores are lent here
        team.spread(lambda task: team.broadcast(work(5 + task)), 2, lambda r: sum(r) + work(7))
        control = Control(
            tally=Tally.empty(2, 10**5), stop=Stop(batches=3), checkpoint=id, report=id
        )
        run_batches(team, lambda _: work(8), control)
        work(9)
    found = [
        (s.kind, s.before, s.serial, s.tasks, round(s.gathered / 8e5), round(s.sent / 8e5))
        for s in stages
    ]
    assert [stage for stage in found if any(stage[1:])] == [
        ("threads", 1, 0, [2, 3], 0, 0),
        ("share", 0, 0, [], 0, 2),
        ("threads", 0, 4, [], 0, 0),
        ("spread", 0, 7, [5, 6], 2, 1),
        ("sum", 0, 0, [8, 8, 8], 2, 0),
        ("broadcast", 9, 0, [], 0, 0),
    ]
    assert wall_seconds(stages, 1) == now[0]


@given(
    st.sampled_from(["spread", "sum"]),
    st.lists(st.floats(0.01, 3), min_size=1, max_size=300),
    st.integers(2, 1024),
)
def test_ranks_take_about_their_share_and_at_least_one_task(kind, tasks, n_ranks):
    seconds = wall_seconds([Stage(kind, 1, 2, tasks, len(tasks))], n_ranks) - 3
    assert max(tasks) <= seconds <= 1.1 * sum(tasks) + 0.1
    assert seconds >= 0.95 * sum(tasks) / n_ranks


def test_a_long_sum_follows_amdahls_law():
    stages = [Stage("sum", before=1000, tasks=[0.01], n_tasks=10**7)]
    assert wall_seconds(stages, 50) == pytest.approx(1000 + 2000, rel=0.01)
    assert useful_ranks(stages) == 64


def test_a_few_long_tasks_use_few_ranks():
    assert useful_ranks([Stage("spread", tasks=[10.0] * 5, n_tasks=5)]) == 8
