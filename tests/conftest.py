import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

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
