"""A script that times the 3PCF estimator of whichever mpicov is imported, the released one too.

Its argument is a folder with galaxies.npy, randoms.npy and rrr.npy, where it writes timed.npz. A
second argument asks for all multipoles up to that order, with Φ = 1 and V (nw)³ = 1.
"""

import sys
import time
from pathlib import Path

import numpy as np

from mpicov.estimators.binning import ThreePoint
from mpicov.measure.triplets import three_point_vector

BINNING = ThreePoint(np.arange(20.0, 161, 14), (0, 1, 2, 3, 4))


def main(folder: Path, order: int | None = None) -> None:
    # By its place beside this script, since another checkout's `tests` does not have it.
    from pair_timer import read_tracer

    rrr, binning = np.load(folder / "rrr.npy"), BINNING
    if order is not None:
        binning = ThreePoint(BINNING.edges, tuple(range(order + 1)), correction=1.0)
    three_point_vector(read_tracer(folder, 2, 100), binning, rrr)  # compiles
    tracer, start = read_tracer(folder, 2), time.process_time()
    vector = three_point_vector(tracer, binning, rrr)
    np.savez(folder / "timed.npz", seconds=time.process_time() - start, vector=vector)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
