"""The benchmarks' random catalogues, as columns x, y, z (Mpc/h) and FKP weight, and their ξ."""

import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

DATA = Path(__file__).parents[1] / "data"
WEDGE_GALAXIES = 600_000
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


def xi_file(work: Path, name: str) -> Path:
    r, mu, xi = model_xi()
    lines = [r, mu, *(SURVEYS[name].clustering * xi)]
    text = "".join(" ".join(map(str, line)) + "\n" for line in lines)
    return made(work / f"{name}_xi.txt", lambda path: path.write_text(text))


def model_xi() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return r, μ and the point values ξ(r, μ) of the CMASS-like model."""
    r, mu, *xi = (DATA / "xi_model.txt").read_text().splitlines()
    return np.loadtxt([r]), np.loadtxt([mu]), np.loadtxt(xi)


def _write_reference(name: str, path: Path) -> None:
    folder = os.environ.get("MPICOV_REFERENCE_DATA")
    if not folder or not (script := Path(folder, "bench", "surveys.py")).exists():
        sys.exit(
            f"{path.parent} has no {name}.npy. To make it, set MPICOV_REFERENCE_DATA to the "
            "reference data folder, which holds bench/surveys.py."
        )
    if subprocess.run([sys.executable, script, name, path], check=False).returncode:
        sys.exit(f"{script} did not make {name}. It needs the `benchmark` extra, for healpy.")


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
    within = cumulative_trapezoid(shape * r**2, r, initial=0)
    distance = np.interp(within[-1] * rng.random(size), within, r)
    local_density = np.interp(distance, r, shape) * WEDGE_GALAXIES / (solid_angle * within[-1])

    positions = distance * np.array([cosine * np.cos(ra), cosine * np.sin(ra), sine])
    np.save(path, np.column_stack([*positions, 1 / (1 + power * local_density)]))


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
    "cmass": Survey(642_051, partial(_write_reference, "cmass")),
    "patch": Survey(20_000, partial(_write_reference, "patch")),
    "cmass_tenfold": Survey(642_051, _write_tenfold_cmass),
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
