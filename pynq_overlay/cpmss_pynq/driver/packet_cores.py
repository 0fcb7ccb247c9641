"""The transfers of the two packet cores, whose outputs are as long as the packets make them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import repeat

import numpy as np

from cpmss import DeviceError, InputError
from cpmss.arrays import IQ, Words
from cpmss.device.modem import receiver_blocks
from cpmss.fixed.receiver.spec import ReceiverSettings, ReceiverSpec
from cpmss.fixed.receiver.words import PACKET_WORD, split_transfers
from cpmss.fixed.transmitter import BitTrueTransmitter, TransmitterSettings, TransmitterSpec
from cpmss.packet import PacketFormat

from .engine import Engine
from .transfers import Transfer, sample_transfers

#: Their buffers are small, since they work at a radio's pace and pynq flushes a buffer whole.
BUFFER_BYTES = 2**18


def receive(
    engine: Engine, spec: ReceiverSpec, blocks: Iterable[IQ], settings: ReceiverSettings, most: int
) -> Iterator[Words]:
    checked = ((block, None) for block in receiver_blocks(blocks, settings))
    # At more than four samples a chip these are more than the periods, which is safe.
    capacity = engine.reserve(spec.searcher.waveform, min(most, BUFFER_BYTES))
    transfers = sample_transfers(checked, spec.searcher.waveform, capacity)
    for output in engine.stream(settings.fields(), transfers):
        # A long block takes several transfers, and only the last closing word is the block's.
        words = output.view(PACKET_WORD.dtype)
        yield np.concatenate([*(part[:-1] for part in split_transfers(words)), words[-1:]])


def listen(engine: Engine, spec: ReceiverSpec, settings: ReceiverSettings) -> Iterator[Words]:
    if not (periods := settings.transfer_symbols):
        raise InputError("a radio never ends a transfer; set transfer_symbols to 1 or more")
    waveform = spec.searcher.waveform
    # The buffers of the input lie idle, so they need hold no more than the output's do.
    periods = min(periods, engine.reserve(waveform, min(periods * 4 * spec.period, BUFFER_BYTES)))
    values = settings.fields() | {"from_radio": 1, "transfer_symbols": periods}
    transfers = repeat(Transfer((), periods, 0, True, radio=True))
    for output in engine.stream(values, transfers):
        yield output.view(PACKET_WORD.dtype)


def transmit(
    engine: Engine,
    spec: TransmitterSpec,
    packets: Iterable[Words],
    settings: TransmitterSettings,
    most: int,
) -> Iterator[IQ]:
    waveform = PacketFormat(spec.sf).waveform()
    capacity = engine.reserve(waveform, min(most, BUFFER_BYTES))
    size, model = capacity * waveform.symbol_samples, BitTrueTransmitter(spec, settings)
    due: deque[int] = deque()

    def transfers() -> Iterator[Transfer]:
        for words in packets:
            total = model.length(words)
            for start in range(0, total, size):
                due.append(min(size, total - start))
                yield Transfer(() if start else (words,), capacity, due[-1], True)

    for output in engine.stream(asdict(settings) | {"transfer_samples": size}, transfers()):
        samples = output.view(np.int16).reshape(-1, 2)
        if len(samples) != (wanted := due.popleft()):
            raise DeviceError(
                f"early TLAST: the transmitter gave {len(samples):,} of {wanted:,} samples; check "
                "the block design's stream widths and TLAST"
            )
        yield samples


def send(
    engine: Engine, spec: TransmitterSpec, packets: Iterable[Words], settings: TransmitterSettings
) -> None:
    model, before = BitTrueTransmitter(spec, settings), engine.totals["underruns"]
    engine.reserve(PacketFormat(spec.sf).waveform(), 0)
    checked = (words for words in packets if model.length(words))
    engine.feed(asdict(settings) | {"to_dac": 1}, checked)
    if spoilt := engine.totals["underruns"] - before:
        raise DeviceError(
            f"the DAC found no sample during {spoilt} of the packets; keep its sample rate below "
            "the core's clock"
        )
