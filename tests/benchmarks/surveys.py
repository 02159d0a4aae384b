"""The benchmarks' synthetic catalogues, as columns x, y, z (Mpc/h) and FKP weight, and their ξ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from mpicov.demo import lognormal_density

DATA = Path(__file__).parents[1] / "data"
CMASS_GALAXIES, WEDGE_GALAXIES = 642_051, 600_000
HOLE_RADIUS = np.radians(0.06)
RANDOMS_PER_GALAXY = 10


@dataclass(frozen=True)
class Survey:
    """How to write a survey's randoms to a path, and the factor on the CMASS-like model ξ."""

    n_galaxies: int
    write: Callable[[Path], None]
    clustering: float = 1.0


def made(path: Path, write: Callable[[Path], None]) -> Path:
    """Write a file unless it is there. An interrupted write is never taken for a whole file."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f"unfinished-{path.name}")
        write(unfinished)
        unfinished.replace(path)
    return path


def randoms_file(work: Path, name: str) -> Path:
    return made(work / f"{name}.npy", SURVEYS[name].write)


def galaxies_file(work: Path, name: str) -> Path:
    """Return a file of clustered galaxies x y z w, in the volume of a survey's randoms."""

    def write(path: Path) -> None:
        rng, randoms = np.random.default_rng(7), np.load(randoms_file(work, name))
        # A random's direction with another's distance and weight is a new point of the survey.
        distance = np.linalg.norm(randoms[:, :3], axis=1, keepdims=True)
        positions = randoms[:, :3] * (np.roll(distance, 11) / distance)
        candidates = np.column_stack([positions, np.roll(randoms[:, 3], 11)])
        # The first to arrive, at rates that follow the density, are a sample without repeats.
        arrival = rng.exponential(size=len(candidates)) / lognormal_density(positions, rng)
        np.save(path, candidates[np.sort(np.argsort(arrival)[: SURVEYS[name].n_galaxies])])

    return made(work / f"{name}_galaxies.npy", write)


def cmass_patch(work: Path, size: float) -> list[np.ndarray]:
    """Return the galaxies and the randoms in a round patch of cmass, with that share of its sky."""
    tables = [np.load(file(work, "cmass")) for file in (galaxies_file, randoms_file)]
    centre = tables[1][:, :3].mean(axis=0)
    nearness = [t[:, :3] @ centre / np.linalg.norm(t[:, :3], axis=1) for t in tables]
    edge = np.quantile(nearness[1], 1 - size)
    return [table[near >= edge] for table, near in zip(tables, nearness, strict=True)]


def xi_file(work: Path, name: str) -> Path:
    r, mu, xi = model_xi()
    lines = [r, mu, *(SURVEYS[name].clustering * xi)]
    text = "".join(" ".join(map(str, line)) + "\n" for line in lines)
    return made(work / f"{name}_xi.txt", lambda path: path.write_text(text))


def model_xi() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return r, μ and the point values ξ(r, μ) of the CMASS-like model."""
    r, mu, *xi = (DATA / "xi_model.txt").read_text().splitlines()
    return np.loadtxt([r]), np.loadtxt([mu]), np.loadtxt(xi)


def _write_cmass(path: Path) -> None:
    """An oval of 7,500 square degrees at 0.43 < z < 0.7, like BOSS CMASS-North."""

    def inside(ra: np.ndarray, sine: np.ndarray) -> np.ndarray:
        across, up = (np.degrees(ra) - 186) / 74, (np.degrees(np.arcsin(sine)) - 31) / 35
        return np.abs(across) ** 3 + np.abs(up) ** 3 < 1 + 0.05 * np.sin(19 * ra)

    rng, z = np.random.default_rng(1), np.linspace(0, 0.7, 7001)
    r = 2997.92458 * cumulative_trapezoid((0.31 * (1 + z) ** 3 + 0.69) ** -0.5, z, initial=0)
    profile = r[z >= 0.43], _lopsided_bell(z[z >= 0.43], 0.505, 0.047, 0.088)
    sky = _sky(RANDOMS_PER_GALAXY * CMASS_GALAXIES, (108, 264), (-6, 68), inside, 0.094, rng)
    np.save(path, _with_distances(*sky, *profile, CMASS_GALAXIES, rng))


def _write_patch(path: Path) -> None:
    """A wedge with a ragged edge. RascalC's matrices in tests/data are for these very points."""
    rng, r = np.random.default_rng(2), np.linspace(700, 1100, 4001)
    sky = _sky(
        400_000, (150, 178), (10, 34), lambda a, s: s < 0.54 - np.sin(23 * a) / 50, 0.05, rng
    )
    np.save(path, _with_distances(*sky, r, _lopsided_bell(r, 850, 120, 170), 20_000, rng))


def _lopsided_bell(x: np.ndarray, peak: float, below: float, above: float) -> np.ndarray:
    return np.exp(-(((x - peak) / np.where(x < peak, below, above)) ** 2) / 2)


def _sky(size, ra_range, dec_range, inside, vetoed, rng) -> tuple[np.ndarray, float]:
    """Return unit vectors where inside(RA in radians, sin Dec), and the solid angle they cover.

    The ranges are in degrees. Small round holes, as around bright stars, take the share `vetoed`.
    """
    ra_range, sine_range = np.radians(ra_range), np.sin(np.radians(dec_range))
    rectangle = np.ptp(ra_range) * np.ptp(sine_range)

    def directions(tries: int) -> np.ndarray:
        ra, sine = rng.uniform(*ra_range, tries), rng.uniform(*sine_range, tries)
        kept = inside(ra, sine)
        ra, sine, cosine = ra[kept], sine[kept], np.sqrt(1 - sine[kept] ** 2)
        return np.column_stack([cosine * np.cos(ra), cosine * np.sin(ra), sine])

    holes = KDTree(directions(int(-np.log1p(-vetoed) * rectangle / (np.pi * HOLE_RADIUS**2))))
    found = directions(2 * size)
    found = found[np.isinf(holes.query(found, distance_upper_bound=HOLE_RADIUS)[0])]
    return found[:size], rectangle * len(found) / (2 * size)


def _with_distances(directions, solid_angle, r, shape, n_galaxies, rng, power=2e4) -> np.ndarray:
    """Return x y z w for a density that follows shape(r). `power` is the FKP weight's."""
    within = cumulative_trapezoid(shape * r**2, r, initial=0)
    distance = np.interp(within[-1] * rng.random(len(directions)), within, r)
    density = np.interp(distance, r, shape) * n_galaxies / (solid_angle * within[-1])
    return np.column_stack([distance[:, None] * directions, 1 / (1 + power * density)])


def _write_wedge(
    path: Path, *, near: float, far: float, density: float, power: float, seed: int
) -> None:
    """Fill declinations of 0° to 40°, as far in RA as the mean density in (h/Mpc)³ requires.

    The density falls by a factor e from the near side to the far one. `power` is the FKP weight's.
    """
    rng, size = np.random.default_rng(seed), WEDGE_GALAXIES * RANDOMS_PER_GALAXY
    solid_angle, top = 3 * WEDGE_GALAXIES / (density * (far**3 - near**3)), np.sin(np.radians(40))
    ra, sine = solid_angle / top * rng.random(size), top * rng.random(size)
    cosine = np.sqrt(1 - sine**2)

    r = np.linspace(near, far, 4001)
    shape = np.exp(-(((r - near) / (far - near)) ** 2))
    directions = np.column_stack([cosine * np.cos(ra), cosine * np.sin(ra), sine])
    np.save(path, _with_distances(directions, solid_angle, r, shape, WEDGE_GALAXIES, rng, power))


def _write_tenfold_cmass(path: Path) -> None:
    """Give each direction of cmass the distances and weights of ten other randoms.

    A jitter of 0.1 Mpc/h, a tenth of a veto hole's radius, makes every point distinct.
    """
    rng, cmass = np.random.default_rng(5), np.load(randoms_file(path.parent, "cmass"))
    distance = np.linalg.norm(cmass[:, :3], axis=1, keepdims=True)
    direction = cmass[:, :3] / distance
    tenfold = np.lib.format.open_memmap(path, "w+", float, (10 * len(cmass), 4))
    for shift, part in enumerate(np.split(tenfold, 10), start=1):
        jitter = rng.normal(scale=0.1, size=direction.shape)
        part[:, :3] = direction * np.roll(distance, shift) + jitter
        part[:, 3] = np.roll(cmass[:, 3], shift)
    tenfold.flush()


SURVEYS = {
    "cmass": Survey(CMASS_GALAXIES, _write_cmass),
    "patch": Survey(20_000, _write_patch),
    "cmass_tenfold": Survey(CMASS_GALAXIES, _write_tenfold_cmass),
    # Like DESI's bright galaxies, at 0.1 < z < 0.32.
    "dense": Survey(
        WEDGE_GALAXIES,
        partial(_write_wedge, near=300, far=900, density=3e-3, power=7e3, seed=3),
        clustering=1.5,
    ),
    # Like DESI's quasars, at 0.8 < z < 2.1.
    "sparse": Survey(
        WEDGE_GALAXIES, partial(_write_wedge, near=1950, far=3700, density=2e-5, power=6e3, seed=4)
    ),
}
