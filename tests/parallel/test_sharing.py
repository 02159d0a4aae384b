import gc
import mmap
import weakref
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.parallel import messages, moving
from mpicov.parallel.team import Team


class Survey(NamedTuple):
    points: np.ndarray
    again: np.ndarray
    rest: tuple
    periodic: bool


def survey():
    points = np.random.default_rng(1).random((1001, 3), np.float32)
    nodes = np.array([(0.5, 3), (1.5, 4)], [("x", "f4"), ("child", "i4")])
    rest = (np.arange(3, dtype=np.int8), nodes, np.empty((0, 3)), points.T.copy().T, points[::2])
    points.flags.writeable = False
    return Survey(points, points, rest, True)


def assert_is_the_survey(shared):
    assert type(shared) is Survey and shared.periodic is True and shared.again is shared.points
    for found, wanted in zip((shared[0], *shared.rest), (survey()[0], *survey().rest), strict=True):
        np.testing.assert_array_equal(found, wanted, strict=True)
        assert found.flags.aligned
    assert not shared.points.flags.writeable


def test_every_rank_gets_the_roots_arrays(team):
    assert_is_the_survey(team.share(team.on_root(survey)))
    assert team.share(team.on_root(lambda: ("no", "arrays"))) == ("no", "arrays")


@pytest.mark.mpi
@pytest.mark.parametrize("ranks_per_node", [1, 2, 100])
def test_each_node_has_one_copy_sent_in_chunks(world, monkeypatch, ranks_per_node):
    monkeypatch.setattr(messages, "CHUNK_BYTES", 1000)
    node = world.rank // ranks_per_node
    world.node = Team(world.comm.Split(node))
    shared = world.share(world.on_root(survey))
    assert_is_the_survey(shared)

    world.wait()
    if world.node.is_root:
        shared.rest[0][0] = 100 + node
    world.wait()
    assert shared.rest[0][0] == 100 + node


@pytest.mark.mpi
def test_the_roots_own_copy_is_not_kept(world):
    original = survey()
    watcher = weakref.ref(original.points)
    shared = world.share(original)
    del original
    gc.collect()
    assert watcher() is None
    assert_is_the_survey(shared)


@pytest.mark.mpi
def test_only_a_whole_movable_array_is_freed_as_it_is_shared(world, monkeypatch):
    monkeypatch.setattr(moving, "PIECE_BYTES", mmap.PAGESIZE)
    whole, other, plain = moving.movable((9999,), int), moving.movable((9999,), int), np.ones(9999)
    whole[:] = other[:] = 1
    shared = world.share([whole, other[1:], plain])
    assert all(array.all() for array in (*shared, other, plain))
    assert whole.any() != world.is_root


@pytest.mark.mpi
def test_too_little_shared_memory_is_refused_on_every_rank(world, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1e6))
    with pytest.raises(InputError, match=r"needs 8 MB of shared memory.* has 1 MB free"):
        world.share(np.zeros(10**6))


@pytest.mark.mpi
def test_a_rank_that_is_alone_on_its_node_needs_no_shared_memory(world, no_windows, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
    monkeypatch.delattr("tempfile.NamedTemporaryFile")
    test_each_node_has_one_copy_sent_in_chunks(world, monkeypatch, 1)


@pytest.fixture
def no_windows(monkeypatch):
    """As under Open MPI's osc=ucx."""
    from mpi4py import MPI

    def refuse(size, node):
        raise MPI.Exception(MPI.ERR_RMA_FLAVOR)

    monkeypatch.setattr("mpicov.parallel.sharing._open_window", refuse)


@pytest.mark.mpi
@pytest.mark.parametrize("ranks_per_node", [2, 100])
def test_without_shared_windows_a_node_still_has_one_copy(
    world, no_windows, monkeypatch, tmp_path, ranks_per_node
):
    monkeypatch.setattr("mpicov.parallel.sharing.SHARED_MEMORY", tmp_path)
    test_each_node_has_one_copy_sent_in_chunks(world, monkeypatch, ranks_per_node)
    assert world.share("no arrays") == "no arrays" and not list(tmp_path.iterdir())


@pytest.mark.mpi
def test_with_no_way_to_share_the_error_says_what_to_set(world, no_windows, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.NamedTemporaryFile", refuse)
    with pytest.raises(InputError, match="set OMPI_MCA_osc=sm"):
        world.share(np.zeros(10))
