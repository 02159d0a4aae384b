"""The real command and the Python API, in processes of their own, on one rank and on several."""

import json
import os

import numpy as np
import pytest

import mpicov
from tests.jobs import edit, launch, measured_job, refusal, small_job

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:mpicov")

API_SCRIPT = """\
import json, sys
from mpi4py import MPI
import mpicov

comm = MPI.COMM_WORLD
try:
    mpicov.compute(comm=comm, seed=-1)
except mpicov.InputError as error:
    message = str(error)
result = mpicov.run(sys.argv[1], comm=comm)
heavy = {"pydantic", "typer", "rich", "astropy", "h5py", "matplotlib"} & set(sys.modules)
seen = comm.gather({"message": message, "result": result is not None, "heavy": sorted(heavy)})
if comm.rank == 0:
    print(json.dumps(seen))
"""


def assert_same(first, second):
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-10 * np.abs(second).max())


def test_one_rank_two_ranks_and_two_nodes_agree(tmp_path):
    results = []
    for ranks, nodes in [(1, 1), (2, 1), (3, 2)]:
        folder = measured_job(tmp_path / str(ranks)).parent
        # MPICH imitates several nodes on one machine.
        variables = os.environ | {"MPIR_CVAR_NUM_CLIQUES": str(nodes)}
        done = launch(ranks, "-m", "mpicov", "run", "job.toml", cwd=folder, env=variables)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("wrote") == 1 and "\x1b" not in done.stdout
        assert ("on 2 nodes" in done.stdout) == (nodes == 2)
        results.append(mpicov.load(folder / "cov.h5"))
    for result in results[1:]:
        assert result.batches.tolist() == [2, 2, 2, 1]
        assert_same(result.sample_covariances(1.0), results[0].sample_covariances(1.0))
        assert_same(result.jackknife_covariance(1.0), results[0].jackknife_covariance(1.0))
        assert_same(result.measured["vector"], results[0].measured["vector"])


def test_the_api_extends_a_run_on_a_communicator_whose_other_ranks_stay_light(tmp_path):
    job = small_job(tmp_path)
    unbroken = mpicov.run(job, output=tmp_path / "whole.h5")
    mpicov.run(job, stop={"batches": 3})
    done = launch(2, "-c", API_SCRIPT, job)
    assert done.returncode == 0, done.stderr
    root, other = json.loads(done.stdout)
    assert other == {"message": root["message"], "result": False, "heavy": []}
    assert root["result"] and root["message"].startswith("seed: must be at least 0")
    assert_same(mpicov.load(tmp_path / "cov.h5").sums, unbroken.sums)


FAULTS = {
    "missing file": ("job.toml", "xi_aa.txt", "göne.txt", "ne.txt"),
    "unknown key": ("job.toml", "ells", "ell", 'did you mean "ells"?'),
    "unordered edges": ("job.toml", "14.0", "34.0", "edges must increase"),
    "odd ell": ("job.toml", "2, 4]", "2, 3]", "ell = 3 is odd"),
    "NaN": ("randoms_a.txt", "41.6567", "nan", "randoms_a.txt: line 1: x is nan"),
    "empty input": ("job.toml", "randoms_a.txt", "empty.txt", "empty.txt: the file is empty"),
    "bin without pairs": (
        "job.toml",
        "14.0, 24.0, 40.0]\nells = [0, 2, 4]\ncorrection = 0.002",
        "0.01, 40]\nmu_bins = 1",
        "no pairs of randoms",
    ),
}


def faulty_job(folder, fault):
    job, (file, old, new, message) = small_job(folder), FAULTS[fault]
    (folder / "empty.txt").touch()
    edit(folder / file, (old, new))
    return job, message


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_is_refused_and_writes_nothing(tmp_path, fault):
    job, message = faulty_job(tmp_path, fault)
    assert message in refusal("run", job)
    assert not (tmp_path / "cov.h5").exists()


# One fault for each stage at which the ranks can be caught out.
@pytest.mark.parametrize(
    ("ranks", "fault"), [(1, "odd ell"), (2, "missing file"), (2, "NaN"), (2, "bin without pairs")]
)
def test_a_refusal_is_one_line_and_hangs_no_rank(tmp_path, ranks, fault):
    job, message = faulty_job(tmp_path, fault)
    done = launch(ranks, "-m", "mpicov", "run", job)
    (line,) = (line for line in done.stderr.splitlines() if "Gaussian model is used" not in line)
    assert done.returncode == 1 and line.startswith("mpicov: error: ") and message in line


@pytest.mark.parametrize(
    ("arguments", "status", "text"), [(["run", "--help"], 0, "Usage:"), (["run"], 2, "Missing")]
)
def test_help_and_usage_errors_come_once(arguments, status, text):
    done = launch(2, "-m", "mpicov", *arguments)
    assert (done.returncode, (done.stdout + done.stderr).count(text)) == (status, 1)
