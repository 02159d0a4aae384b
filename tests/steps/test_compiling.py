import pytest

from mpicov import jit
from mpicov.parallel import claims
from mpicov.steps import compiling
from mpicov.steps.display import Logged
from tests.launching import wait_for


@pytest.fixture
def folder(team, tmp_path, monkeypatch):
    """An empty cache for all ranks."""
    folder = team.broadcast(tmp_path)
    monkeypatch.setattr(jit, "_folder", lambda: folder)
    return folder


def test_one_rank_compiles_and_the_others_load(team, folder):
    function = jit.jit(lambda x: x + 1)
    assert function(1) == 2
    assert sum(team.broadcast(team.gather(len(function.stats.cache_misses)))) == 1


def test_ranks_that_cannot_store_code_all_compile_it(team, folder, monkeypatch):
    monkeypatch.setattr(jit, "_folder", lambda: folder / "file" / "cache")
    (folder / "file").touch()
    assert jit.jit(lambda x: x + 1)(1) == 2


def test_in_a_rehearsal_each_rank_compiles_another_function(team, folder):
    functions = [jit.jit(lambda x, k=k: x + k) for k in range(team.size)]

    def meet():
        (folder / f"{team.rank}.here").touch()
        wait_for(lambda: len(list(folder.glob("*.here"))) == team.size)

    with jit.before_compiling(meet):
        found = compiling.Rehearsal().spread(lambda k: functions[k](1), team.size, list)
    assert found == list(range(1, 1 + team.size))
    assert sum(len(function.stats.cache_misses) for function in functions) == 1


@pytest.mark.mpi
def test_a_claim_that_is_never_given_up_is_not_awaited_for_ever(world, monkeypatch):
    monkeypatch.setattr(claims, "PATIENCE_SECONDS", 0.05)
    if not world.is_root:
        world.wait()
    with claims.claim("stuck"):
        if world.is_root:
            world.wait()
        assert world.any(not world.is_root)


def test_compiling_is_shown_and_loading_is_not(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(jit, "_folder", lambda: tmp_path)
    for shown in (True, False):
        caplog.clear()
        with caplog.at_level("INFO", "mpicov"), compiling.shown(Logged()):
            jit.jit(lambda x: x + 1)(1)
        assert ("compiling" in caplog.text) == shown
