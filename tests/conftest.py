import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

from mpicov.parallel.team import Team

# Shared memory alone: MPI opens no network port.
os.environ.setdefault("UCX_TLS", "self,sm")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# No shrinking: one example can be a whole run of the sampler.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public survey data and format samples, which is not part of the project."""
    folder = os.environ.get("MPICOV_REFERENCE_DATA")
    if not folder:
        pytest.skip("set MPICOV_REFERENCE_DATA to the reference data folder")
    return Path(folder)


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
