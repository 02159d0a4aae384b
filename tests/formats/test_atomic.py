import pytest

from mpicov.errors import InputError
from mpicov.formats.atomic import replacing


def test_the_old_file_stays_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_leftovers_of_killed_writes_are_removed_and_other_files_are_not(tmp_path):
    names = [".cov[1].h5.0123abcd.partial", ".cov1.h5.0123abcd.partial", ".cov[1].h5.mine.partial"]
    for name in names:
        (tmp_path / name).touch()
    with replacing(tmp_path / "cov[1].h5") as stream:
        stream.write(b"new")
    assert {path.name for path in tmp_path.iterdir()} == {"cov[1].h5", *names[1:]}


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    with replacing(tmp_path / "link") as stream:
        stream.write(b"new")
    assert (tmp_path / "target").read_bytes() == b"new"


@pytest.mark.parametrize("name", ["", "missing/file"])
def test_a_path_that_cannot_be_a_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot write"), replacing(tmp_path / name):
        pass
