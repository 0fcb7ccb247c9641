"""A few transfers for each core, with the bit-true model's answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from cpmss import Core, Link, modulate
from cpmss.device.cores import descriptor
from cpmss.device.cores.link_registers import link_settings
from cpmss.device.cores.noise import noise_writes
from cpmss.device.cores.tester import tester_settings
from cpmss.fixed.formats import to_iq
from cpmss.fixed.noise import INDEX_BITS, NoiseSettings, draw_states, level_bits
from cpmss.fixed.transmitter import TransmitterSettings, packet_words
from cpmss.fixed.words import SYMBOL
from cpmss.packet.format.frame import PacketFormat
from cpmss.waveform.symbols import split

from ..regression import stimulus
from ..regression.receiver_cases import one_packet
from .script import Script

#: A transfer has about this many samples, within `_symbols`' bounds.
TRANSFER_SAMPLES = 2**11


def script_for(core: Core, kind: str) -> Script:
    script = Script(descriptor(core, kind))
    WRITERS[kind](script, core, np.random.default_rng(0))
    return script


def _links(core: Core) -> list[Link]:
    """The build's link, then its largest size with pilots, then any other extreme of its SF."""
    sizes = dict.fromkeys([core.largest, core.modes[0]])
    waveforms = [core.waveform, *(replace(size, pilot_interval=2) for size in sizes)]
    return [replace(core.link, waveform=waveform) for waveform in waveforms]


def _symbols(link: Link) -> int:
    """An odd number, so that where a beat holds several chips the last beat is not full."""
    return min(max(TRANSFER_SAMPLES // link.waveform.symbol_samples, 5), 15) | 1


def _detector(script: Script, core: Core, rng: np.random.Generator) -> None:
    for number, link in enumerate(_links(core)):
        supplied, user = core.has_gain_port and number == 0, link.users
        rule = "sequential" if number == 1 else core.detection
        samples, gains = stimulus.traffic(core, link, _symbols(link), rng)
        if number == 1:  # it ends inside a symbol and inside a beat
            samples = samples[: (len(samples) // core.lanes - 1) * core.lanes + 1 - core.lanes]
        model = script.described.model(link, core.format, user, rule)
        given = gains if supplied else None
        script.configure(link_settings(link, user=user, gain_stream=supplied, detection=rule))
        script.transfer(s_axis=samples, s_axis_gain=given, m_axis=model.receive(samples, given))


def _modulator(script: Script, core: Core, rng: np.random.Generator) -> None:
    for link in _links(core):
        symbols = rng.integers(2**link.waveform.symbol_bits, size=_symbols(link))
        words = np.zeros(symbols.size, SYMBOL.dtype)
        words["index"], words["psk"] = split(link.waveform, symbols)
        samples = script.described.model(link.waveform, core.format).send(symbols)
        script.configure(link_settings(link))
        script.transfer(s_axis=words, m_axis=samples)


def _noise(script: Script, core: Core, rng: np.random.Generator) -> None:
    samples = stimulus.random_words(32 * core.lanes + 1, rng, core.sample_bits)
    script.transfer(s_axis=samples, m_axis=samples)
    limit = 2 ** (level_bits(core.format) - 1)
    levels = rng.integers(-limit, limit, 2**INDEX_BITS)
    settings = NoiseSettings(levels, draw_states(core.lanes, rng))
    model = script.described.model(settings, core.sample_bits)
    script.write(noise_writes(settings))
    for _ in range(2):
        script.transfer(s_axis=samples, m_axis=model.add(samples))


def _searcher(script: Script, core: Core, rng: np.random.Generator) -> None:
    """A preamble in noise. The whole range would be slow, so only the bins about 0 are searched."""
    spec = core.searcher
    assert spec is not None
    settings = replace(spec.settings(min(spec.reach, 4 / spec.bin_cells)), threshold=0)
    signal = modulate(spec.waveform, [0] * 3)[spec.period // 3 :]
    noise = rng.normal(size=2 * signal.size).view(complex)
    samples = to_iq(np.rint(2000 * (signal + noise)))
    script.configure({**asdict(settings), "transfer_symbols": 0})
    script.transfer(s_axis=samples, m_axis=script.described.model(spec, settings).search(samples))


def _tester(script: Script, core: Core, rng: np.random.Generator) -> None:
    """Two transfers after one load, and then one with pilots."""
    for number, link in enumerate(_links(core)[:2]):
        packet = stimulus.broadcast(core, link, _symbols(link), rng)
        model = script.described.model(
            packet.settings, link, core.format, core.sample_bits, packet.user, packet.detection
        )
        script.configure({"load": 1})
        script.transfer(s_axis_gain=packet.settings.words())
        script.configure(tester_settings(link, packet.user, packet.detection))
        for _ in range(2 - number):
            words = model.run(packet.samples, packet.references)
            script.transfer(s_axis=packet.samples, s_axis_gain=packet.references, m_axis=words)


def _transmitter(script: Script, core: Core, rng: np.random.Generator) -> None:
    """Short packets in the schemes that use the most logic, at little over a sample a chip."""
    spec = core.transmitter
    assert spec is not None
    settings = TransmitterSettings.of(1.1, 1, offset=0.2, guard=3)
    model = script.described.model(spec, settings)
    script.configure(asdict(settings))
    for scheme in ("cim", "noma")[: 1 + spec.noma]:
        format = PacketFormat(spec.sf, scheme, "fast")
        words = packet_words(format, [rng.bytes(5 - user) for user in range(format.users)])
        script.transfer(s_axis=words, m_axis=model.send(words))


def _receiver(script: Script, core: Core, rng: np.random.Generator) -> None:
    """One short packet in noise, with only the bins about 0 searched."""
    assert core.receiver is not None
    case = one_packet(core.receiver, rng)
    settings, samples = replace(case.settings, transfer_symbols=0), np.concatenate(case.transfers)
    model = script.described.model(core.receiver, settings)
    script.configure({**settings.fields(), "from_radio": 0})
    script.transfer(s_axis=samples, m_axis=model.receive(samples))


WRITERS: dict[str, Callable[[Script, Core, np.random.Generator], None]] = {
    "detector": _detector,
    "modulator": _modulator,
    "noise": _noise,
    "searcher": _searcher,
    "tester": _tester,
    "transmitter": _transmitter,
    "receiver": _receiver,
}
