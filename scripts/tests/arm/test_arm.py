"""On 32-bit ARM, cpmss gives the results that it gives here.

NumPy's default integer has 32 bits on a Cortex-A9, so the code asks for 64 bits wherever it keeps a
position or a count. The first run downloads Debian's armhf Python and libraries into the cpmss
cache, and installs nothing on the host. Debian 12's Python 3.11 and NumPy 1.24 are newer than a
board's. No core runs here, and the speed says nothing of a board.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = [pytest.mark.verify, pytest.mark.xdist_group("arm")]

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
#: Tests of `make test` that run there as they are.
TESTS = (
    "test_wide_integers.py",
    "test_driver_arithmetic.py",
    "test_tables.py::test_forms",
    "test_searcher.py::test_a_strong_preamble_saturates_and_is_still_placed_exactly",
    "test_searcher.py::test_the_time_is_unwrapped_after_2_to_the_32_samples",
    "test_diagnosis.py::test_the_cause_and_the_symbol_are_named",
    "test_diagnosis.py::test_a_wrong_link_is_named",
    "test_promises.py::test_stored_cores_keep_their_fingerprints_and_words",
    "test_promises.py::test_stored_recordings_open_whole",
    "test_promises.py::test_stored_checkpoints_resume_with_no_work_left",
)
NOMA = "--scheme cim --users 2 --ibo 3 --channel rayleigh"
OFFSETS = "--carrier-offset 0.01 --phase-noise 2 --timing-offset 0.1"
BER = "ber --sf 4 --index-bits 2 --ebn0 4 --max-symbols 2000 --workers 1"
PAPR = "papr --sf 4 --users 2 --frames 50 --frame-symbols 10 --probability 0.1 --workers 1"
#: To cover a command, add a line. They run in order in one folder, which holds `payload`.
COMMANDS = (
    f"run --device model {NOMA} --ebn0 8,14 --symbols 200",
    f"run --device model {NOMA} {OFFSETS} --pilot-interval 3 --memory 2 --symbols 100",
    "run --device model --sf 12 --index-bits 2 --input-bits 16 --template-bits 12 --symbols 4",
    f"run --device model {NOMA} --noise fabric --copies 3 --sample-bits 8 --symbols 900",
    "bench --device model --scheme cim --users 2 --sizes 1,4 --seconds 0",
    "modulate payload --device model --scheme cim --pilot-interval 4 -o sent",
    "detect sent --device model -o sent.bin",
    "modulate payload --device model --pulse gauss --memory 3 -o sent.wav",
    "detect sent.wav --device model --pulse gauss --memory 3 --csv sent.csv",
    f"record {NOMA} --symbols 64 --ebn0 14 --user 2 -o noma.cs16",
    "detect noma.cs16 --device model -o noma.bin",
    "ber --ebn0 2,4 --max-symbols 20000 --workers 2 --seed 9007199254740992",
    f"{BER} {NOMA} --detection ml --roles sorted",
    f"{BER} {NOMA} {OFFSETS} --method samples --pilot-interval 7",
    f"{BER} --sf 3 --index-bits 1 {NOMA} --psk-bits 4 --ibo 30 --ebn0=-20 --pilot-interval 1023 "
    "--min-errors 1e12 --max-symbols 130944",
    f"{BER} --scheme cim-srrc --users 2",
    f"{BER} --scheme im-sep --users 2",
    f"{BER} --scheme dsss --index-bits 1 --users 2 --codebooks separate",
    "per --sf 5 --packet-bytes 4 --ebn0 0,12 --max-packets 2 --max-offset 2e3 --workers 1",
    "transmit payload --sf 5 --packet-bytes 30 --chips one-low -o chips.bin",
    f"{PAPR} --index-bits 2",
    f"{PAPR} --index-bits 2 --scheme cim-srrc",
    f"{PAPR} --index-bits 2 --pilot-interval 2",
)
#: Keys that hold timings.
TIMED = ("_per_second", "_seconds")


def assert_same(found, wanted, path):
    """Integers and text exactly; other numbers up to the rounding of another libm."""
    if isinstance(wanted, dict):
        assert found.keys() == wanted.keys(), path
        for key in wanted:
            if not key.endswith(TIMED):
                assert_same(found[key], wanted[key], f"{path}: {key}")
    elif isinstance(wanted, list):
        for pair in zip(found, wanted, strict=True):
            assert_same(*pair, path)
    else:
        assert found == (pytest.approx(wanted, 1e-6) if type(wanted) is float else wanted), path


def test_the_emulator_has_32_bit_integers_and_no_threadpoolctl(arm_python, tmp_path):
    code = (
        "import importlib.util as u, platform, numpy; "
        "print(platform.machine(), numpy.arange(1).dtype, u.find_spec('threadpoolctl'))"
    )
    assert arm_python("-c", code, cwd=tmp_path).split() == ["armv7l", "int32", "None"]


def test_integer_paths_and_stored_words(arm_python, tmp_path):
    chosen = []
    for name, colons, test in (entry.partition("::") for entry in TESTS):
        (path,) = ROOT.glob(f"*/tests/**/{name}")
        chosen.append(f"{path}{colons}{test}")
    options = ["-q", "-p", "no:cacheprovider", "--noconftest", "--basetemp", tmp_path / "tests"]
    # That pytest has no xdist to declare its marker.
    options += ["-o", "markers=verify\nxdist_group"]
    print(arm_python("-m", "pytest", *options, *chosen, cwd=tmp_path))


def test_commands_give_the_same_results_and_files(arm_python, tmp_path):
    here, there = tmp_path / "here", tmp_path / "there"
    for folder in (here, there):
        folder.mkdir()
        (folder / "payload").write_bytes(np.random.default_rng(0).bytes(60))
    arguments = [HERE / "on_board.py", *COMMANDS]
    wanted = json.loads(subprocess.check_output([sys.executable, *arguments], cwd=here))
    assert list(wanted) == list(COMMANDS)
    assert_same(json.loads(arm_python(*arguments, cwd=there)), wanted, "cpmss")
    for path in here.iterdir():
        assert (there / path.name).read_bytes() == path.read_bytes(), path.name


def test_the_self_test_expects_the_same_words(arm_python, tmp_path):
    wanted = json.loads(subprocess.check_output([sys.executable, HERE / "self_test.py"]))
    assert {"modulate_words", "detect_words", "replay_words", "search_words"} <= set(wanted)
    assert json.loads(arm_python(HERE / "self_test.py", cwd=tmp_path)) == wanted
