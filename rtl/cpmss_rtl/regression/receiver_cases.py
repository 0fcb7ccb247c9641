"""What the receiver's regression sends, at any SF, and what must come of it.

A case's packets are short, and its search is narrow, since each symbol takes thousands of clocks.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from cpmss import StreamChannel
from cpmss.arrays import IQ, Words
from cpmss.fixed.receiver.core import BitTrueReceiver
from cpmss.fixed.receiver.spec import BODIES, ReceiverSettings, ReceiverSpec
from cpmss.fixed.receiver.words import split_transfers
from cpmss.packet import PacketFormat
from cpmss.packet.format.frame import BODY_START, OPENING, RATES, SCHEMES, Frame, Header
from cpmss.packet.format.generators import HEADER_CODE
from cpmss.packet.format.interleaver import interleave
from cpmss.packet.transmitter import CHIP_RATE

from .receiver_scenes import Sender, narrow, narrow_reach, scene

Generator = np.random.Generator


@dataclass(frozen=True)
class Case:
    """One stream, with the payloads that it must give, and lower bounds on some counters."""

    settings: ReceiverSettings
    transfers: list[IQ]
    payloads: list[bytes]
    counts: dict[str, int] = field(default_factory=dict)

    def answers(self, spec: ReceiverSpec, last: bool = True) -> tuple[list[Words], dict[str, int]]:
        """The model's output transfers, and its counters."""
        model = BitTrueReceiver(spec, self.settings)
        words = np.concatenate([model.receive(samples, last) for samples in self.transfers])
        return split_transfers(words), model.counts


def _sender(
    spec: ReceiverSpec, rng: Generator, size: int, start: float, db: float = 14, *mode: str
) -> Sender:
    """`db` is Es/N0."""
    snr_db = db - 10 * np.log10(spec.chips)
    limits = StreamChannel(carrier_offset=CHIP_RATE * narrow_reach(spec), clock_ppm=20)
    scheme, rate = mode or ("im", "robust")
    return Sender.drawn(rng, PacketFormat(spec.sf, scheme, rate), size, start, snr_db, limits)


def _case(spec: ReceiverSpec, rng: Generator, good: list[Sender], *others: Sender) -> Case:
    payloads = [payload for each in good for payload in each.payloads]
    return Case(narrow(spec), [scene([*good, *others], rng)], payloads)


def one_packet(spec: ReceiverSpec, rng: Generator) -> Case:
    """From the stream's first symbol, at a fractional rate, in transfers of any length."""
    sent, ratio = _sender(spec, rng, 1, rng.random(), 14, "im", "fast"), 4 + rng.random()
    samples = scene([sent], rng, ratio)
    cuts = [1, *np.sort(rng.choice(np.arange(2, len(samples)), 3, replace=False))]
    return Case(narrow(spec, ratio, 7), np.split(samples, cuts), [*sent.payloads])


def every_mode(spec: ReceiverSpec, rng: Generator) -> Case:
    """Back to back, from no bytes up, and with NOMA's two lengths unequal."""
    senders, start = [], 0.0
    for size, mode in enumerate(product(SCHEMES, RATES)):
        each = _sender(spec, rng, size, start, 23 if "noma" in mode else 17, *mode)
        payloads = tuple(p[2 * user :] for user, p in enumerate(each.payloads))
        format = replace(each.format, index_bits=3) if size == 4 else each.format
        senders.append(replace(each, format=format, payloads=payloads))
        start = senders[-1].end + 0.01
    return _case(spec, rng, senders)


def later_tries(spec: ReceiverSpec, rng: Generator) -> Case:
    """A body whose best Viterbi path is wrong; then one with a random phase on every symbol."""
    first = _sender(spec, rng, 3, 0.5, 30)
    header = Header(first.format, 3)
    block = header.seal(first.payloads[0], 0)
    rival = Frame.of_blocks(header, [block[:2] + bytes([block[2] ^ 4]) + block[3:]])
    first = replace(first, forgery=[(first.frame, 0.42), (rival, 0.58)])
    second = _sender(spec, rng, 2, first.end, 18)
    turns = rng.random(second.format.symbols(2))
    turns[:BODY_START] = 0
    return _case(spec, rng, [first, replace(second, forgery=[(second.frame, 1j ** (4 * turns))])])


def damage(spec: ReceiverSpec, rng: Generator) -> Case:
    """A wrong header, one of a later version, and a wrong body; then a packet with an echo."""
    bad, start = [], 0.3
    for fields in (b"\x40\x00\x55", b"\x80\x00\x61"):
        each = replace(_sender(spec, rng, 0, start, 17), heard=BODY_START)
        frame = each.frame
        frame.symbols[0, OPENING.size : BODY_START] = interleave(HEADER_CODE.encode(fields))
        bad.append(replace(each, forgery=[(frame, 1)]))
        start += BODY_START + 0.4
    each = _sender(spec, rng, 0, start, 17)
    bad.append(replace(each, forgery=[(Frame.of_blocks(Header(each.format, 0), [b"bad!"]), 1)]))
    good = _sender(spec, rng, 2, each.end, 17)
    echo = replace(good, start=good.start + 3 / spec.chips)
    counts = {"failed_headers": 1, "unknown_headers": 1, "failed_crcs": 1}
    return replace(_case(spec, rng, [good], echo, *bad), counts=counts)


def crowd(spec: ReceiverSpec, rng: Generator) -> Case:
    """Four long packets stop after their headers, and a fifth takes the place of one."""
    length = BODY_START + 2.2
    cut = [replace(_sender(spec, rng, 50, n * length / 2, 17), heard=length) for n in range(BODIES)]
    good = _sender(spec, rng, 0, cut[-1].end, 17)
    return replace(_case(spec, rng, [good], *cut), counts={"failed_crcs": 1})


def full(spec: ReceiverSpec, rng: Generator) -> Case:
    """A fifth header finds four bodies in progress. Below SF 7, they interfere too much."""
    senders = [_sender(spec, rng, 24, 6.1 * n, 15) for n in range(BODIES + 1)]
    return replace(_case(spec, rng, senders[:-1], senders[-1]), counts={"no_demodulator": 1})


def odd_input(spec: ReceiverSpec, rng: Generator) -> Case:
    """Silence, both rails, a tone, impulses, noise at any level and an endless preamble."""
    period, peak = spec.period, 2**15 - 1
    turns = np.arange(3 * period) / 16
    tone = peak * np.sign([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]).T
    impulses = peak * (rng.random((2 * period, 2)) < 0.005)
    noises = [rng.normal(0, level, (period // 2, 2)) for level in 0.3 * 6.0 ** rng.permutation(8)]
    rails = [np.full((period, 2), rail) for rail in (0, -peak - 1, peak, 0)]
    rough = np.concatenate([*rails, tone, impulses, *noises]).clip(-peak - 1, peak)
    endless = _sender(spec, rng, 0, 0, 40)
    frame = endless.frame
    frame.symbols[:] = 0
    good = _sender(spec, rng, 1, endless.end + rng.random(), 40)
    case = _case(spec, rng, [good], replace(endless, forgery=[(frame, 1)]))
    return replace(case, transfers=[rough.astype(np.int16), *case.transfers])


def interfered(spec: ReceiverSpec, rng: Generator) -> Case:
    """A packet 25 dB below a narrowband FSK interferer."""
    sent = _sender(spec, rng, 1, 2 + rng.random(), 24)
    samples = scene([sent], rng) >> 5
    steps = 0.01 + 0.003 * rng.choice([-1, 1], len(samples)).repeat(100)[: len(samples)]
    level = 10 ** (25 / 20) * np.sqrt(2 * np.var(samples, axis=0).mean())
    fsk = level * np.exp(2j * np.pi * np.cumsum(steps)).view(float).reshape(-1, 2)
    both = np.rint(samples + fsk).astype(np.int16)
    return Case(narrow(spec), [both], [*sent.payloads])


def swelling(spec: ReceiverSpec, rng: Generator) -> Case:
    """A body far stronger than its header, so that its stored correlations saturate."""
    sent = _sender(spec, rng, 2, rng.random(), 12, "cim", "robust")
    gains = np.where(np.arange(sent.format.symbols(2)) < BODY_START, 1, 10)
    return _case(spec, rng, [replace(sent, forgery=[(sent.frame, gains)])])


def longest(spec: ReceiverSpec, rng: Generator) -> Case:
    """The packet with the most correlations to store, and the one with the most branches."""
    first = _sender(spec, rng, 255, 0.7, 22, "noma", "robust")
    return _case(spec, rng, [first, _sender(spec, rng, 255, first.end, 17, "cim", "fast")])


def marginal(spec: ReceiverSpec, rng: Generator) -> Case:
    """Packets of which only some decode, so that any small error in the soft metrics shows."""
    senders = [_sender(spec, rng, 4, 0.2, 6.5)]
    for scheme in ("cim", "im", "noma", "im", "cim", "im"):
        db = {"im": 5, "cim": 6, "noma": 11}[scheme]
        senders.append(_sender(spec, rng, 4, senders[-1].end, db, scheme, "robust"))
    return _case(spec, rng, [], *senders)
