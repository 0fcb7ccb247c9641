"""DMA for the transmitter and receiver cores, whose outputs vary in length with the packets."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import asdict

import numpy as np

from cpmss import DeviceError, InputError
from cpmss.arrays import IQ, Words
from cpmss.device.modem import receiver_blocks
from cpmss.fixed.receiver.spec import ReceiverSettings, ReceiverSpec
from cpmss.fixed.receiver.words import CLOSING, PACKET_WORD, split_transfers
from cpmss.fixed.transmitter import BitTrueTransmitter, TransmitterSettings, TransmitterSpec
from cpmss.fixed.words import SAMPLE
from cpmss.packet import PacketFormat

from .engine import Engine
from .radio import RadioEngine
from .transfers import Transfer, sample_transfers

#: Their buffers are small, since they work at a radio's pace and pynq flushes a buffer whole.
BUFFER_BYTES = 2**18


def receive(
    engine: Engine, spec: ReceiverSpec, blocks: Iterable[IQ], settings: ReceiverSettings, most: int
) -> Iterator[Words]:
    checked = ((block, None) for block in receiver_blocks(blocks, settings))
    # Transfers are sized for four samples a chip. At more they hold fewer periods, which is safe.
    capacity = engine.reserve(spec.searcher.waveform, min(most, BUFFER_BYTES))
    transfers = sample_transfers(checked, spec.searcher.waveform, capacity)
    for output in engine.stream(settings.fields(), transfers):
        # A long block takes several transfers, and only the last closing word is the block's.
        words = output.view(PACKET_WORD.dtype)
        yield np.concatenate([*(part[:-1] for part in split_transfers(words)), words[-1:]])


def listen(engine: RadioEngine, spec: ReceiverSpec, settings: ReceiverSettings) -> Iterator[Words]:
    if not (periods := settings.transfer_symbols):
        raise InputError("a radio never ends a transfer; set transfer_symbols to 1 or more")
    waveform, silence = spec.searcher.waveform, np.zeros((spec.tail(settings), 2), np.int16)
    # The input's buffers are sized with the output's, and must hold the silence.
    room = min(periods * waveform.symbol_samples * SAMPLE.dtype.itemsize, 4 * BUFFER_BYTES)
    capacity = engine.reserve(waveform, max(room, 2 * silence.nbytes))
    periods, silence = min(periods, capacity), silence[: capacity * waveform.symbol_samples]

    def answers(output: np.ndarray) -> bool:
        return bool(output.view(CLOSING.dtype)["answers"][-1])

    values = settings.fields() | {"transfer_symbols": periods}
    for output in engine.listen(values, periods, silence, answers):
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
    engine: RadioEngine,
    spec: TransmitterSpec,
    packets: Iterable[Words],
    settings: TransmitterSettings,
) -> None:
    model, before = BitTrueTransmitter(spec, settings), engine.totals["underruns"]
    engine.reserve(PacketFormat(spec.sf).waveform(), 0)
    checked = (words for words in packets if model.length(words))
    engine.send(asdict(settings), checked)
    if spoilt := engine.totals["underruns"] - before:
        raise DeviceError(
            f"the DAC found no sample during {spoilt} of the packets; keep its sample rate below "
            "the core's clock"
        )
