"""Running a binary of FCFC_2PT on the galaxies and randoms in a folder."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from mpicov.measure.bins import Bins
from tests.benchmarks.running import wait_for_cpu_seconds

TREES = {"k-d tree": 0, "ball tree": 1}
SETTINGS = """\
CATALOG = [galaxies.txt, randoms.txt]
CATALOG_LABEL = [D, R]
ASCII_FORMATTER = ["%f %f %f %f", "%f %f %f %f"]
POSITION = [$1, $2, $3, $1, $2, $3]
WEIGHT = [$4, $4]
DATA_STRUCT = {tree}
BINNING_SCHEME = 1
PAIR_COUNT = [DD, DR]
PAIR_COUNT_FILE = [DD.txt, DR.txt]
SEP_BIN_MIN = 0
SEP_BIN_MAX = {reach}
SEP_BIN_SIZE = {step}
MU_BIN_NUM = {n_mu}
OUTPUT_FORMAT = 1
"""


def count(binary: Path, folder: Path, bins: Bins, tree: str) -> tuple[float, np.ndarray]:
    """Return the CPU-seconds, and DD and DR over their norms, in even bins from 0.

    The time of a run with bins up to 1 Mpc/h is taken off, so reading and the trees are free.
    """
    for name in ("galaxies", "randoms"):
        if not (text := folder / f"{name}.txt").exists():
            np.savetxt(text, np.load(folder / f"{name}.npy"), fmt="%.12g")
    reading = _run(binary, folder, tree=TREES[tree], reach=1, step=0.5, n_mu=bins.n_mu)
    reach, step = bins.r_edges[[-1, 1]]
    seconds = _run(binary, folder, tree=TREES[tree], reach=reach, step=step, n_mu=bins.n_mu)
    columns = [np.loadtxt(folder / f"{name}.txt")[:, -1] for name in ("DD", "DR")]
    return seconds - reading, np.reshape(columns, (2, bins.n_mu, -1)).transpose(0, 2, 1)


def _run(binary: Path, folder: Path, **settings: float) -> float:
    (folder / "fcfc.conf").write_text(SETTINGS.format(**settings))
    for name in ("DD", "DR"):
        (folder / f"{name}.txt").unlink(missing_ok=True)
    with subprocess.Popen(
        [binary, "-c", "fcfc.conf"],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    ) as process:
        seconds = wait_for_cpu_seconds(process)
    if process.returncode:
        sys.exit(f"{binary} failed with status {process.returncode}")
    return seconds
