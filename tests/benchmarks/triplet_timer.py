"""A script that times the 3PCF estimator of whichever mpicov is imported, a released one too.

Its first argument is a folder with galaxies.npy, randoms.npy and rrr.npy, where it writes
timed.npz. The second is "fitted", "regions", "poles" (which reads rrr_poles.npy), or an order up to
which all multipoles are counted with Φ = 1 and V (nw)³ = 1.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.measure.triplets import three_point_vector

BINNING = ThreePoint(np.arange(20.0, 161, 14), (0, 1, 2, 3, 4))
POLES = (0, 0, 0), (1, 1, 0), (2, 2, 0), (2, 0, 2), (0, 2, 2), (1, 1, 2)
N_REGIONS = 30


def main(folder: Path, case: str) -> None:
    # By its place beside this script, since another checkout's `tests` does not have it.
    from pair_timer import read_tracer

    rrr, binning = np.load(folder / "rrr.npy"), BINNING
    options = {"n_regions": N_REGIONS} if case == "regions" else {}
    if case == "poles":
        rrr, binning = np.load(folder / "rrr_poles.npy"), replace(BINNING, ells=None, poles=POLES)
    elif case.isdigit():
        binning = ThreePoint(BINNING.edges, tuple(range(int(case) + 1)), correction=1.0)
    three_point_vector(read_tracer(folder, 2, 100), binning, rrr)  # compiles
    tracer, start = read_tracer(folder, options.get("n_regions", 2)), time.process_time()
    vector = three_point_vector(tracer, binning, rrr, **options)
    np.savez(folder / "timed.npz", seconds=time.process_time() - start, vector=vector)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
