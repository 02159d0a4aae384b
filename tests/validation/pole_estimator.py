"""The estimator of poles on cmass: its edge correction, and lsstypes' multipoles from its counts.

python -m tests.validation.pole_estimator [--lsstypes]   # the option needs that package
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from mpicov.estimators.binning import shell_volumes
from mpicov.formats.correlations import open_tree
from mpicov.formats.peers.lsstypes_triplets import read_triplets
from mpicov.measure.triangles import Harmonics
from mpicov.measure.triplet_series import pole_terms
from mpicov.measure.triplets import three_point_vector
from mpicov.measure.vectors import galaxy_weight
from mpicov.measure.vertices import sorted_points
from mpicov.survey.catalogue import Catalogue, Tracer
from tests.benchmarks.console import WORK, print_table
from tests.benchmarks.surveys import CMASS_GALAXIES, cmass_patch, randoms_file
from tests.benchmarks.triplet_timer import BINNING, POLES
from tests.benchmarks.triplets import whole_rrr

SIX = replace(BINNING, ells=None, poles=POLES)
ORDER = 3  # of the counts that lsstypes gets


def catalogue(table):
    return Catalogue(table[:, :3], table[:, 3])


def randoms_alone(work):
    """Count a share of the randoms as the data, with nothing subtracted. Their ζ is 1."""
    table, rrr = np.load(randoms_file(work, "cmass")), whole_rrr(work, SIX)
    far = Catalogue(1e6 * np.eye(3), np.full(3, table[:, 3].mean()))
    tracer = Tracer("randoms", far, CMASS_GALAXIES, catalogue(table[::10]))
    volumes = shell_volumes(SIX.edges)
    ideal = replace(SIX, correction=rrr[0, 0, 0] / volumes[0] ** 2)
    poles = SIX.rows()[["ell", "ell2", "L"]].tolist()
    errors = [
        three_point_vector(tracer, binning, rrr) - [pole == (0, 0, 0) for pole in poles]
        for binning in (SIX, ideal)
    ]
    for pole in POLES:
        corrected, plain = (error[[own == pole for own in poles]] for error in errors)
        yield [pole, corrected.mean(), corrected.std(), abs(corrected).max(), abs(plain).max()]


def slepian_counts(tracer):
    """Return DDD, DDR and so on, each as {(ℓ₁, ℓ₂, m): (n_r, n_r)}, with no odd ℓ₁ + ℓ₂."""
    counter, terms = Harmonics(SIX.edges, None, ORDER, anisotropic=True), pole_terms(ORDER)
    sets = {"D": tracer.data, "R": tracer.randoms}
    sets = {name: sorted_points(points, 1, None)[0] for name, points in sets.items()}
    scale, counts = np.sqrt(np.prod(2 * terms[:, :2] + 1, axis=1)), {}
    for v, other in ("DR", "RD"):
        others = [sets[other]._replace(factor=t * sets[other].factor) for t in (-1, 0, 1)]
        less, same, more = counter.sums(sets[v].leaves.points, sets[v], others).together * scale
        counts[v + v + v], counts[v + other + other] = same, (more + less) / 2 - same
        counts[v + v + other] = counts[v + other + v] = (more - less) / 4  # only their sum matters
    labels = list(map(tuple, terms.tolist()))
    return {
        name: dict(zip(labels, np.moveaxis(found, 2, 0), strict=True))
        for name, found in counts.items()
    }


def as_lsstypes(counts):
    from lsstypes import Count3Correlation, Count3Pole, Count3Poles

    bins = np.column_stack([SIX.edges[:-1], SIX.edges[1:]])
    sides = {"s1": bins.mean(axis=1), "s2": bins.mean(axis=1), "s1_edges": bins, "s2_edges": bins}
    labels = [p for p in product(range(ORDER + 1), repeat=3) if p[2] <= min(p[:2])]
    odd = np.zeros((len(bins), len(bins)))

    def poles(found):
        leaves = [
            Count3Pole(found.get(p, odd), odd + 1, ell=p, coords=["s1", "s2"], **sides)
            for p in labels
        ]
        return Count3Poles(leaves)

    return Count3Correlation(**{name: poles(found) for name, found in counts.items()})


def beside_lsstypes(work):
    galaxies, randoms = cmass_patch(work, 0.02)
    tracer = Tracer("g", catalogue(randoms[::5]), len(galaxies), catalogue(galaxies))
    theirs, cube = as_lsstypes(slepian_counts(tracer)), galaxy_weight(tracer) ** 3

    def rows(poles):
        squares = poles.to_basis("sugiyama")
        values = [squares.get(pole).value()[np.triu_indices(len(SIX.edges) - 1)] for pole in POLES]
        return np.array(values)[SIX.has_row()]

    def gap(expected, correction, scale=1.0):
        found = three_point_vector(tracer, replace(SIX, correction=correction), None) * scale
        return abs(found - expected).max() / np.sqrt(np.mean(expected**2))

    excess = sum((-1) ** name.count("R") * rows(theirs.get(name)) for name in theirs.count_names)
    volumes = [
        4 * np.pi / 3 * (SIX.rows()[f"{r}_high"] ** 3 - SIX.rows()[f"{r}_low"] ** 3) for r in "rs"
    ]
    yield ["(D − R)³ in Sugiyama's basis", gap(excess, cube, np.prod(volumes, axis=0))]
    with tempfile.TemporaryDirectory() as folder:
        theirs.write(path := Path(folder, "triplets.h5"))
        with open_tree(path) as file:
            weights, _ = read_triplets(file).kernel(POLES)
    yield ["ζ, with lsstypes' edge correction", gap(rows(theirs.project()), weights / cube)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", type=Path, default=WORK, help="keeps the catalogues")
    parser.add_argument("--lsstypes", action="store_true")
    arguments = parser.parse_args()
    if arguments.lsstypes:
        print_table(
            ["from our counts", "largest difference / rms"], beside_lsstypes(arguments.work)
        )
    header = ["pole", "mean of ζ − true", "scatter", "largest", "largest without the correction"]
    print_table(header, randoms_alone(arguments.work))
