"""The Gaussian 2PCF of cmass beside jax-power, which works on a mesh in Fourier space."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from numpy.polynomial import legendre
from scipy import linalg, special

from mpicov.estimators.binning import shell_volumes
from mpicov.integrals.mesh import gauss
from tests.benchmarks.console import WORK, Delta, Work, print_table
from tests.benchmarks.jobs import JOBS, bins
from tests.benchmarks.running import run, wait_for_cpu_seconds, warm_up
from tests.benchmarks.surveys import SURVEYS, model_xi, randoms_file

ELLS = np.array([0, 2, 4])
HEADER = ["code", "CPU-s in all", "δ", "lowest eigenvalue", "highest", "rms − 1", "after rescaling"]

Python = Annotated[Path, typer.Argument(help="A Python that can import jaxpower.")]


def jax_power(
    python: Python,
    cell: Annotated[float, typer.Option(help="The side of its mesh's cells, in Mpc/h.")] = 30,
    k_max: float = 0.5,
    n_radii: int = 2048,
    delta: Delta = 0.01,
    work: Work = WORK,
) -> None:
    """cmass_two_point with ℓ = 0, 2, 4, by both codes on one core.

    jax-power gives the covariance of P_ℓ(k). We turn that into ξ_ℓ with our own RR, and add the
    shot noise above k_max from our own α² term.
    """
    job = replace(
        JOBS["cmass_two_point"], sections={"[two_point]": bins(40, 180, 4, range(0, 5, 2))}
    )
    warm_up(work, job)
    ours = run(job.write(work, "beside_jax_power", seed=1, stop={"delta": delta, "seconds": 600}))
    k_edges, settings, output = np.arange(0.002, k_max, 0.002), work / "jax.npz", work / "jax.npy"
    np.savez(
        settings,
        randoms=str(randoms_file(work, "cmass")),
        n_galaxies=SURVEYS["cmass"].n_galaxies,
        k_edges=k_edges,
        power=_power((k_edges[1:] + k_edges[:-1]) / 2),
        cell=cell,
        margin=600,
        n_radii=n_radii,
    )
    script, core = Path(__file__).with_name("jax_power_timer.py"), {min(os.sched_getaffinity(0))}
    command = [python, "-P", script, settings, output]
    with subprocess.Popen(command, preexec_fn=lambda: os.sched_setaffinity(0, core)) as process:
        seconds = wait_for_cpu_seconds(process)
    if process.returncode:
        raise typer.Exit(1)
    values = linalg.eigvalsh(
        _as_xi(np.load(output), k_edges, ours.result), ours.result.covariance()
    )
    spreads = (f"{np.sqrt(np.mean((v - 1) ** 2)):.1%}" for v in (values, values / values.mean()))
    rows = [["mpicov", ours.cpu_seconds, f"{ours.result.delta:.1%}", "", "", "", ""]]
    print_table(HEADER, [*rows, ["jax-power", seconds, "", *values[[0, -1]], *spreads]])


def _power(k):
    """Return the model's P_ℓ(k)."""
    r, mu, xi = model_xi()
    nodes, dr = gauss(np.append(0, r), 4)
    multipoles = np.trapezoid(xi[:, None] * legendre.legvander(mu, 4).T[ELLS], mu) * (2 * ELLS + 1)
    weighted = [dr * np.interp(nodes, r, r**2 * each, left=0) for each in multipoles.T]
    waves = (special.spherical_jn(ell, np.outer(k, nodes)) for ell in ELLS)
    return [4 * np.pi * (-1) ** n * j @ weighted[n] for n, j in enumerate(waves)]


def _as_xi(spectrum_covariance, k_edges, result):
    """Return the covariance of ξ_ℓ, from that of the multipoles of P seen through the window."""
    edges, rr = result.statistics.two_point.edges, result.setup["rr"][0]
    (r, dr), k, volumes = gauss(edges, 8), (k_edges[1:] + k_edges[:-1]) / 2, shell_volumes(edges)
    modes, blocks = shell_volumes(k_edges) / (2 * np.pi) ** 3, []
    for n, ell in enumerate(ELLS):
        waves = (4 * np.pi * r**2 * dr)[:, None] * special.spherical_jn(ell, np.outer(r, k))
        blocks.append((-1) ** n * waves.reshape(len(volumes), 8, -1).sum(axis=1) / volumes[:, None])
    # The share of white noise in each pair of bins that the waves up to k_max leave out.
    missing = [
        np.eye(len(volumes)) - (b * modes) @ b.T * np.sqrt(np.outer(volumes, volumes))
        for b in blocks
    ]
    density = rr / rr.mean(axis=1, keepdims=True)
    polynomials = legendre.legvander((np.arange(rr.shape[1]) + 0.5) / rr.shape[1], 4).T[ELLS]
    mixing = (
        np.einsum("l,lc,mc,ac->lma", 2 * ELLS + 1, polynomials, polynomials, density) / rr.shape[1]
    )
    # The window is 1 at small separations, where RR per volume is extrapolated.
    per_volume = rr.sum(axis=1) / volumes
    mixing *= per_volume / np.polyval(np.polyfit(edges[1:] - 2, per_volume, 2), 0)
    window = np.einsum("lma,ab->lamb", mixing, np.eye(len(volumes))).reshape(len(result.rows), -1)
    to_xi = np.linalg.solve(window, linalg.block_diag(*(b * modes for b in blocks)))
    shot = linalg.sqrtm(result.terms[2]).real
    return to_xi @ spectrum_covariance @ to_xi.T + shot @ linalg.block_diag(*missing) @ shot
