"""A small synthetic survey to try mpicov on: a ragged patch of sky, with an analytic P(k)."""

import io
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy.special import eval_legendre, spherical_jn

from mpicov.errors import InputError
from mpicov.formats.atomic import replacing
from mpicov.formats.catalogues.reading import CatalogueLayout, Cosmology, catalogue_from_array

N_GALAXIES, N_RANDOMS = 10_000, 50_000
OMEGA_M, BETA = 0.31, 0.35
_CELLS, _SIDE = 128, 1024.0

JOB = f"""\
# mpicov's synthetic survey. Raise the limit under [stop] and `mpicov run` this file to extend it.

output = "cov.h5"
seed = 1

[tracers.galaxies]
randoms = "randoms.fits"
n_galaxies = {N_GALAXIES}
weight = "desi"

[cosmology]
omega_m = {OMEGA_M}

[[correlations]]
tracers = ["galaxies", "galaxies"]
file = "xi.txt"
values = "points"

[two_point]
edges = {{ start = 20, stop = 140, step = 5 }}
ells = [0, 2, 4]

[non_gaussian]
q = 0.6

[stop]
seconds = 30
"""


def write_job(folder: Path) -> Path:
    """Write the survey's randoms, ξ and job, unless an earlier demo left them. Return the job."""
    job = folder / "job.toml"
    if not (job.is_file() and job.read_bytes().startswith(JOB.splitlines()[0].encode())):
        randoms = _fits(_points(N_RANDOMS, np.random.default_rng(1)))
        _write(folder, {"randoms.fits": randoms, "xi.txt": _xi_text(), job.name: JOB.encode()})
    return job


def write_catalogues(folder: Path) -> list[Path]:
    """Write clustered galaxies and their randoms as FITS tables, with DESI's column names."""
    rng = np.random.default_rng(1)
    randoms, candidates = _points(N_RANDOMS, rng), _points(50 * N_GALAXIES, rng)
    layout = CatalogueLayout(weight="none", cosmology=Cosmology(OMEGA_M))
    positions = catalogue_from_array(candidates, layout, role="data", name="demo").positions
    density = lognormal_density(positions, rng)
    galaxies = rng.choice(candidates, N_GALAXIES, replace=False, p=density / density.sum())
    return _write(folder, {"galaxies.fits": _fits(galaxies), "randoms.fits": _fits(randoms)})


def power(k: np.ndarray) -> np.ndarray:
    """Return a smooth P(k) in (Mpc/h)³ with acoustic wiggles, for k in h/Mpc."""
    wiggles = 1 + 0.5 * np.sinc(105 * k / np.pi) * np.exp(-((6 * k) ** 2))
    return 5e6 * k / (1 + (k / 0.022) ** 2) ** 1.3 * wiggles * np.exp(-((2 * k) ** 2))


def correlation(r: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Return ξ on the grid r × μ, for the Kaiser spectrum (1 + β μ²)² P(k)."""
    kaiser = {
        0: 1 + 2 * BETA / 3 + BETA**2 / 5,
        2: 4 * BETA / 3 + 4 * BETA**2 / 7,
        4: 8 * BETA**2 / 35,
    }
    k, xi = np.linspace(0, 2, 2001), np.zeros((len(r), len(mu)))
    for ell, factor in kaiser.items():
        # ξ_ℓ(r) = i^ℓ ∫ k² P_ℓ(k) j_ℓ(kr) dk / 2π²
        radial = np.trapezoid(k**2 * power(k) * spherical_jn(ell, np.outer(r, k)), k)
        xi += (
            (-1) ** (ell // 2) * factor / (2 * np.pi**2) * np.outer(radial, eval_legendre(ell, mu))
        )
    return xi


def _points(size: int, rng: np.random.Generator) -> np.ndarray:
    """Return unclustered points in a footprint with a wavy edge and one large hole."""
    ra, z = rng.uniform(160, 200, 3 * size), rng.normal(0.3, 0.06, 3 * size)
    dec = np.degrees(np.arcsin(rng.uniform(0.1, 0.55, 3 * size)))
    inside = (dec < 30 + 3 * np.sin(ra / 3)) & (np.hypot(ra - 188, dec - 16) > 3)
    kept = np.flatnonzero(inside & (z > 0.2) & (z < 0.4))[:size]
    fkp = 1 / (1 + np.exp(-0.5 * ((z - 0.3) / 0.06) ** 2) * (0.3 / z) ** 2)
    columns = {"RA": ra, "DEC": dec, "Z": z, "WEIGHT": np.ones_like(z), "WEIGHT_FKP": fkp}
    return Table(columns)[kept].as_array()


def lognormal_density(positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random field exp(δ) at (n, 3) positions in Mpc/h. δ has `power`, smoothed."""
    cell = _SIDE / _CELLS
    axis = 2 * np.pi * np.fft.fftfreq(_CELLS, cell)
    k = np.sqrt(axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis[: _CELLS // 2 + 1] ** 2)
    amplitude = np.sqrt(power(k) / cell**3) * np.exp(-0.5 * (k * cell) ** 2)
    delta = np.fft.irfftn(np.fft.rfftn(rng.normal(size=(_CELLS,) * 3)) * amplitude)
    return np.exp(delta[tuple((positions.T // cell % _CELLS).astype(int))])


def _xi_text() -> bytes:
    """Return a line of r, a line of μ, and then ξ."""
    r, mu = np.arange(1.0, 301), np.linspace(0, 1, 11)
    lines = [r, mu, *correlation(r, mu)]
    return "".join(" ".join(f"{value:.6g}" for value in line) + "\n" for line in lines).encode()


def _fits(points: np.ndarray) -> bytes:
    stream = io.BytesIO()
    Table(points, meta={"EXTNAME": "LSS"}).write(stream, format="fits")
    return stream.getvalue()


def _write(folder: Path, files: dict[str, bytes]) -> list[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
    paths = {folder / name: content for name, content in files.items()}
    for path, content in paths.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists, and is not the demo's; give another folder")
    for path, content in paths.items():
        with replacing(path) as stream:
            stream.write(content)
    return list(paths)
