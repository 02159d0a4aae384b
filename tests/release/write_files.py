"""Write the binary files in files/. Run it with release 0.1.0 (commit 8621bef) on PYTHONPATH.

Each job leaves NAME.checkpoint.h5, from a run that Ctrl-C ended, and NAME.finished.h5, which is
that checkpoint carried on. values.npz holds what that release read from them.
"""

import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import mpicov

FILES = Path(__file__).parent / "files"
JOBS = ("jackknife", "joint", "box", "from_counts")
MORE_BATCHES = 48


def values(result):
    """Return what a user can read from a result, by name."""
    found = {
        "covariance": result.covariance(),
        "covariance_at_2": result.covariance(2.0),
        "sample_covariances": result.sample_covariances(),
        "precision": result.precision(),
        "d_matrix": result.d_matrix(),
        "terms": result.terms,
        "powers": result.powers,
        "alpha": list(result.alpha.values()),
        "noise": [result.delta, result.n_eff, result.n_eff_determinant],
        "sampling_cpu_seconds": result.sampling_cpu_seconds,
    }
    found |= {f"rows_{name}": result.rows[name] for name in result.rows.dtype.names}
    found |= {f"measured_{name}": value for name, value in result.measured.items()}
    if "jackknife" in result.job:
        found["jackknife_covariance"] = result.jackknife_covariance()
    if "three_point" in result.job:
        found["covariance_at_two_alphas"] = result.covariance(1.5, three_point_alpha=0.7)
    return found


def _write_inputs(folder):
    """400 galaxies, a quarter of them near another, and 1600 randoms in a distant cube."""
    rng = np.random.default_rng(0)
    galaxies, randoms = rng.random((400, 4)), rng.random((1600, 4))
    galaxies[300:, :3] = (galaxies[:100, :3] + rng.normal(0, 0.05, (100, 3))) % 1
    for name, points in {"galaxies": galaxies, "randoms": randoms}.items():
        np.save(folder / f"{name}.npy", np.float32(points * [120, 120, 120, 1] + [500, 0, 0, 0.5]))
    r = np.arange(1.0, 120, 3)
    np.savetxt(folder / "xi.txt", np.column_stack([r, 0.5 * np.exp(-r / 12)]), "%.6g")


def _interrupt_once_saved(output):
    while not (output.exists() and mpicov.load(output).batches.sum() >= 24):
        time.sleep(0.02)
    signal.raise_signal(signal.SIGINT)


def _run(job):
    output = job.with_suffix(".h5")
    threading.Thread(target=_interrupt_once_saved, args=[output], daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        mpicov.run(job, stop={"seconds": 600}, checkpoint_seconds=0.1)
    shutil.copy(output, job.with_suffix(".checkpoint.h5"))
    mpicov.run(job, stop={"batches": int(mpicov.load(output).batches.sum()) + MORE_BATCHES})
    output.rename(job.with_suffix(".finished.h5"))


def main():
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder, found = Path(), {}
        for job in JOBS:
            shutil.copy(FILES / f"{job}.toml", folder)
        _write_inputs(folder)
        for job in ("jackknife", "joint"):
            subprocess.run([sys.executable, "-m", "mpicov", "measure", f"{job}.toml"], check=True)
        for job in JOBS:
            _run(folder / f"{job}.toml")
            for state in ("checkpoint", "finished"):
                read = values(mpicov.load(f"{job}.{state}.h5"))
                found |= {f"{job}.{state}.{key}": value for key, value in read.items()}
        np.savez_compressed("values.npz", **found)
        for path in folder.iterdir():
            shutil.copy(path, FILES)


if __name__ == "__main__":
    main()
