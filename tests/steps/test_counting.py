import os
import signal
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mpicov
from mpicov.formats.counts_file import load_counts
from mpicov.parallel.signals import Interrupted
from mpicov.parallel.team import Team
from mpicov.parallel.workers import ALONE
from mpicov.steps.counting import TeamWorkers, team_workers
from mpicov.steps.display import Display, Logged
from mpicov.steps.partial_counts import PartialCounts
from tests.jobs import THREE_POINT, command, measured_job
from tests.launching import finish, mpiexec, rank_processes, started, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")

SHAPE = (5, 3)


def task(index):
    """Whole numbers, so that a sum is exact in any order. Every other task touches two rows."""
    values = np.random.default_rng(index).integers(1, 1000, SHAPE).astype(float)
    return (np.array([index % 4, 4]), values[:2]) if index % 2 else values


def two_sums(team, folder, n, *, signal_at=None):
    """Return the sums of one measurement, or None after a signal, and this rank's tasks."""
    ran = []

    def noted(name, index):
        ran.append((name, index))
        if (name, index) == signal_at:
            signal.raise_signal(signal.SIGTERM)
        return task(index)

    checkpoint = PartialCounts(folder, "subject", Display()) if team.is_root else None
    try:
        with team_workers(team, checkpoint) as workers:
            return [workers.add_up(s, lambda i, s=s: noted(s, i), n, SHAPE) for s in "ab"], ran
    except Interrupted:
        return None, ran


@pytest.mark.parametrize("n", [0, 1, 50])
def test_every_rank_gets_the_whole_sum(team, n):
    sums, _ = two_sums(team, None, n)
    np.testing.assert_array_equal(sums, [ALONE.add_up("", task, n, SHAPE)] * 2)


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(name=st.sampled_from("ab"), index=st.integers(0, 39))
def test_after_a_signal_other_ranks_do_each_remaining_task_once(
    team, tmp_path_factory, name, index
):
    folder = team.broadcast(tmp_path_factory.mktemp("counts"))
    sums, before = two_sums(team, folder, 40, signal_at=(name, index))
    before = [ran for own in team.gather(before) for ran in own]
    assert sums is None
    if team.is_root:
        sums, after = two_sums(Team(), folder, 40)
        assert sorted(before + after) == [(s, i) for s in "ab" for i in range(40)]
        np.testing.assert_array_equal(sums, [ALONE.add_up("", task, 40, SHAPE)] * 2)


def test_a_count_that_is_cut_into_other_tasks_starts_afresh(tmp_path):
    two_sums(Team(), tmp_path, 40, signal_at=("b", 3))
    assert len(two_sums(Team(), tmp_path, 41)[1]) == 82


def test_a_damaged_or_unwritable_checkpoint_is_a_warning(tmp_path):
    two_sums(Team(), tmp_path, 4, signal_at=("b", 3))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:999])
    with pytest.warns(RuntimeWarning, match="counting from the start"):
        checkpoint = PartialCounts(tmp_path, "subject", Logged(), seconds=1e-9)
    path.unlink()
    path.mkdir()
    with pytest.warns(RuntimeWarning, match="no checkpoint"), team_workers(Team(), checkpoint) as w:
        total = w.add_up("a", task, 4, SHAPE)
    np.testing.assert_array_equal(total, ALONE.add_up("", task, 4, SHAPE))


def vector(job):
    return load_counts(job.with_name("cov.vector.h5")).arrays["vector"]


def test_a_measurement_that_is_stopped_in_every_sum_ends_like_an_unbroken_one(
    tmp_path, monkeypatch, capsys
):
    whole, job = measured_job(tmp_path / "whole"), measured_job(tmp_path / "broken")
    command("measure", whole)
    add_up, ran = TeamWorkers.add_up, []

    def signalling(self, name, task, *arguments, **options):
        def signalled(index):
            if name not in dict(ran):
                signal.raise_signal(signal.SIGUSR1)
            ran.append((name, index))
            return task(index)

        return add_up(self, name, signalled, *arguments, **options)

    monkeypatch.setattr(TeamWorkers, "add_up", signalling)
    statuses = [command("measure", job)]
    while statuses[-1] and len(statuses) < 20:
        statuses.append(command("measure", job))
    assert statuses == [75] * len(dict(ran)) + [0] and len(statuses) > 4
    assert len(ran) == len(set(ran)) and "the count so far is in" in capsys.readouterr().out
    np.testing.assert_allclose(vector(job), vector(whole), rtol=1e-10)
    assert not list(job.parent.glob("counting-*"))


@pytest.mark.parametrize("engine", ["mpicov", "corrfunc"])
def test_sigterm_on_every_rank_gives_75_and_one_rank_finishes(tmp_path, engine):
    if engine == "corrfunc":
        pytest.importorskip("Corrfunc", reason="this engine is an extra")
    settings = f'measurement.engine = "{engine}"\ncheckpoint_seconds = 1e-3\n'
    size = {"mpicov": 14_000, "corrfunc": 4000}[engine]
    job = measured_job(tmp_path, (THREE_POINT, settings), galaxies=size)
    with started([*mpiexec(2), sys.executable, "-m", "mpicov", "measure", job]) as launcher:
        wait_for(lambda: list(tmp_path.glob("counting-*")), launcher)
        for pid in rank_processes(launcher).values():
            os.kill(pid, signal.SIGTERM)
        status, output = finish(launcher)
    assert status == 75 and "Traceback" not in output and "so far is in" in output, output
    assert command("measure", job) == 0
    tracers = {"g": {name: tmp_path / f"{name}.npy" for name in ("data", "randoms")}}
    unbroken = mpicov.data_vector(
        tracers=tracers, two_point={"edges": [10, 25, 40], "ells": [0, 2]}
    )
    np.testing.assert_allclose(vector(job), unbroken, rtol=0, atol=1e-6)
