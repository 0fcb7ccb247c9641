import os
import pwd
import shutil
import subprocess
import sys

import pytest

from cpmss import ToolError
from cpmss.files import cache_root
from cpmss_rtl.tools.cache import cached

# Half-builds, says so, and finishes when told to on standard input.
BUILDER = """
import sys
from cpmss_rtl.tools.cache import cached

def build(folder):
    (folder / "first").write_text(sys.argv[1])
    print("building", flush=True)
    input()
    (folder / "second").write_text(sys.argv[1])

print("asking", flush=True)
print(*(path.read_text() for path in sorted(cached("thing", ["x"], build).glob("[fs]*"))))
"""


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("CPMSS_CACHE", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


def builder(name):
    process = subprocess.Popen(
        [sys.executable, "-c", BUILDER, name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    assert process.stdout.readline() == "asking\n"
    return process


def test_two_builds_at_once_share_the_first():
    first = builder("A")
    assert first.stdout.readline() == "building\n"
    second = builder("B")
    assert first.communicate("\n", timeout=60)[0] == "A A\n"
    assert second.communicate("\n", timeout=60)[0] == "A A\n"


def test_a_killed_build_leaves_nothing_behind(cache):
    first = builder("A")
    assert first.stdout.readline() == "building\n"
    second = builder("B")
    first.kill()
    first.communicate()
    assert second.communicate("\n", timeout=60)[0] == "building\nB B\n"
    assert len([path for path in cache.iterdir() if path.is_dir()]) == 1


def test_a_failed_build_is_tried_again_and_inputs_do_not_run_together():
    def fail(folder):
        raise ToolError("no")

    with pytest.raises(ToolError):
        cached("thing", ["ab", "c"], fail)
    folder = cached("thing", ["ab", "c"], lambda folder: None)
    assert cached("thing", ["ab", "c"], fail) == folder
    assert cached("thing", ["a", "bc"], lambda folder: None) != folder


def test_an_unusable_cache_is_explained(cache):
    cache.write_text("a file")
    with pytest.raises(ToolError, match="set CPMSS_CACHE"):
        cached("thing", [], lambda folder: None)


def fill(folder):
    (folder / "inner").mkdir()
    (folder / "inner/file").write_text("whole")


@pytest.mark.parametrize("damage", ["one file", "every file", "cut short"])
def test_what_a_cleaner_spoiled_is_built_again(cache, damage):
    file = cached("thing", [], fill) / "inner/file"
    if damage == "cut short":
        file.write_text("")
    else:
        for path in [file] if damage == "one file" else [*cache.rglob("*")]:
            if path.is_file():
                path.unlink()
    assert (cached("thing", [], fill) / "inner/file").read_text() == "whole"


def test_others_may_read_an_entry_if_the_umask_says_so():
    before = os.umask(0o022)
    try:
        assert cached("thing", [], fill).stat().st_mode & 0o777 == 0o755
    finally:
        os.umask(before)


def test_another_users_spoiled_entry_and_lock_are_left_alone(cache, monkeypatch):
    theirs = cached("thing", [], fill)
    (theirs / "inner/file").unlink()
    # Root could open or remove anything, so these stand for files that are not ours.
    for lock in cache.glob(".*.lock"):
        lock.unlink()
        lock.mkdir()
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    monkeypatch.setattr(os, "getuid", lambda: 54321)
    ours = cached("thing", [], fill)
    assert ours != theirs and (ours / "inner/file").read_text() == "whole"
    assert cached("thing", [], pytest.fail) == ours


def test_the_cache_is_found_by_the_usual_rules(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CPMSS_CACHE", "~/mine")
    assert cache_root() == tmp_path / "mine"
    monkeypatch.setenv("CPMSS_CACHE", "")
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache_root() == tmp_path / ".cache/cpmss"
    monkeypatch.delenv("HOME")
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    with pytest.raises(ToolError, match=r"no home folder.*set CPMSS_CACHE"):
        cache_root()
    monkeypatch.setenv("CPMSS_CACHE", str(tmp_path))
    assert cache_root() == tmp_path
