import subprocess
import sys

import pytest

from cpmss import Core, FixedFormat, InputError, Link, Waveform
from cpmss.device.cores import KINDS, descriptor
from cpmss.files import atomic_output

# Bitstreams are stored beside a file like this, and hold its fingerprint. Neither may change.
VERSION_1 = """{
  "format": "cpmss-core", "version": 1,
  "link": {"sf": 5, "index_bits": 1, "psk_bits": 3, "oversampling": 6, "pulse": "rc",
           "mod_index": "1/3", "memory": 2, "phase": "restart", "selection": [0, 7],
           "taps": [2], "pilot_interval": 9, "users": 2, "beta": 0.5},
  "widths": {"input_bits": 10, "template_bits": 6, "output_bits": 14},
  "lanes": 2, "correlator": "bank"
}"""


def test_stored_parameters_of_version_1_open_whole():
    waveform = Waveform(5, 1, 3, 6, "rc", "1/3", 2, "restart", (0, 7), (2,), 9)
    core = Core(Link(waveform, 2, 0.5), FixedFormat(10, 6, 14))
    assert Core.from_json(VERSION_1) == core == Core.from_json(core.to_json())
    assert (core.fingerprint, Core().fingerprint) == (0x470F6029, 0x7A95CFE4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERSION_1.replace('"version": 1', '"version": 2'), "upgrade cpmss"),
        (VERSION_1.replace('"sf"', '"SF"'), "damaged"),
        (VERSION_1[:50], "damaged"),
        ("[]", "damaged"),
    ],
)
def test_other_stored_parameters_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Core.from_json(text)


def test_hadamard_is_chosen_where_it_applies():
    assert Core(Waveform(pulse="gauss")).correlator == "hadamard"
    assert Core(Waveform(memory=2)).correlator == "bank"


def test_a_build_runs_whatever_its_registers_reach():
    core = Core(Link(Waveform(psk_bits=2), 3))
    core.check_runs(Link(Waveform(psk_bits=1, pilot_interval=4), 2, 0.6))
    for link in (Link(Waveform(psk_bits=3)), Link(users=4), Link(Waveform(pulse="rc"))):
        with pytest.raises(InputError, match="build it again"):
            core.check_runs(link)


@pytest.mark.parametrize("kind", KINDS)
def test_registers_and_fields_do_not_overlap(kind):
    described = descriptor(Core(), kind)
    registers = described.registers.values()
    assert all(described.registers[own.name] == own for own in described.own_registers)
    fields = [field.name for register in registers for field in register.fields]
    assert len(set(fields)) == len(fields)
    assert len({register.offset // 4 for register in registers}) == len(registers)
    assert all(sum(field.width for field in register.fields) <= 32 for register in registers)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_output(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("out", b"old")]


def test_importing_the_model_brings_in_nothing_heavy():
    code = "import sys, cpmss; print(*{'amaranth', 'pynq', 'scipy', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
