"""Files that the releases wrote: results open whole, runs resume, and counts are reused."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import mpicov
from tests.release.releases import RELEASES, copy_of
from tests.release.test_interface import outputs
from tests.release.write_files import results, values

NEW_BATCHES = 12

# Catalogues this small may well look like mistakes.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def each(name, paths):
    """Parametrize a test by these files or folders of the releases."""
    ids = [str(path.relative_to(RELEASES[0].parent)) for path in paths]
    return pytest.mark.parametrize(name, paths, ids=ids)


JOBS = [job for release in RELEASES for job in sorted(release.glob("*.toml"))]


def released_values(path):
    with np.load(path.with_name("values.npz")) as stored:
        prefix = f"{path.stem}."
        return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}


def assert_same_values(result, expected):
    found = values(result)
    assert "covariance" in expected
    for name, value in expected.items():
        scale = np.abs(value[np.isfinite(value)]).max(initial=0)
        np.testing.assert_allclose(found[name], value, 1e-9, 1e-10 * scale, err_msg=name)


def stored_counts(folder):
    """The files of counts and triplets, with what changes if one is written again."""
    paths = [*folder.glob("counts-*"), *folder.glob("triplets-*"), *folder.glob("vectors-*")]
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


@each("path", [path for release in RELEASES for path in results(release)])
def test_a_result_opens_whole_and_can_be_saved_again(path, tmp_path):
    from mpicov.formats.result_file import save

    save(mpicov.load(path), tmp_path / "again.h5")
    for result in map(mpicov.load, (path, tmp_path / "again.h5")):
        assert_same_values(result, released_values(path))
        with h5py.File(path) as file:
            assert result.job == json.loads(file["job"][()])
            assert list(result.history) == json.loads(file["run"][()])["history"]
            for group in ("setup", "survey"):
                for name, array in file[group].items():
                    np.testing.assert_array_equal(getattr(result, group)[name], array)


@each("job", JOBS)
def test_a_finished_job_samples_nothing_and_counts_nothing(job, tmp_path):
    released, finished = copy_of(job.parent, tmp_path), job.with_suffix(".finished.h5")
    counts, expected = stored_counts(released), released_values(finished)
    shutil.copy(finished, released / f"{job.stem}.h5")
    result = mpicov.run(released / job.name, stop={"batches": 2})
    np.testing.assert_allclose(result.terms, expected["terms"], rtol=1e-9)
    assert stored_counts(released) == counts


@pytest.mark.slow
@each("job", JOBS)
def test_a_checkpoint_resumes(job, tmp_path):
    """The new batches need not be the release's own, but they must estimate the same matrices."""
    released, finished = copy_of(job.parent, tmp_path), job.with_suffix(".finished.h5")
    counts, output = stored_counts(released), released / f"{job.stem}.h5"
    shutil.copy(job.with_suffix(".checkpoint.h5"), output)
    # With the old sums set to zero, the result shows the new batches alone.
    with h5py.File(output, "r+") as file:
        total = int(file["samples/batches"][...].sum()) + NEW_BATCHES
        for name in {"terms", "jackknife_terms"} & set(file["samples"]):
            file["samples"][name][...] = 0

    result = mpicov.run(released / job.name, stop={"batches": total})

    assert result.batches.sum() == total > 2 * NEW_BATCHES
    assert stored_counts(released) == counts
    for name, value in mpicov.load(finished).measured.items():
        np.testing.assert_allclose(result.measured[name], value, rtol=1e-9)
    old, share = mpicov.load(finished), NEW_BATCHES / total
    for jackknife in {False, "jackknife" in result.job}:
        new = _matrix(result, jackknife) / share
        samples = [
            _matrix(replace(old, sums=old.sums[[n]], batches=old.batches[[n]]), jackknife)
            for n in range(old.n_samples)
        ]
        _assert_estimates(new, np.array(samples), old.batches)


def _matrix(result, jackknife):
    matrix = result.jackknife_covariance if jackknife else result.covariance
    return matrix(1, None if result.q is None else 0.5)


def _assert_estimates(matrix, samples, batches):
    """Hold the new batches' mean to the finished file's, within the scatter of its samples."""
    root = np.linalg.inv(np.linalg.cholesky(samples.mean(axis=0)))
    variance = (root @ samples @ root.T).var(axis=0, ddof=1).sum() / len(samples)
    error = np.sqrt(variance * (1 + batches.sum() / NEW_BATCHES) / len(root))
    distance = np.linalg.norm(root @ matrix @ root.T - np.eye(len(root))) / np.sqrt(len(root))
    assert distance < 4 * error < 0.26


@pytest.mark.slow
@each("job", [job for job in JOBS if job.stem in ("jackknife", "joint")])
def test_a_new_run_reuses_stored_counts_and_triplets(job, tmp_path):
    """Not so for short.toml: a new run counts its RR whole, where the release split it."""
    released = copy_of(job.parent, tmp_path)
    counts, expected = stored_counts(released), released_values(job.with_suffix(".finished.h5"))
    assert len(counts) >= 3
    result = mpicov.run(released / job.name, stop={"batches": 2})
    assert stored_counts(released) == counts
    for name, value in result.measured.items():
        if f"measured_{name}" in expected:
            np.testing.assert_allclose(value, expected[f"measured_{name}"], rtol=1e-9)
    assert "vector" in result.measured


@pytest.mark.slow
@each("release", RELEASES)
def test_vector_files_are_known_as_their_jobs_and_serve_as_mocks(release, tmp_path):
    released = copy_of(release, tmp_path)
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


@pytest.mark.slow
def test_a_file_of_many_mocks_is_read_and_none_is_measured_again(tmp_path):
    released = copy_of(RELEASES[1], tmp_path)
    counts = stored_counts(released)
    lines = [
        "compare joint.finished.h5 joint.mocks.h5 -o old.npz",
        "measure joint.toml --each g.data=mock_?.npy -o new.h5",
        "compare joint.finished.h5 new.h5 -o new.npz",
    ]
    assert [status for status, _ in outputs(lines, released).values()] == [0] * len(lines)
    assert stored_counts(released) == counts
    with np.load(released / "old.npz") as old, np.load(released / "new.npz") as new:
        assert np.linalg.matrix_rank(old["covariance"]) == 2  # of three mocks
        np.testing.assert_allclose(new["covariance"], old["covariance"], rtol=1e-9)
