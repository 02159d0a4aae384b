"""Small catalogues, and ways to read them."""

import numpy as np

from mpicov.formats.catalogues.reading import CatalogueLayout, Cosmology, read_catalogue

FLAT = Cosmology(0.31)

_RNG = np.random.default_rng(0)
XYZ, W = _RNG.uniform(-900, 900, (30, 3)), _RNG.uniform(0.5, 2, 30)
ID = np.arange(30.0)

RA, DEC, DISTANCE = _RNG.uniform([150, -10, 800], [200, 40, 1200], (30, 3)).T
_A, _D = np.radians([RA, DEC])
ON_SKY = (DISTANCE * [np.cos(_D) * np.cos(_A), np.cos(_D) * np.sin(_A), np.sin(_D)]).T
# The redshifts of those distances in an Einstein-de Sitter universe.
EDS, Z = Cosmology(1.0), (1 - DISTANCE / (2 * 2997.92458)) ** -2 - 1


def read(*paths, **layout):
    """Return a catalogue, and how its first file was read."""
    log = []
    return read_catalogue(paths, CatalogueLayout(**layout), role="randoms", log=log), log[0]


def text(folder, header, *columns, separator=" "):
    path = folder / "points.txt"
    np.savetxt(path, np.column_stack(columns), header=header, comments="", delimiter=separator)
    return path
