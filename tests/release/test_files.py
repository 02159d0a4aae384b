"""Files that release 0.1.0 wrote: results keep their values, runs resume, and counts are reused."""

import shutil

import h5py
import numpy as np
import pytest

import mpicov
from tests.release.test_interface import outputs
from tests.release.write_files import FILES, JOBS, values

NEW_BATCHES = 12

# Catalogues this small may well look like mistakes.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def released_values(job, state):
    with np.load(FILES / "values.npz") as stored:
        prefix = f"{job}.{state}."
        return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}


def assert_same_values(result, expected):
    found = values(result)
    for name, value in expected.items():
        scale = np.nanmax(np.abs(value), initial=0)
        np.testing.assert_allclose(found[name], value, 1e-9, 1e-10 * scale, err_msg=name)


def stored_counts(folder):
    """The files of counts and triplets, with what changes if one is written again."""
    paths = [*folder.glob("counts-*"), *folder.glob("triplets-*")]
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


@pytest.mark.parametrize("state", ["checkpoint", "finished"])
@pytest.mark.parametrize("job", JOBS)
def test_a_result_keeps_its_values_and_can_be_saved_again(job, state, tmp_path):
    from mpicov.formats.result_file import save

    result, expected = mpicov.load(FILES / f"{job}.{state}.h5"), released_values(job, state)
    assert_same_values(result, expected)
    save(result, tmp_path / "again.h5")
    assert_same_values(mpicov.load(tmp_path / "again.h5"), expected)


@pytest.mark.parametrize("job", JOBS)
def test_a_finished_job_samples_nothing(job, released):
    shutil.copy(released / f"{job}.finished.h5", released / f"{job}.h5")
    result = mpicov.run(released / f"{job}.toml", stop={"batches": 2})
    np.testing.assert_allclose(result.terms, released_values(job, "finished")["terms"], rtol=1e-9)


@pytest.mark.parametrize("job", JOBS)
def test_a_checkpoint_resumes(job, released):
    """The new batches need not be the release's own, but they must estimate the same matrices."""
    finished, counts = mpicov.load(FILES / f"{job}.finished.h5"), stored_counts(released)
    shutil.copy(released / f"{job}.checkpoint.h5", released / f"{job}.h5")
    # With the old sums set to zero, the result shows the new batches alone.
    with h5py.File(released / f"{job}.h5", "r+") as file:
        total = int(file["samples/batches"][...].sum()) + NEW_BATCHES
        for name in {"terms", "jackknife_terms"} & set(file["samples"]):
            file["samples"][name][...] = 0

    result = mpicov.run(released / f"{job}.toml", stop={"batches": total})

    assert result.batches.sum() == total > 2 * NEW_BATCHES
    assert stored_counts(released) == counts
    for name, value in finished.measured.items():
        np.testing.assert_allclose(result.measured[name], value, rtol=1e-9)
    _assert_estimates(result.covariance(1) * total / NEW_BATCHES, job, "terms")
    if "jackknife" in result.job:
        new = result.jackknife_covariance(1) * total / NEW_BATCHES
        _assert_estimates(new, job, "jackknife_terms")


def _assert_estimates(matrix, job, name):
    """Hold the new batches' mean to the finished file's, within the scatter of its samples."""
    with h5py.File(FILES / f"{job}.finished.h5") as file:
        sums, batches = file["samples"][name][...].sum(axis=1), file["samples/batches"][...]
    samples = (sums + sums.mT) / 2 / batches[:, None, None]
    root = np.linalg.inv(np.linalg.cholesky(samples.mean(axis=0)))
    variance = (root @ samples @ root.T).var(axis=0, ddof=1).sum() / len(samples)
    error = np.sqrt(variance * (1 + batches.sum() / NEW_BATCHES) / len(root))
    distance = np.linalg.norm(root @ matrix @ root.T - np.eye(len(root))) / np.sqrt(len(root))
    assert distance < 4 * error < 0.26


@pytest.mark.parametrize("job", ["jackknife", "joint"])
def test_stored_counts_and_triplets_are_reused(job, released):
    counts, expected = stored_counts(released), released_values(job, "finished")
    assert len(counts) == 3
    result = mpicov.run(released / f"{job}.toml", stop={"batches": 2})
    assert stored_counts(released) == counts
    for name, value in result.measured.items():
        if f"measured_{name}" in expected:
            np.testing.assert_allclose(value, expected[f"measured_{name}"], rtol=1e-9)
    assert "vector" in result.measured


def test_vector_files_are_known_as_their_jobs_and_serve_as_mocks(released):
    counts, tables = stored_counts(released), {}
    for job in ("jackknife", "joint"):
        tables[job] = np.loadtxt(released / f"{job}.vector.txt")
    mock = np.loadtxt(released / "jackknife.vector.txt")[:, -1]
    np.save(released / "opposite.npy", -mock)
    lines = [
        f"compare jackknife.finished.h5 jackknife.vector.{kind} opposite.npy -o {kind}.npz"
        for kind in ("h5", "txt")
    ]
    # Without --overwrite, only a job's own measurement is replaced.
    found = outputs([*lines, "measure jackknife.toml", "measure joint.toml"], released)

    assert [status for status, _ in found.values()] == [0] * 4
    assert stored_counts(released) == counts
    for job, table in tables.items():
        np.testing.assert_allclose(np.loadtxt(released / f"{job}.vector.txt"), table, rtol=1e-8)
    for kind in ("h5", "txt"):
        with np.load(released / f"{kind}.npz") as matrices:
            np.testing.assert_allclose(matrices["covariance"], 2 * np.outer(mock, mock), rtol=1e-7)
