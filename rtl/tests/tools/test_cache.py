import subprocess
import sys

import pytest

from cpmss import ToolError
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
print(*(path.read_text() for path in sorted(cached("thing", ["x"], build).iterdir())))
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
