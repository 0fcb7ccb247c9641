"""Stimulus for the cores: ordinary traffic, and corner cases."""

from dataclasses import replace

import numpy as np

from cpmss import Channel, Core, Link, modulate
from cpmss.arrays import IQ
from cpmss.device.error_rate.copy_buffer import CopyBuffer
from cpmss.device.modem import Broadcast
from cpmss.fixed import fades
from cpmss.fixed.formats import psk_boundaries, tables, to_iq
from cpmss.fixed.noise import INDEX_BITS, level_bits
from cpmss.fixed.quantiser import quantise
from cpmss.fixed.tester import FLAG_HOLD
from cpmss.fixed.words import FLAG_PILOT

Transfer = tuple[IQ, IQ]
"""Samples, and a gain for each symbol."""


def traffic(core: Core, link: Link, count: int, rng: np.random.Generator) -> Transfer:
    """`count` symbols, pilots included, of a faded downlink noisy enough to cause errors."""
    waveform = link.waveform
    sent = rng.integers(2**waveform.symbol_bits, size=(link.users, count))
    samples = modulate(link, sent)[: count * waveform.symbol_samples]
    received, gains = Channel("rayleigh", 2).apply(waveform, samples, rng.uniform(5, 30), rng)
    fixed = quantise(waveform, core.format, received, gains)
    assert fixed.gains is not None
    return fixed.samples, fixed.gains


def random_words(count: int, rng: np.random.Generator, bits: int = 16) -> IQ:
    return rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), size=(count, 2)).astype(np.int16)


def worst_case(core: Core, codewords: list[int], quarter: int) -> IQ:
    """The symbol that drives one part of these codewords' correlations as far as it can go."""
    aim = tables(core.waveform, core.format).templates[codewords].sum(axis=0) * 1j**quarter
    peak = core.format.input_peak
    return np.where(to_iq(aim) < 0, -peak - 1, peak).astype(np.int16)


def extremes(core: Core, rng: np.random.Generator) -> Transfer:
    """Silence, each corner of the stream's range, the edges of saturation, and wild samples."""
    length, peak = core.waveform.symbol_samples, core.format.input_peak
    top = 2 ** (core.sample_bits - 1) - 1
    corners = [(0, 0), (top, top), (~top, ~top), (top, ~top)]
    edges = np.clip([peak, peak + 1, -peak - 1, -peak - 2], ~top, top)
    samples = [np.tile(corner, (length, 1)) for corner in corners]
    samples += [rng.choice(edges, size=(length, 2)), random_words(length, rng, core.sample_bits)]
    return np.concatenate(samples).astype(np.int16), random_words(len(samples), rng)


def ties(core: Core, count: int, rng: np.random.Generator) -> Transfer:
    """Symbols whose best codewords tie, with gains that put them on PSK boundaries."""
    templates = tables(core.waveform, core.format).templates
    scale = max(1, core.format.input_peak // int(2 * np.abs(templates[0]).max() + 1))
    samples = np.zeros((count, core.waveform.symbol_samples), dtype=complex)
    # Every template opens at phase 0, so a lone first sample ties them all.
    samples[::2, 0] = core.format.input_peak
    for row in samples[1::2]:
        row += scale * templates[rng.choice(len(templates), 2, replace=False)].sum(axis=0)
    borders = np.concatenate([psk_boundaries(bits) for bits in range(1, 5)])
    gains = rng.choice(borders, count) * rng.choice([1, -1], count)
    few = psk_boundaries(max(1, core.waveform.psk_bits))
    gains[::2] = np.resize(np.concatenate([few, -few]), gains[::2].size)
    return to_iq(samples.ravel()), to_iq(gains)


def sizes_out_of_range(core: Core) -> list[tuple[int, int, dict[str, int]]]:
    """Values of the SF and index bits registers, and the nearest size that the build has."""
    sizes = []
    for sf, bits in ((0, 0), (2, 15), (4, 3), (core.max_sf + 1, 0), (15, 15)):
        nearest = min(core.modes, key=lambda mode: abs(mode.sf - sf))
        index_bits = min(max(bits, 1), nearest.index_bits)
        sizes.append((sf, bits, {"sf": nearest.sf, "index_bits": index_bits}))
    return sizes


def broadcast(core: Core, link: Link, count: int, rng: np.random.Generator) -> Broadcast:
    """`count` symbols, pilots included, for the tester's last user. Every bit of it matters.

    The tables and gains are random, so sums wrap; and fades are held at random.
    """
    waveform, user = link.waveform, link.users
    sent = rng.integers(2**waveform.symbol_bits, size=(link.users, count))
    buffer = CopyBuffer.make(core, link, user, core.detection, Channel("rayleigh"), 10, sent, rng)
    packet = buffer.broadcast(count, 1, rng)
    words, limit = packet.references[:count].copy(), 2 ** (level_bits(core.format) - 1)
    words["i"], words["q"] = random_words(count, rng).T
    words["flags"] = words["flags"] & FLAG_PILOT | FLAG_HOLD * (rng.random(count) < 0.3)
    words["flags"][0] |= FLAG_HOLD  # the core must ignore this on a first symbol
    words["index"][1::3] = rng.integers(waveform.codewords, size=words[1::3].size)
    noise = replace(packet.settings.noise, levels=rng.integers(-limit, limit, 2**INDEX_BITS))
    table = rng.integers(2**fades.FADE_BITS, size=fades.ENTRIES, dtype=np.uint16)
    settings = replace(packet.settings, noise=noise, fades=table)
    samples = packet.samples[: count * waveform.symbol_samples]
    return replace(packet, samples=samples, references=words, settings=settings)
