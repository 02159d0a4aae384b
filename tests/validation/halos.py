"""One halo-model mock's blend, from its catalogues alone, against all the mocks.

python -m tests.validation.halos [--work FOLDER]. See docs/validation.md.
"""

import argparse
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mpicov
from mpicov.formats.counts_file import load_counts
from mpicov.formats.mocks import load_mocks
from mpicov.results.description import Description
from tests.benchmarks.surveys import made
from tests.validation import halo_survey
from tests.validation.blends import divergence

N_RANDOMS = 180_000
EDGES = np.geomspace(0.2, 30, 11).round(3).tolist()
BINNINGS = {"multipoles": "ells = [0, 2]", "wp": "pi_edges = [0, 30]\nwp = true"}
# The regions and shells of the blend, and others that may suit a plain jackknife better.
BLENDED, PLAIN = (200, 3), [(60, 2), (600, 4)]

JOB = """\
output = "{name}.h5"
seed = 1
samples = 10
{keys}
[tracers.g]
data = "mock_{index}.npy"
randoms = "randoms.npy"

[two_point]
edges = {edges}
{binning}
"""
MODEL = """
blend = true
non_gaussian = {}
stop = { delta = 0.05 }
"""


def job_file(work, name, binning, index=0, keys=""):
    path = work / f"{name}.toml"
    path.write_text(
        JOB.format(name=name, keys=keys, index=index, edges=EDGES, binning=BINNINGS[binning])
    )
    return path


def measured(output, *files):
    """Run `mpicov measure`, unless it has been."""
    if not output.exists():
        command = [sys.executable, "-m", "mpicov", "measure", *files, "-o", output]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return output


def catalogues(work, n_mocks):
    """Write the randoms, which all the mocks share, and return the mocks' files."""

    def written(name, seed, make):
        return made(work / name, lambda path: np.save(path, make(np.random.default_rng([3, seed]))))

    written("randoms.npy", 0, lambda rng: halo_survey.randoms(rng, N_RANDOMS))
    return [written(f"mock_{i}.npy", i + 1, halo_survey.galaxies) for i in range(n_mocks)]


def regions_key(regions):
    return "jackknife = {{ regions = {}, shells = {} }}\n".format(*regions)


def run_alone(work, binning, index):
    """Return the result of a job that has seen one mock's catalogues, and nothing else."""
    job = job_file(work, f"{binning}_{index}", binning, index, regions_key(BLENDED) + MODEL)
    return mpicov.load(made(job.with_suffix(".h5"), lambda path: mpicov.run(job, output=path)))


def plain_jackknives(work, binning, index, result):
    """Yield the mock's jackknife covariances, with and without the noise of the shared RR."""
    rr_noise = result.plain.covariance() - result.plain._as_mocks(True).covariance()
    matrices = [result.measured["jackknife_covariance"]]
    for regions in PLAIN:
        job = job_file(
            work, f"{binning}_{index}_{regions[0]}", binning, index, regions_key(regions)
        )
        counts = load_counts(measured(job.with_suffix(".vector.h5"), job))
        matrices.append(counts.arrays["jackknife_covariance"])
    for matrix in matrices:
        yield from (each for each in (matrix, matrix - rr_noise) if np.linalg.eigvalsh(each)[0] > 0)


def amplitude_error(matrix, vectors):
    """Return the true error of the signal's amplitude over the one that this matrix quotes."""
    weights = np.linalg.solve(matrix, vectors.mean(axis=0))
    return np.std(vectors @ weights, ddof=1) / np.sqrt(weights @ matrix @ weights)


def main(work, n_mocks, jobs):
    files = catalogues(work, n_mocks)
    for binning in BINNINGS:
        mocks = measured(work / f"{binning}.mocks.h5", job_file(work, binning, binning), *files)
        print(f"\n{binning}: KL above noise, then the amplitude's true error / quoted error")
        print("mock  alpha      Q | model blend jackknife | model blend jackknife")
        lines = []
        for index in jobs:
            result = run_alone(work, binning, index)
            vectors = np.delete(load_mocks([mocks], Description.of(result)).values, index, axis=0)
            score = partial(divergence, sample=np.cov(vectors.T), n_mocks=len(vectors))
            matrices = [each._as_mocks(True).covariance() for each in (result.plain, result)]
            matrices.append(min(plain_jackknives(work, binning, index, result), key=score))
            errors = [amplitude_error(matrix, vectors) for matrix in matrices]
            lines.append([result.alpha["g"], result.q, *map(score, matrices), *errors])
            print(f"{index:4}", *(f"{value:6.2f}" for value in lines[-1]), flush=True)
        print("mean", *(f"{value:6.2f}" for value in np.mean(lines, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", type=Path, default="build/halos", help="keeps what is done")
    parser.add_argument("--mocks", type=int, default=300)
    parser.add_argument(
        "--jobs", type=int, nargs="+", default=range(4), help="the mocks that get jobs"
    )
    arguments = parser.parse_args()
    with threadpool_limits(1):
        main(arguments.work.resolve(), arguments.mocks, arguments.jobs)
