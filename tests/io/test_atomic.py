import os

import pytest

from rbfpde.io.atomic import atomic_write


def test_a_failure_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "result"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old"
    assert os.listdir(tmp_path) == ["result"]


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    (tmp_path / "plain").write_bytes(b"")
    (tmp_path / "private").write_bytes(b"")
    (tmp_path / "private").chmod(0o600)
    before = (tmp_path / "private").stat().st_mode
    for name in ("new", "private"):
        with atomic_write(tmp_path / name) as stream:
            stream.write(b"data")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert (tmp_path / "private").stat().st_mode == before
    assert (tmp_path / "private").read_bytes() == b"data"


def test_a_bad_place_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent does not exist"), atomic_write(tmp_path / "absent/a"):
        pass
    with pytest.raises(IsADirectoryError, match="is a folder"), atomic_write(tmp_path):
        pass
