"""Record what a release promises, for `test_promises.py` to hold every later one to.

Run it once, with that release installed, and commit the new folder unchanged:

    python scripts/tests/releases/freeze.py scripts/tests/releases/NUMBER

It uses the command line and public names, with the arguments that those take. A later release may
record more than an earlier one did; each is held to what its own folder has.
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
from cpmss import (
    Channel,
    Core,
    FixedFormat,
    Link,
    ModelModem,
    ReceiverSpec,
    SearcherSpec,
    TransmitterSpec,
    Waveform,
    packet,
)
from cpmss.device.modem import Broadcast, Replay
from cpmss.fixed.noise import NoiseSettings
from cpmss.fixed.tester import CopySettings
from cpmss.fixed.transmitter import TransmitterSettings, packet_words
from cpmss_cli.main import main

MODULES = (
    "cpmss", "cpmss.recordings", "cpmss.sim", "cpmss.theory", "cpmss_rtl", "cpmss_rtl.regression",
    "cpmss_pynq", "cpmss_pynq.virtual", "cpmss.packet", "cpmss_paper",
)  # fmt: skip
#: The build whose Verilog is kept.
SMALL = "--sf 3 --index-bits 1 --scheme cim --users 2"
SWEEP = "ber --scheme cim --users 2 --ebn0 2,6 --max-symbols 30000 --workers 1"
LOSSES = "per --sf 5 --packet-bytes 4 --ebn0 1,9 --max-packets 6 --workers 1"
SEND = "transmit payload.bin --sf 5 --packet-bytes 3"
FABRIC = "--encode fabric --decode fabric"
#: The build with the packet modem and the tester.
MODEM = f"--sf 3 --index-bits 1 --lanes 1 --search-sf 5 --search-range 1/32 {FABRIC} --copies 2"
DEEP = f"run {SMALL} --ebn0 8 --symbols 3000 --noise fabric --copies 2 --device model"
#: The folders that hold a bitstream.
BITSTREAMS = ("bitstream", "searcher", "modem")
BOARDS = ("pynq-z1", "pynq-z2", "kv260", "zcu104")
#: Between them, every scheme, both rates, the fewest and the most index bits, and every SF.
MODES = [
    *((5, scheme, rate, 3) for scheme in ("im", "cim", "noma") for rate in ("robust", "fast")),
    *((sf, "im", "robust", sf - 2) for sf in range(6, 13)),
    (6, "cim", "fast", 4), (7, "noma", "robust", 3), (7, "im", "fast", 4),
]  # fmt: skip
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
    "run fabric": f"run {SMALL} --ebn0 8 --symbols 3000 --noise fabric --device model",
    "generate searcher": f"generate {SMALL} --lanes 2 --search-sf 5 -o searcher",
    "generate board": f"generate {SMALL} --board pynq-z2 -o scratch/project",
    "bench searcher": f"bench {SMALL} --lanes 2 --search-sf 5 --sizes 1 --seconds 0 --board kv260",
    "synth searcher": "synth --core searcher --search-sf 5 --timing",
    "transmit": f"{SEND} --sample-rate 300e3 -o packets",
    "transmit device": f"{SEND} --device model -o modulated.cs8",
    "transmit chips": f"{SEND} --chips one-low -o chips.bin",
    "receive": "receive packets --annotate marks.sigmf-meta",
    "receive device": "receive packets --device virtual",
    "per": f"{LOSSES} --checkpoint per.jsonl -o per.csv",
    "generate modem": f"generate {MODEM} -o modem",
    "bench modem": f"bench {MODEM} --sizes 1 --seconds 0 --board pynq-z2",
    "run tester": f"{DEEP} --checkpoint run.jsonl",
    "transmit fabric": f"{SEND} --encode fabric --device model -o encoded",
    "receive fabric": "receive encoded --decode fabric --device model",
    "per fabric": f"{LOSSES} {FABRIC} --device model",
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
    "packed": Core(sample_bits=8),
    "switchable": Core(Waveform(5, 3), max_sf=8, max_index_bits=5),
    "ml": Core(Link(Waveform(5, 3), users=3), detection="ml"),
    "search": Core(searcher=SearcherSpec(7, 0.125, 2)),
    "packets": Core(transmitter=TransmitterSpec(6, noma=True), receiver=ReceiverSpec(6, 1 / 16)),
    "tester": Core(Link(Waveform(5, 2, 2), users=2), copies=3),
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
    if "levels" in inputs:
        length = link.waveform.symbol_samples
        whole = len(inputs["samples"]) // length
        noise = NoiseSettings(inputs["levels"], inputs["states"])
        known = None if gains is None else gains[:whole]
        replay = Replay(inputs["samples"][: whole * length], known, noise, link)
        found["noisy"] = np.concatenate([words.copy() for words in modem.replay_words(replay, 2)])
    if "radio" in inputs:
        (found["candidates"],) = modem.search_words([inputs["radio"]])
    if "request" in inputs:
        settings = TransmitterSettings.of(4.5, 1, 0.01, 0.25, 9)
        found["sent"] = np.concatenate([*modem.transmit_words([inputs["request"]], settings)])
    if "air" in inputs:
        settings = dataclasses.replace(modem.receiver_spec().settings(), transfer_symbols=0)
        (found["packets"],) = modem.receive_words([inputs["air"]], settings)
    if "clean" in inputs:
        settings = CopySettings(noise, inputs["fades"], inputs["seeds"])
        broadcast = Broadcast(inputs["clean"], inputs["references"], settings, link, link.users)
        found["counts"] = np.concatenate([w.copy() for w in modem.broadcast_words(broadcast, 2)])
    return found


def register_maps(core):
    """Each core's fingerprint, registers and stream words, as `generate` describes them."""
    from cpmss.device.register_files import register_files

    return json.loads(register_files(core)["cpmss_registers.json"])


def addresses(core):
    """On each board, where the processor finds each core and DMA."""
    from cpmss_pynq.virtual import virtual_bitstream

    pattern = r'<MEMRANGE INSTANCE="(\w+)" .*?BASEVALUE="(\w+)"'
    files = {board: virtual_bitstream(core, board=board).with_suffix(".hwh") for board in BOARDS}
    return {board: dict(re.findall(pattern, path.read_text())) for board, path in files.items()}


def on_the_air(mode):
    """A packet's payloads, and its phase and amplitude at the start of every 29th chip."""
    format = packet.PacketFormat(*mode)
    payloads = [b"frozen", b"too"][: format.users]
    return payloads, packet.transmit(payloads, format)[:: 4 * 29]


def attributes():
    """What instances hold that their classes do not show."""
    fabric = packet.FabricReceiver(ModelModem(CORES["packets"]))
    made = packet.BurstReceiver(5), packet.Transmission(b""), ModelModem(CORES["search"]), fabric
    return {type(each).__name__: [key for key in vars(each) if key[0] != "_"] for each in made}


def _stimulus(core):
    """A noisy downlink that sometimes saturates, and ends inside a symbol."""
    link, waveform, rng = core.link, core.waveform, np.random.default_rng(0)
    sent = rng.integers(2**waveform.symbol_bits, size=(link.users, 12))
    received, gains = Channel("rayleigh", 3).apply(waveform, cpmss.modulate(link, sent), 20, rng)

    def pairs(values, peak):
        scaled = values.view(float).reshape(-1, 2) * peak / np.abs(values).max()
        return scaled.clip(-32768, 32767).astype(np.int16)

    samples = pairs(received, 2**core.format.input_bits)[:-3]
    inputs = {"symbols": sent[0], "samples": samples, "gains": pairs(gains, 8000)}
    limit = 2 ** (core.format.input_bits - 2)
    inputs["levels"] = rng.integers(-limit, limit, 64)
    inputs["states"] = rng.integers(1, 2**32, (core.lanes, 4), np.uint32)
    if core.searcher:
        burst = packet.transmit(b"", packet.PacketFormat(core.searcher.sf))
        burst = burst[: 24 * 4 * (2**core.searcher.sf - 1)]
        inputs["radio"] = pairs(burst + rng.standard_normal(2 * burst.size).view(complex), 9000)
    if core.transmitter:
        format = packet.PacketFormat(core.transmitter.sf, "cim", "fast")
        inputs["request"] = packet_words(format, b"frozen")
    if core.receiver:
        burst = packet.transmit(b"frozen", packet.PacketFormat(core.receiver.sf, "cim", "fast"))
        burst = np.pad(burst, (77, 2 * core.receiver.period))
        inputs["air"] = pairs(burst + 0.5 * rng.standard_normal(2 * burst.size).view(complex), 99)
    if core.copies:
        from cpmss_rtl.regression.stimulus import broadcast

        made = broadcast(core, link, 12, rng)
        inputs |= {"clean": made.samples, "references": made.references}
        inputs |= {"fades": made.settings.fades, "seeds": made.settings.seeds}
    return inputs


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

    _write_json("lines.json", json.loads(command("receive packets --json-lines").split("\n")[0]))
    _write_json("attributes.json", attributes())
    np.savez_compressed("air.npz", **{json.dumps(mode): on_the_air(mode)[1] for mode in MODES})

    cores = dict(CORES)
    for name in BITSTREAMS:
        cores[name] = Core.from_json(Path(name, "cpmss.json").read_text())
        for suffix in (".bit", ".hwh"):
            shutil.copy(virtual_bitstream(cores[name]).with_suffix(suffix), name)
        for path in Path(name).glob("cpmss_tb*"):
            path.unlink()
        for path in Path(name).glob("*.v"):
            path.with_suffix(".v.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
            path.unlink()
    _write_json("addresses.json", {name: addresses(cores[name]) for name in BITSTREAMS})
    maps = json.dumps({name: register_maps(core) for name, core in cores.items()})
    Path("maps.json.gz").write_bytes(gzip.compress(maps.encode(), mtime=0))

    arrays = {}
    for name, core in cores.items():
        inputs = _stimulus(core)
        arrays |= {f"{name}/{key}": a for key, a in (inputs | answers(core, inputs)).items()}
    np.savez_compressed("words.npz", **arrays)
    stored = {name: [core.fingerprint, json.loads(core.to_json())] for name, core in cores.items()}
    _write_json("cores.json", stored)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).absolute())
