import pytest

from mpicov import jit
from mpicov.parallel.team import Team
from mpicov.steps import compiling
from mpicov.steps.display import Logged


@pytest.fixture
def fresh(team, tmp_path, monkeypatch):
    """Return a function that makes a new dispatcher for one loop, whose cache starts empty."""
    folder = team.broadcast(tmp_path)
    monkeypatch.setattr(jit, "_folder", lambda: folder)
    yield lambda: jit.jit(lambda x: x + 1)
    jit.write_to_cache(True)


def test_the_root_compiles_and_the_other_ranks_load(team, fresh):
    function = fresh()
    with compiling.shown(team, Logged()):
        with compiling.meanwhile(team, lambda: function(1)):
            pass
        assert function(1) == 2
    assert sum(function.stats.cache_hits.values()) == (not team.is_root)


def test_only_one_rank_of_a_node_writes_what_all_compile(team, fresh, monkeypatch):
    written = []
    monkeypatch.setattr(jit, "_write", lambda *_: written.append(team.rank))
    function = fresh()
    with compiling.shown(team, Logged()):
        if not team.is_root:
            function(1)
        team.wait()
        function(1)
    assert written == ([0] if team.is_root else [])


def test_compiling_is_shown_and_loading_is_not(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(jit, "_folder", lambda: tmp_path)
    for shown in (True, False):
        caplog.clear()
        with caplog.at_level("INFO", "mpicov"), compiling.shown(Team(), Logged()):
            jit.jit(lambda x: x + 1)(1)
        assert ("compiling" in caplog.text) == shown
