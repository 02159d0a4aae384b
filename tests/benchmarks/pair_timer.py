"""A script that times the pair counts of whichever mpicov is imported, the released one too.

Its arguments are a folder with galaxies.npy and randoms.npy, the number of jackknife regions, and
the file to write.
"""

import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from mpicov.estimators.binning import TwoPoint
from mpicov.measure.survey import count_survey, plan_measurement
from mpicov.survey.catalogue import Catalogue, Tracer
from mpicov.survey.regions import assign_regions

# The usual job. With its table of ξ, it counts in uneven bins of r and 200 bins of μ.
# The namespace stands for `Statistics`, which the release keeps in another module.
TWO_POINT = TwoPoint(np.arange(40.0, 181, 4), (0, 2, 4))
PLAN = plan_measurement(SimpleNamespace(two_point=TWO_POINT, three_point=None))


def read_tracer(folder: Path, n_regions: int, step: int = 1) -> Tracer:
    """Return every `step`th galaxy and random."""
    tables = (np.load(folder / f"{name}.npy")[::step] for name in ("galaxies", "randoms"))
    data, randoms = (Catalogue(t[:, :3].copy(), t[:, 3].copy()) for t in tables)
    return assign_regions([Tracer("g", randoms, len(data), data)], n_regions)[0][0]


def main(folder: Path, n_regions: int, output: Path) -> None:
    count_survey([read_tracer(folder, n_regions, 100)], PLAN, n_regions=n_regions)  # compiles
    tracer, start = read_tracer(folder, n_regions), time.process_time()
    counts = count_survey([tracer], PLAN, n_regions=n_regions)[0, 0]
    seconds = time.process_time() - start
    np.savez(output, seconds=seconds, counts=[counts.regions[name] for name in ("DD", "DR", "RR")])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
