import math
import signal
import time
from collections import Counter
from copy import deepcopy

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mpicov.errors import InputError
from mpicov.parallel import messages, schedule, signals
from mpicov.parallel.tally import Stop
from mpicov.parallel.team import Team
from tests.parallel.toy import assert_consistent, fail, run, terms


class Clock:
    """Time that passes only in batches, of 0.2 s each, and when it is told to."""

    now = 0.0

    def batch(self, index):
        self.now += 0.2
        return terms(index)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return clock


def slowly(index):
    time.sleep(0.002)
    return terms(index)


def never(*arguments):
    raise AssertionError("nothing was left to do")


@pytest.mark.parametrize("n_samples", [2, 3, 20])
@pytest.mark.parametrize("batches", [1, 2, 61])
def test_a_batch_count_runs_exactly_those_batches(team, n_samples, batches):
    tally, interrupted = run(team, Stop(batches=batches), n_samples=n_samples)
    assert (tally.next_batch, len(tally.skipped), interrupted) == (batches, 0, False)
    assert_consistent(tally)


def test_sums_longer_than_a_message_are_reduced(team, monkeypatch):
    monkeypatch.setattr(messages, "CHUNK_BYTES", 16)
    assert_consistent(run(team, Stop(batches=50), n_samples=2)[0])


@pytest.mark.parametrize("stop", [Stop(n_eff=200), Stop(seconds=0.3), Stop(batches=70)])
def test_a_finished_job_has_equal_samples_and_is_not_run_again(team, stop):
    saved = []
    tally, _ = run(team, stop, batch=slowly, checkpoint=lambda t: saved.append(deepcopy(t)))
    assert len(set(tally.batches)) == 1 and not len(tally.skipped)
    assert_consistent(tally)
    assert [last.total for last in saved] == ([tally.total] if team.is_root else [])

    stored = saved[-1] if saved else None
    again, interrupted = run(team, stop, tally=stored, batch=never, checkpoint=never)
    assert (again.total, again.seconds, interrupted) == (tally.total, tally.seconds, False)


def test_a_higher_target_extends_and_a_lower_one_keeps_everything(team):
    tally, _ = run(team, Stop(batches=30))
    cpu_seconds = tally.cpu_seconds
    tally, _ = run(team, Stop(n_eff=100), tally=tally)
    assert 100 <= tally.total <= 112 and tally.cpu_seconds > cpu_seconds > 0
    assert run(team, Stop(batches=5), tally=tally, batch=never)[0].total == tally.total
    assert_consistent(tally)


def test_n_eff_is_measured_at_the_end_and_only_on_filled_samples(team):
    measured = []

    def worse_than_predicted(tally):
        assert tally.batches.all()
        assert_consistent(tally)
        measured.append(tally.total)
        return (0, math.inf) if tally.total < 30 else (math.sqrt(tally.total), 0.1)

    tally, _ = run(team, Stop(n_eff=25), batch=slowly, noise=worse_than_predicted)
    assert tally.total >= 625
    assert measured[-1:] == ([tally.total] if team.is_root else [])


@pytest.mark.parametrize("number", signals.SIGNALS)
@pytest.mark.parametrize("last", [False, True])
def test_a_signal_on_one_rank_saves_and_another_team_finishes(team, number, last):
    calls, saved = Counter(), []

    def batch(index):
        calls["batch"] += 1
        if calls["batch"] == 4 and team.rank == (team.size - 1 if last else 0):
            signal.raise_signal(number)
        return slowly(index)

    handler = signal.getsignal(number)
    tally, interrupted = run(team, Stop(), batch=batch, checkpoint=saved.append)
    assert interrupted and signal.getsignal(number) == handler
    if team.is_root:
        assert_consistent(saved[-1])
        wanted = tally.next_batch + 3
        resumed, interrupted = run(Team(), Stop(batches=wanted), tally=saved[-1])
        assert (resumed.total, interrupted) == (wanted, False)
        assert_consistent(resumed)


def test_a_second_signal_does_not_break_off_the_save():
    saved = []

    def checkpoint(tally):
        signal.raise_signal(signal.SIGINT)
        saved.append(tally.total)

    with Team().guard():
        _, interrupted = run(
            Team(), Stop(), checkpoint=checkpoint, report=lambda _: signal.raise_signal(15)
        )
        signal.raise_signal(signal.SIGINT)
    assert interrupted and saved == [1]


def test_every_checkpoint_is_consistent(team):
    totals = []

    def checkpoint(tally):
        assert_consistent(tally)
        totals.append(tally.total)

    run(team, Stop(batches=200), batch=slowly, checkpoint=checkpoint, checkpoint_seconds=0.01)
    assert len(set(totals)) == len(totals) > 3 or not team.is_root


def test_a_failed_checkpoint_is_an_error_on_every_rank(team):
    with pytest.raises(InputError, match="disk is full"):
        run(team, Stop(batches=9), checkpoint=lambda _: fail(InputError("the disk is full")))


def test_a_log_that_cannot_be_written_does_not_stop_the_run(team):
    assert run(team, Stop(batches=9), report=lambda _: fail(BrokenPipeError()))[0].total == 9


def test_a_refusal_in_one_batch_is_an_error_on_every_rank(team):
    with pytest.raises(InputError, match="empty bin"):
        run(team, Stop(), batch=lambda b: fail(InputError("empty bin")) if b == 2 else terms(b))


def test_a_batch_that_is_not_finite_never_reaches_a_checkpoint():
    with pytest.raises(FloatingPointError, match="batch 0"):
        run(Team(), Stop(batches=3), batch=lambda b: terms(b) * np.nan, checkpoint=never)


def test_batches_run_on_one_thread(team):
    threads = set()

    def batch(index):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return terms(index)

    with threadpool_limits(2):
        run(team, Stop(batches=team.size), batch=batch)
    assert threads == {1}


@pytest.mark.mpi
def test_a_slow_rank_is_dealt_less(world):
    done = []

    def batch(index):
        time.sleep(0.1 if world.rank == 1 else 0.002)
        done.append(index)
        return terms(index)

    tally, _ = run(world, Stop(batches=300), batch=batch, n_samples=world.size)
    assert_consistent(tally)
    assert sum(world.comm.allgather(len(done))) == 300
    assert world.rank != 1 or len(done) < 300 / world.size / 2


@pytest.mark.parametrize("seconds", [10, 61, 600])
def test_a_time_limit_is_met_to_half_a_batch_a_sample(clock, seconds):
    tally, _ = run(Team(), Stop(seconds=seconds), batch=clock.batch, n_samples=20)
    assert tally.seconds == pytest.approx(seconds, abs=2.01)
    assert len(set(tally.batches)) == 1


def test_a_very_short_time_limit_outranks_equal_samples(clock):
    tally, _ = run(Team(), Stop(seconds=1), batch=clock.batch, n_samples=100)
    assert tally.seconds == pytest.approx(1 + schedule.GRACE_SECONDS, abs=0.21)
    run(Team(), Stop(seconds=1), batch=never, tally=tally)


def test_the_time_limit_counts_earlier_runs(clock):
    tally, _ = run(Team(), Stop(seconds=70), batch=clock.batch)
    clock.now += 1000
    tally, _ = run(Team(), Stop(seconds=140), batch=clock.batch, tally=tally)
    assert tally.total == 700


def test_slow_checks_and_checkpoints_take_two_percent_at_most(clock):
    def noise(tally):
        clock.now += 3
        return tally.total, 0.1

    def checkpoint(tally):
        clock.now += 5

    stop = Stop(n_eff=20_000)
    tally, _ = run(Team(), stop, batch=clock.batch, noise=noise, checkpoint=checkpoint)
    assert 20_000 <= tally.total <= 20_500
    assert 0.005 < 1 - 0.2 * tally.total / clock.now < 0.02


def test_progress_foretells_the_noise_and_the_end(clock):
    reports = []
    tally, _ = run(Team(), Stop(n_eff=1000), batch=clock.batch, report=reports.append)
    known = [report for report in reports if report.n_eff]
    assert len(known) > 30 and reports[-1].fraction == 1
    for report in known:
        assert (report.n_eff, report.delta) == pytest.approx((report.batches, report.batches**-0.5))
        assert report.seconds + report.seconds_left == pytest.approx(tally.seconds, rel=0.03)
