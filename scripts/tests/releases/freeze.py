"""Record what a release promises, for `test_promises.py` to hold every later one to.

Run it once, with that release installed, and commit the new folder unchanged:

    python scripts/tests/releases/freeze.py scripts/tests/releases/NUMBER

It uses only public names and the command line, so one script describes every release.
"""

import contextlib
import dataclasses
import gzip
import importlib
import inspect
import io
import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np

import cpmss
from cpmss import Channel, Core, FixedFormat, Link, ModelModem, Waveform
from cpmss_cli.main import main

MODULES = (
    "cpmss", "cpmss.recordings", "cpmss.sim", "cpmss.theory", "cpmss_rtl", "cpmss_rtl.regression",
    "cpmss_pynq", "cpmss_pynq.virtual", "cpmss.packet", "cpmss_paper",
)  # fmt: skip
#: The build whose Verilog is kept.
SMALL = "--sf 3 --index-bits 1 --scheme cim --users 2"
SWEEP = "ber --scheme cim --users 2 --ebn0 2,6 --max-symbols 30000 --workers 1"
#: In order, since some read what others wrote. They run in the release's folder.
COMMANDS = {
    "run": f"run {SMALL} --ebn0 8,14 --symbols 300 --ibo 3 --channel rayleigh",
    "bench": f"bench {SMALL} --sizes 1,4 --seconds 0 --board zcu104",
    "generate": f"generate {SMALL} --lanes 2 -o bitstream",
    "regress": "regress --sf 3 --index-bits 1 --only full_rate --junit scratch/junit.xml",
    "synth": "synth",
    "ber": f"{SWEEP} --checkpoint checkpoint.jsonl -o ber.csv",
    "papr": "papr --users 2 --frames 200 --probability 0.01 --workers 1 -o papr.csv",
    "record": f"record {SMALL} --symbols 24 --channel rayleigh --ebn0 40 --user 2 -o noma",
    "modulate": "modulate payload.bin --sf 4 --index-bits 2 --device model -o hello",
    "detect": "detect noma --device model --csv detect.csv",
    "paper": "paper --quick --device model -o scratch/paper",
}
CORES = {
    "default": Core(),
    "three users": Core(Link(Waveform(6, 2, 2), users=3)),
    "pilots": Core(Link(Waveform(5, 3, 4, pulse="rc", phase="restart", pilot_interval=3), 2, 0.05)),
    "long": Core(Waveform(10, 8, oversampling=1), FixedFormat(16, 8, 12)),
    "bank": Core(
        Link(Waveform(4, 2, 3, 2, "gauss", "1/3", 3, selection="alternate"), 4),
        FixedFormat(6, 3, 8),
        lanes=1,
    ),
}


def command(line):
    """What `cpmss LINE` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main(line.split()) == 0, line
    return out.getvalue()


def parameters(function):
    def default(value):
        plain = value is None or isinstance(value, (bool, int, float, str))
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "set"

    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in listed]


def names():
    """The parameters of each public function, class and method; None for other names."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            raised = inspect.isclass(thing) and issubclass(thing, Exception)
            found[path] = parameters(thing) if callable(thing) and not raised else None
            if not inspect.isclass(thing):
                continue
            ours = [base for base in thing.__mro__ if base.__module__.startswith("cpmss")]
            members = {member for base in ours for member in vars(base)}
            if dataclasses.is_dataclass(thing):
                members |= {field.name for field in dataclasses.fields(thing)}
            for member in sorted(member for member in members if not member.startswith("_")):
                value = getattr(thing, member, None)
                called = inspect.isfunction(value) or inspect.ismethod(value)
                found[f"{path}.{member}"] = parameters(value) if called else None
    return found


def flags():
    """Each command's flags, with their choices and any default that is a plain value."""
    os.environ["COLUMNS"] = "1000"
    found = {}
    for name in re.findall(r"(?m)^    (\w+)", command("--help")):
        text = re.sub(r"\n {6,}", "  ", command(f"{name} --help"))
        for spelling, help in re.findall(r"(?m)^  (-.*?)  +(.*)", text):
            choices = re.search(r"[\w-]+(\|[\w-]+)+", spelling)
            default = re.search(r"\(default: ([^ ]+)\)$", help)
            for flag in re.findall(r"(?:^|, )(-[\w-]+)", spelling):
                found[f"{name} {flag}"] = {
                    "choices": choices[0].split("|") if choices else [],
                    "default": default and default[1],
                }
    return found


def answers(core, inputs):
    """The words that a modem's model gives for stored inputs."""
    return words(ModelModem(core), core.link, inputs)


def words(modem, link, inputs):
    (samples,) = modem.modulate_words([inputs["symbols"]], link.waveform)
    found = {"modulated": samples}
    gains = None if link.waveform.pilot_interval else inputs["gains"]
    for user in range(1, link.users + 1):
        (found[f"user{user}"],) = modem.detect_words([(inputs["samples"], gains)], link, user)
    return found


def _stimulus(core):
    """A noisy downlink that sometimes saturates, and ends inside a symbol."""
    link, waveform, rng = core.link, core.waveform, np.random.default_rng(0)
    sent = rng.integers(2**waveform.symbol_bits, size=(link.users, 12))
    received, gains = Channel("rayleigh", 3).apply(waveform, cpmss.modulate(link, sent), 20, rng)

    def pairs(values, peak):
        scaled = values.view(float).reshape(-1, 2) * peak / np.abs(values).max()
        return scaled.clip(-32768, 32767).astype(np.int16)

    samples = pairs(received, 2**core.format.input_bits)[:-3]
    return {"symbols": sent[0], "samples": samples, "gains": pairs(gains, 8000)}


def _write_json(path, values):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in values.items()]
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def freeze(folder):
    from cpmss_pynq.virtual import virtual_bitstream

    example = Path(cpmss.__file__).parents[2] / "examples/noma.toml"
    folder.mkdir()
    os.chdir(folder)
    shutil.copy(example, "config.toml")
    Path("payload.bin").write_bytes(b"hello")
    _write_json("names.json", names())
    _write_json("flags.json", flags())
    results = {name: json.loads(command(f"{line} --json")) for name, line in COMMANDS.items()}
    results["paper"]["claims"] = results["paper"]["claims"][:1]
    _write_json("results.json", results)
    shutil.rmtree("scratch")

    bitstream = virtual_bitstream(Core.from_json(Path("bitstream/cpmss.json").read_text()))
    for suffix in (".bit", ".hwh"):
        shutil.copy(bitstream.with_suffix(suffix), "bitstream")
    for path in Path("bitstream").glob("*.v"):
        path.with_suffix(".v.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()

    cores = {**CORES, "bitstream": Core.from_json(Path("bitstream/cpmss.json").read_text())}
    arrays = {}
    for name, core in cores.items():
        inputs = _stimulus(core)
        arrays |= {f"{name}/{key}": a for key, a in (inputs | answers(core, inputs)).items()}
    np.savez_compressed("words.npz", **arrays)
    stored = {name: [core.fingerprint, json.loads(core.to_json())] for name, core in cores.items()}
    _write_json("cores.json", stored)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).absolute())
