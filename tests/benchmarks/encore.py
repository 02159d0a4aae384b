"""Running ENCORE (arXiv:2105.08722) on mpicov's splits."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import shell_volumes
from mpicov.measure.catalogues import split_labels
from mpicov.measure.triplets import triplet_splits
from mpicov.measure.vectors import galaxy_weight
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.benchmarks.running import wait_for_cpu_seconds

# The side of ENCORE's grid cells, in units of the largest radial edge.
CELL = 0.25


class Counted(NamedTuple):
    seconds: float  # of CPU
    order: int  # of the harmonics, which is compiled into the binary
    zeta: np.ndarray  # [ℓ, pair of bins a < b], as mpicov gives it for `correction = 1`


def count_with_encore(binary: Path, tracer: Tracer, edges: np.ndarray, folder: Path) -> Counted:
    """Count NNN in ENCORE's fastest way: the galaxies' moments are saved once for all splits."""
    assert tracer.data is not None
    (folder / "coupling_matrices").unlink(missing_ok=True)
    (folder / "coupling_matrices").symlink_to(binary.parent / "coupling_matrices")
    galaxies, randoms = _table(tracer.data), _table(tracer.randoms) * [1, 1, 1, -1]
    n_cells = round(np.ptp(randoms[:, :3], axis=0).max() / (CELL * edges[-1]))
    command = [binary, "-in", "points.txt", "-outstr", "n", "-scale", 1, "-nside", n_cells]
    command += ["-rmin", edges[0], "-rmax", edges[-1]]
    seconds, log = _run([*command, "-save", "moments"], galaxies, folder)
    order, n_bins = (int(re.findall(rf"{key} = (\d+)", log)[0]) for key in ("Order", "Bins"))
    if n_bins != len(edges) - 1:
        sys.exit(f"{binary} has {n_bins} radial bins. Compile it with NBIN = {len(edges) - 1}.")
    labels, counts = split_labels(len(randoms), triplet_splits(tracer), seed=0), []
    for split in np.unique(labels):
        points = np.vstack([galaxies, randoms[labels == split]])
        seconds += _run([*command, "-load", "moments", "-balance"], points, folder)[0]
        lines = (folder / "output" / "n_3pcf.txt").read_text().splitlines()
        counts.append(np.loadtxt(lines[-order - 1 :])[:, 1:])
    # ENCORE weights a triangle by (−1)^ℓ √(2ℓ + 1) L_ℓ / 4π.
    ell, volumes = np.arange(order + 1)[:, None], shell_volumes(edges)
    a, b = np.triu_indices(n_bins, 1)
    factor = 4 * np.pi * (-1) ** ell * np.sqrt(2 * ell + 1) / (volumes[a] * volumes[b])
    factor *= (galaxy_weight(tracer) / galaxies[:, 3].sum()) ** 3
    return Counted(seconds, order, factor * np.mean(counts, axis=0))


def _table(catalogue: Catalogue) -> np.ndarray:
    return np.column_stack([catalogue.positions, catalogue.weights])


def _run(command: list[object], points: np.ndarray, folder: Path) -> tuple[float, str]:
    np.savetxt(folder / "points.txt", points, fmt="%.9g")
    with (log := folder / "encore.log").open("w") as stream:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            stdout=stream,
            stderr=stream,
        )
        seconds = wait_for_cpu_seconds(process)
    if process.returncode:
        sys.exit(f"ENCORE failed:\n{log.read_text()}")
    return seconds, log.read_text()
