"""Read-only and full file systems, mounted where only the job sees them."""

from tests.cluster.tools import with_mounts
from tests.launching import REPOSITORY, run
from tests.parallel import jobs


def test_a_read_only_installation_and_home_compile_once(tmp_path):
    home, temporary = tmp_path / "home", tmp_path / "temporary"
    home.mkdir()
    temporary.mkdir()
    job = jobs.write_job(tmp_path / "job", "batches = 20")
    mounts = 'for path in "$INSTALLED" "$HOME"; do mount --bind -o ro "$path" "$path"; done'
    variables = {"HOME": home, "TMPDIR": temporary, "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None}
    for is_first in True, False:
        command = with_mounts(mounts, [*jobs.command(3, job), "--overwrite"])
        status, output = run(command, cwd=job.parent, INSTALLED=REPOSITORY, **variables)
        assert status == 0 and jobs.saved_batches(job.parent) == 20, output
        assert ("the inner loops" in output) == is_first, output
    assert list(temporary.rglob("*.nbc"))


def test_a_full_disk_leaves_the_checkpoint_whole(tmp_path):
    jobs.complete(2, tmp_path, 20)
    job = jobs.write_job(tmp_path, "batches = 40")
    (tmp_path / "disk").mkdir()
    room = (tmp_path / "cov.h5").stat().st_size * 3 // 2
    script = f"""
        mount -t tmpfs -o size={room} tmpfs disk
        cp cov.h5 disk
        "$@" --output disk/cov.h5 && exit 1
        cmp cov.h5 disk/cov.h5
        test "$(ls -A disk)" = cov.h5
        exit
    """
    status, output = run(with_mounts(script, jobs.command(2, job)), cwd=tmp_path)
    assert status == 0 and output.count("mpicov: error") == 1 and "Traceback" not in output, output
    assert "space" in output


def test_a_read_only_output_is_refused_before_sampling(tmp_path):
    job = jobs.write_job(tmp_path, jobs.ENDLESS, checkpoint_seconds=10**6)
    mounts = 'mount --bind -o ro "$FOLDER" "$FOLDER"'
    status, output = run(with_mounts(mounts, jobs.command(2, job)), FOLDER=tmp_path)
    assert status == 1 and output.count("Read-only file system") == 1, output
