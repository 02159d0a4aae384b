"""The releases that are pinned."""

import shutil
from pathlib import Path

from tests.release.write_files import write_many_randoms

# The jobs of each release, and the files that it wrote for them. The first is of format 1.
RELEASES = [Path(__file__).with_name(commit) for commit in ("8621bef", "b444b5e")]


def copy_of(release, folder):
    """Return a folder in which a release's jobs can run."""
    copy = Path(shutil.copytree(release, folder / "released"))
    write_many_randoms(copy)
    return copy
