import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path):
    """A folder with a copy of the jobs, and of the files that release 0.1.0 wrote for them."""
    return Path(shutil.copytree(Path(__file__).parent / "files", tmp_path / "released"))
