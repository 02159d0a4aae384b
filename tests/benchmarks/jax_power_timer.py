"""jax-power's covariance of P_ℓ(k), run by a Python that has it: SETTINGS.npz OUTPUT.npy."""

import sys

import jax
import numpy as np


def covariance(settings):
    jax.config.update("jax_enable_x64", True)
    import jaxpower as jp

    table, n_galaxies = np.load(str(settings["randoms"])), int(settings["n_galaxies"])
    low, high = table[:, :3].min(axis=0), table[:, :3].max(axis=0)
    sizes = 16 * np.ceil((high - low + settings["margin"]) / settings["cell"] / 16).astype(int)
    mesh = jp.MeshAttrs(
        meshsize=sizes, boxsize=sizes * settings["cell"], boxcenter=(low + high) / 2
    )
    # The "galaxies" only set the density. Splitting the randoms removes their own shot noise.
    galaxies = table[:: len(table) // n_galaxies][:n_galaxies]
    fields = [jp.ParticleField(t[:, :3], weights=t[:, 3], attrs=mesh) for t in (galaxies, table)]
    windows = jp.compute_fkp2_covariance_window(
        jp.FKPField(*fields),
        edges={"step": float(settings["cell"])},
        split=1,
        resampler="cic",
        compensate=False,
        interlacing=0,
    )
    windows = jp.interpolate_window_function(windows, np.geomspace(0.2, 5e3, settings["n_radii"]))
    edges = np.column_stack([settings["k_edges"][:-1], settings["k_edges"][1:]])
    poles = [
        jp.Mesh2SpectrumPole(k=edges.mean(axis=1), k_edges=edges, num_raw=power, ell=2 * n)
        for n, power in enumerate(settings["power"])
    ]
    spectrum = jp.Mesh2SpectrumPoles(poles)
    return jp.compute_spectrum2_covariance(windows, spectrum, flags=["smooth", "fftlog"]).value()


if __name__ == "__main__":
    np.save(sys.argv[2], covariance(np.load(sys.argv[1])))
