import errno
import os
import stat
from pathlib import Path

import pytest

from cpmss import InputError
from cpmss.files import atomic_output, write_files


def listing(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.mark.parametrize("mode", [0o600, 0o755])
def test_a_replaced_file_keeps_its_mode_and_is_never_more_open(mode, tmp_path):
    (path := tmp_path / "x").write_bytes(b"old")
    path.chmod(mode)
    with atomic_output(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
        file.write(b"new")
    assert (listing(tmp_path), stat.S_IMODE(path.stat().st_mode)) == ({"x": b"new"}, mode)


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("error", [OSError(errno.EIO, "I/O error"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", range(5))
def test_a_set_is_replaced_whole_or_not_at_all(failing, error, after, tmp_path, monkeypatch):
    """A fault strikes before or after each of the renames in turn. File b is new."""
    for name in "ac":
        (tmp_path / name).write_bytes(b"old")
    real, calls = os.replace, iter(range(100))

    def rename(source, target):
        struck = source.exists() and next(calls) == failing
        if after or not struck:
            real(source, target)
        if struck:
            raise error

    monkeypatch.setattr(Path, "replace", rename)
    monkeypatch.setattr(Path, "rename", rename)
    contents = {tmp_path / name: b"new" for name in "abc"}
    with pytest.raises(type(error)):
        write_files(contents)
    assert listing(tmp_path) == {"a": b"old", "c": b"old"}
    write_files(contents)
    assert listing(tmp_path) == dict.fromkeys("abc", b"new")


def test_a_folder_in_the_way_changes_nothing(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="b: it is a folder"):
        write_files({tmp_path / "a": b"new", tmp_path / "b": b"new"})
    assert listing(tmp_path) == {"a": b"old"}


def test_a_write_that_fails_at_the_last_flush_is_named_and_changes_nothing(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(OSError, match=r"No space left.*/dev/full"):
        write_files({Path("/dev/full"): b"new", tmp_path / "a": b"new"})
    assert listing(tmp_path) == {"a": b"old"}
