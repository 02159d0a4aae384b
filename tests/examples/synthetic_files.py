"""Small synthetic files with the names and columns that the example jobs ask for."""

import gzip
from io import BytesIO

import h5py
import hdf5plugin
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table

from mpicov.demo import correlation, lognormal_density

N_GALAXIES, RANDOMS_PER_GALAXY = 4000, 4


def sky(rng, size, redshifts, ra=150, side=12):
    """Return RA, DEC and Z, and x y z in Mpc/h, in a square of sky."""
    grid = np.linspace(*redshifts, 50)
    distances = FlatLambdaCDM(100, 0.3152).comoving_distance(grid).value
    ra, z = rng.uniform(ra, ra + side, size), rng.uniform(*redshifts, size)
    dec = np.arcsin(rng.uniform(0, np.sin(np.radians(side)), size))
    unit = np.cos(dec) * np.cos(np.radians(ra)), np.cos(dec) * np.sin(np.radians(ra)), np.sin(dec)
    positions = (np.interp(z, grid, distances) * np.array(unit)).T
    return Table({"RA": ra, "DEC": np.degrees(dec), "Z": z, "xyz": positions})


def survey(seed, redshifts, field=0, bias=1.0, **where):
    """Return clustered galaxies and randoms. Surveys with one `field` trace the same density."""
    rng = np.random.default_rng(seed)
    candidates = sky(rng, 30 * N_GALAXIES, redshifts, **where)
    density = lognormal_density(np.array(candidates["xyz"]), np.random.default_rng(field)) ** bias
    kept = rng.choice(len(density), N_GALAXIES, replace=False, p=density / density.sum())
    return candidates[kept], sky(rng, RANDOMS_PER_GALAXY * N_GALAXIES, redshifts, **where)


def with_weights(points, names):
    table = points["RA", "DEC", "Z"]
    for name in names.split():
        table[name] = 0.2 + 0.1 * points["Z"] if name == "WEIGHT_FKP" else 1.0
    return table


def write_fits(path, table):
    stream = BytesIO()
    table.write(stream, format="fits")
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(
        gzip.compress(stream.getvalue(), 1) if path.suffix == ".gz" else stream.getvalue()
    )


def write_xi(path, factor=1.0):
    r, mu = np.arange(1.0, 301), np.linspace(0, 1, 6)
    lines = [r, mu, *factor * correlation(r, mu)]
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))


def write_desi(folder):
    """Blosc catalogues of two tracers in two caps, moved a little as reconstruction moves them."""
    for field, (cap, where) in enumerate({"NGC": {}, "SGC": {"ra": -5, "side": 10}}.items()):
        for seed, (tracer, bias) in enumerate({"LRG": 1.0, "ELG": 0.7}.items()):
            data, randoms = survey([field, seed], (0.78, 1.12), field, bias, **where)
            parts = {"": data, "0_": randoms[::2], "1_": randoms[1::2]}
            for part, points in parts.items():
                table = with_weights(points, "WEIGHT WEIGHT_FKP")
                table["RA"] %= 360
                table["POSITION_REC"] = points["xyz"] + 2 * np.sin(points["xyz"] / 40)
                name = f"{tracer}_{cap}_{part}clustering.{'ran' if part else 'dat'}.h5"
                with h5py.File(folder / name, "w") as file:
                    for column in table.colnames:
                        values = np.array(table[column])
                        file.create_dataset(f"LSS/{column}", data=values, **hdf5plugin.Blosc())
