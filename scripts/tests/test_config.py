import codecs
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "noma.toml"
TEXT = """\
# Ünïcode in a comment
scheme = "cim"
index-bits = 3
mod-index = "1/2"
selection = [0, 2, 4, 6, 8, 10, 12, 14]
symbols = 1e2
json = true
"""
WINDOWS = TEXT.replace("\n", "\r\n")


@pytest.fixture
def run(cli, tmp_path):
    def call(content, flags=""):
        path = tmp_path / "link.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("run --device model --config", path, flags)

    return call


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        WINDOWS.encode("utf-8-sig"),
        codecs.BOM_UTF16_LE + WINDOWS.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + WINDOWS.encode("utf-16-be"),
        WINDOWS.encode("utf-16-le"),
        WINDOWS.encode("cp1252"),
        TEXT.upper(),
        TEXT.title().replace("-", ""),
        TEXT.replace("-", "_").replace('"1/2"', "0.5"),
    ],
    ids=["plain", "bom", "utf16", "utf16be", "unmarked", "cp1252", "upper", "camel", "snake"],
)
def test_a_file_reads_as_its_flags_do(content, run, cli):
    flags = "--scheme cim --index-bits 3 --selection 0,2,4,6,8,10,12,14 --symbols 100 --json"
    assert run(content).json == cli("run --device model", flags).json


def test_flags_override_the_file(run):
    assert run(TEXT, "--symbols 7").json["symbols"] == 7


def test_options_of_other_commands_are_left_to_them(run):
    assert run(TEXT + "offset = 5\nsample-rate = 2e6\n").json == run(TEXT).json


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("index-bit", "index-bits"),
        ("OverSample", "oversampling"),
        ("shceme", "scheme"),
        ("fs", "sf"),
        ("spreading_factor", "sf"),
        ("ebno", "ebn0"),
    ],
)
def test_a_misspelt_key_suggests_the_right_one(key, meant, run):
    outcome = run(f"{key} = 4")
    assert outcome.status == 2
    assert f"unknown option {key!r}; did you mean {meant!r}?" in outcome.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("zzzzz = 1", "unknown option 'zzzzz'; the keys are"),
        ("sf = 6\nSF = 7", "sf and SF are the same option"),
        ("[link]\nsf = 6", "remove the heading [link]"),
        ('output = "x"', "belongs on the command line"),
        ('recording = "x"', "belongs on the command line"),
        ('config = "x"', "belongs on the command line"),
        ("sf = 6\nmod-index = 1/2\n", "in 'mod-index = 1/2'"),
        ("sf = 6.5", "sf = 6.5: give a whole number"),
        ("sf = true", "give a number"),
        ('pulse = "square"', "choose from rec"),
        ("sf = 5\nindex-bits = 4", "SF - 2"),
        ('plot = "é.png"'.encode("cp1252"), "save it as UTF-8"),
        pytest.param("#" * 2**21, "over 1 MiB", id="huge"),
    ],
)
def test_refusals_name_the_cause(content, cause, run):
    outcome = run(content)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_a_missing_file(cli, tmp_path):
    outcome = cli("run --config", tmp_path / "none.toml")
    assert outcome.status == 2
    assert "No such file" in outcome.err


def test_the_example_serves_several_commands(cli, tmp_path):
    common = ("--json --config", EXAMPLE)
    ran = cli("run --device model", *common).json
    recorded = cli("record -o", tmp_path / "noma", *common).json
    detected = cli("detect --device model", tmp_path / "noma", *common).json
    assert ran["link"] == recorded["link"] == detected["link"]
    assert (ran["link"]["users"], detected["symbols"]) == (2, 2000)
