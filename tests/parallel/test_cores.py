import os
import threading

import numpy as np
import pytest

from mpicov.errors import InputError
from mpicov.formats.catalogues.reading import CatalogueLayout, read_catalogue
from mpicov.parallel import cores

THREE = cores.Cores(3, cores.own_cores() | {1, 2})


def test_results_come_in_order_and_few_items_are_taken_ahead():
    taken = []
    with cores.lent(THREE):
        for done in cores.side_by_side(abs, (taken.append(n) or -n for n in range(50))):
            assert done <= taken[-1] <= done + 6
    assert done == 49


@pytest.mark.mpi
def test_the_root_works_on_the_cores_that_other_ranks_are_bound_to(world):
    allowed = sorted(os.sched_getaffinity(0))
    used = set(allowed[: world.size])
    meeting = threading.Barrier(len(used), timeout=60)

    def place(_):
        meeting.wait()
        return os.sched_getaffinity(0)

    os.sched_setaffinity(0, {own := allowed[world.rank % len(allowed)]})
    try:
        found = world.on_root(lambda: list(cores.side_by_side(place, used)))
        assert world.broadcast(found) == [used] * len(used) and os.sched_getaffinity(0) == {own}
    finally:
        os.sched_setaffinity(0, allowed)


def test_threads_read_the_same_points_and_name_the_first_bad_row(tmp_path, monkeypatch):
    monkeypatch.setattr("mpicov.formats.catalogues.columns.CHUNK_ROWS", 7)
    path, rows = tmp_path / "randoms.npy", np.random.default_rng(0).random((200, 4))
    np.save(path, rows)
    with cores.lent(THREE):
        read = read_catalogue([path], CatalogueLayout(), role="randoms")
        np.testing.assert_array_equal(np.column_stack([read.positions, read.weights]), rows)
        rows[[100, 110], 1] = np.nan
        np.save(path, rows)
        with pytest.raises(InputError, match="row 100 "):
            read_catalogue([path], CatalogueLayout(), role="randoms")
