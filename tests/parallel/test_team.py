import os
import signal
import sys
from itertools import chain, islice

import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.parallel.team import Team
from tests.launching import (
    descendants,
    finish,
    is_running,
    mpiexec,
    rank_processes,
    run,
    started,
    wait_for,
)
from tests.parallel.toy import fail

TOY = [sys.executable, "-m", "tests.parallel.toy"]


def test_on_root_returns_there_alone_and_refuses_everywhere(team):
    assert team.on_root(lambda: 7) == (7 if team.is_root else None)
    assert team.broadcast(team.rank + 3) == 3
    with pytest.raises(InputError, match="no such file"), team.guard():
        team.on_root(lambda: fail(InputError("no such file")))


def test_a_refusal_on_any_rank_is_raised_on_all(team):
    with pytest.raises(InputError, match="the last rank's"), team.together():
        if team.rank == team.size - 1:
            raise InputError("the last rank's file")
    assert team.any(team.rank == team.size - 1) and not team.any(False)


@pytest.mark.mpi
def test_a_team_splits_into_groups_of_neighbours(world):
    with world.split(2) as (number, group):
        members = group.broadcast(group.gather(world.rank))
    middle = (world.size + 1) // 2
    assert members == list([range(middle), range(middle, world.size)][number])


@pytest.mark.parametrize("n", [0, 1, 2, 41])
def test_spread_combines_in_order_and_runs_each_task_once(team, n):
    ran = []
    assert team.spread(lambda i: ran.append(i) or i * i, n, list) == [i * i for i in range(n)]
    assert sorted(chain(*team.broadcast(team.gather(ran)))) == list(range(n))


@pytest.mark.mpi
@pytest.mark.parametrize("root_only_deals", [False, True])
def test_other_ranks_take_the_tasks_of_one_that_is_slow(
    world, monkeypatch, tmp_path, root_only_deals
):
    monkeypatch.setattr("mpicov.parallel.dealing.RANKS_FOR_A_DEALER", 0 if root_only_deals else 99)
    last = world.broadcast(tmp_path) / "last"

    def task(index):
        if index == 0:
            wait_for(last.exists)
        if index == 9:
            last.touch()
        return np.full(10**5, world.rank)

    ranks = world.spread(task, 10, lambda results: [result[-1] for result in results])
    assert ranks[:-1].count(ranks[0]) <= 2 and (0 in ranks) != root_only_deals


@pytest.mark.mpi
def test_a_broadcast_sends_large_arrays_in_chunks(world, monkeypatch):
    monkeypatch.setattr("mpicov.parallel.messages.CHUNK_BYTES", 1000)
    sent, sums = [], np.arange(3000.0).reshape(3, -1)

    class Watched(type(world.comm)):
        def Bcast(self, chunk):
            sent.append(chunk.nbytes)
            super().Bcast(chunk)

    found = Team(Watched(world.comm)).broadcast({"sums": sums} if world.is_root else None)
    np.testing.assert_array_equal(found["sums"], sums, strict=True)
    assert sent == [1000] * 24 and found["sums"].flags.writeable


@pytest.mark.parametrize("taken", [0, 1, 14])
def test_spread_stops_soon_after_the_combination_does(team, taken):
    ran = []
    first = team.spread(lambda i: ran.append(i) or i, 10**6, lambda r: list(islice(r, taken)))
    assert first == list(range(taken)) and len(ran) <= taken + 16 * team.size


@pytest.mark.parametrize("culprit", [0, 1, 29])
def test_a_refusal_in_a_task_or_in_the_combination_reaches_every_rank(team, culprit):
    def refuse(index):
        return fail(InputError(f"bin {index} is empty")) if index == culprit else index

    with pytest.raises(InputError, match=f"bin {culprit} is"):
        team.spread(refuse, 30, sum)
    with pytest.raises(InputError, match=f"bin {culprit} is"):
        team.spread(int, 30, lambda results: sum(map(refuse, results)))
    assert team.spread(int, 30, sum) == 435


@pytest.mark.parametrize(
    ("fault", "stage", "cause"),
    [
        ("crash", "set-up", "failed: out of memory (no room for the clouds)"),
        ("crash", "sampling", "failed: out of memory (no room for the clouds)"),
        ("refuse", "set-up", "failed: randoms.npy: unreadable"),
        ("exit", "sampling", "exited alone, with status 3"),
    ],
)
def test_a_failure_on_one_rank_ends_the_job_and_is_named(fault, stage, cause):
    status, output = run([*mpiexec(2), *TOY, fault, stage])
    assert status not in (0, 75)
    assert "mpicov: rank 1 of 2 on " in output and cause in output


@pytest.mark.parametrize("stage", ["start", "set-up", "sampling"])
def test_a_signal_on_one_rank_ends_the_job_with_75_at_any_stage(stage, tmp_path):
    status, output = run([*mpiexec(2), *TOY, "signal", stage], TOY_CHECKPOINT=tmp_path / "saved")
    assert status == 75 and "Traceback" not in output
    assert (tmp_path / "saved").exists() == (stage == "sampling")
    assert ("no new samples to save" in output) == (stage != "sampling")


def test_a_signal_on_every_rank_in_the_set_up_ends_the_job_without_an_abort():
    with started([*mpiexec(3), *TOY, "linger"]) as job:
        assert job.stdout.readline() == "setting up\n"
        for pid in rank_processes(job).values():
            os.kill(pid, signal.SIGUSR1)
        status, output = finish(job)
    assert status == 75 and output.count("mpicov: interrupted") == 1


def test_ranks_save_and_stop_when_they_lose_their_launcher(tmp_path):
    with started([*mpiexec(2), *TOY, "none"], TOY_CHECKPOINT=tmp_path / "saved") as job:
        assert job.stdout.readline() == "sampling\n"
        ranks = descendants(job.pid)
        job.kill()
        wait_for(lambda: not any(map(is_running, ranks)))
    assert len(ranks) >= 2 and int((tmp_path / "saved").read_text()) > 0
