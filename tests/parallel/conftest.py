import pytest

from mpicov.parallel.team import Team


@pytest.fixture
def world():
    """All the ranks of `mpiexec ... pytest --only-mpi`."""
    team = Team.world()
    assert team.size > 1, "start the tests that are marked `mpi` on several ranks"
    yield team
    team.release()


@pytest.fixture(params=["alone", pytest.param("ranks", marks=pytest.mark.mpi)])
def team(request):
    """This process alone, and in the multi-rank run all the ranks."""
    return Team() if request.param == "alone" else request.getfixturevalue("world")
