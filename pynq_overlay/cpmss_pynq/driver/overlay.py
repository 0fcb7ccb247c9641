"""The modem as a pynq overlay."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np

from cpmss import CpmssError, DeviceError, Link, Modem, Waveform
from cpmss.arrays import IQ, Ints, Words
from cpmss.device.cores.link_registers import link_settings
from cpmss.device.cores.noise import noise_writes
from cpmss.device.cores.tester import tester_settings
from cpmss.device.modem import (
    BROADCAST_BYTES,
    REPLAY_SAMPLES,
    SPAN_SAMPLES,
    Broadcast,
    Replay,
    check_iq,
    checked_blocks,
)
from cpmss.device.trace import Step
from cpmss.errors import check_int, check_real
from cpmss.fixed.quantiser import count_clipped
from cpmss.fixed.receiver.spec import ReceiverSettings
from cpmss.fixed.search_spec import SearchSettings
from cpmss.fixed.tester import TALLY
from cpmss.fixed.transmitter import TransmitterSettings
from cpmss.fixed.words import CANDIDATE, RESULT, SAMPLE

from ..project.system import MAX_LENGTH_BITS, System
from . import clock, packet_cores
from .bitstream import COPY_TOGETHER, Handoff, find_bitstream, stored_core, writable_folder
from .control import Control
from .dma import Dma, DmaChannel, registers
from .engine import Engine
from .library import pynq
from .load import Load
from .radio import RadioEngine
from .selftest import self_test
from .transfers import Transfer, modulator_transfers, sample_transfers

TRANSFER_BYTES = SPAN_SAMPLES * SAMPLE.dtype.itemsize
#: The searcher's buffers are small: it takes samples slowly, and pynq flushes a buffer whole.
SEARCH_BYTES = 2**16


class ModemOverlay(pynq.Overlay, Modem):
    """Loads a build, checks and tests it, and streams NumPy arrays through its cores.

    Each core takes one packet at a time, from one thread. Whatever ends a call early, the
    buffers are freed and the next call starts afresh.

    Args:
        bitstream: The `.bit`, or its folder, with the `.hwh` and `.json` beside it. None takes
            the environment's CPMSS_BITSTREAM, or else `cpmss.bit`.
        device: The `pynq.Device`; None takes pynq's active one.
        timeout: The seconds that a core may go without finishing a symbol.
        transfer_bytes: The most that one DMA transfer moves, and so the size of a buffer. One that
            is replayed may be four times as long, and the tester's 16 times.

    Attributes:
        clock_hz: The fabric clock, as measured on loading.
        cores: The names of the cores that the bitstream has.
    """

    def __init__(
        self,
        bitstream: str | os.PathLike[str] | None = None,
        *,
        device: Any = None,
        timeout: float = 5.0,
        transfer_bytes: int = TRANSFER_BYTES,
    ) -> None:
        timeout = check_real("timeout", timeout, 0.001, 86_400)
        self._transfer_bytes = check_int("transfer_bytes", transfer_bytes, 1, 2**MAX_LENGTH_BITS)
        self.core = stored_core(bitstream)
        self._engines: dict[str, Engine] = {}
        system = self._load(find_bitstream(bitstream).absolute(), device)
        self.device_name = "virtual" if getattr(self.device, "simulated", False) else "board"
        self.cores = tuple(system.cores)
        self._engines = {kind: self._engine(kind, system, timeout) for kind in system.chains}
        self.counters = {kind: Counter() for kind in System(self.core).chains}
        self.counters |= {kind: engine.totals for kind, engine in self._engines.items()}
        try:
            self_test(self, self.cores)
        finally:
            self.close()
        for totals in self.counters.values():
            totals.clear()

    def detect_words(
        self,
        blocks: Iterable[tuple[IQ, IQ | None]],
        link: Link,
        user: int = 1,
        *,
        detection: str | None = None,
    ) -> Iterator[Words]:
        link, detection = self._resolve(link), self._rule(detection)
        user = check_int("user", user, 1, link.users)
        rest = checked_blocks(blocks, link, user, detection)
        first = next(rest, None)
        if first is None:
            return
        gain_stream = first[1] is not None and self.core.has_gain_port
        values = link_settings(
            link, user=user, gain_stream=gain_stream, chain=True, detection=detection
        )
        engine = self._ready("detector")
        capacity = engine.reserve(link.waveform, self._transfer_bytes)
        blocks = itertools.chain([first], rest)
        if self.core.sample_bits == 8:
            blocks = ((self._pack(samples), gains) for samples, gains in blocks)
        transfers = sample_transfers(blocks, link.waveform, capacity)
        for output in engine.stream(values, transfers):
            yield output.view(RESULT.dtype)

    def modulate_words(self, blocks: Iterable[Ints], waveform: Waveform) -> Iterator[IQ]:
        link = self._resolve(waveform)
        waveform, values = link.waveform, link_settings(link, chain=True)
        engine = self._ready("modulator")
        # A pilot leaves in one transfer with the symbol that follows it.
        capacity = engine.reserve(
            waveform, self._transfer_bytes, 2 if waveform.pilot_interval else 1
        )
        for output in engine.stream(values, modulator_transfers(blocks, waveform, capacity)):
            yield (
                output.view(f"i{self.core.sample_bits // 8}")
                .astype(np.int16, copy=False)
                .reshape(-1, 2)
            )

    def replay_capacity(self, link: Link) -> int:
        self._require("noise", "--noise host")
        waveform = self._resolve(link).waveform
        allowed = self._transfer_bytes * REPLAY_SAMPLES // SPAN_SAMPLES
        most = min(allowed, REPLAY_SAMPLES * self.core.sample_bits // 4)
        return self._ready("detector").reserve(waveform, most)

    def replay_words(self, replay: Replay, plays: int) -> Iterator[Words]:
        self._check_replay(replay)
        link, samples = replay.link, replay.samples
        gain_stream = replay.gains is not None and self.core.has_gain_port
        values = link_settings(
            link, user=replay.user, gain_stream=gain_stream, detection=replay.detection
        )
        packet = (self._pack(samples) if self.core.sample_bits == 8 else samples, replay.gains)
        (transfer,) = sample_transfers([packet], link.waveform, len(samples))
        engine = self._engines["detector"]
        for output in engine.replay(values, noise_writes(replay.noise), transfer, plays):
            yield output.view(RESULT.dtype)

    def broadcast_capacity(self, link: Link) -> int:
        self._require("tester", "--noise host")
        most = self._transfer_bytes * BROADCAST_BYTES // TRANSFER_BYTES
        return self._ready("tester").reserve(
            self._resolve(link).waveform, min(most, BROADCAST_BYTES)
        )

    def broadcast_words(self, broadcast: Broadcast, transfers: int) -> Iterator[Words]:
        self._check_broadcast(broadcast)
        values = tester_settings(broadcast.link, broadcast.user, broadcast.detection)
        engine, inputs = self._engines["tester"], (broadcast.samples, broadcast.references)
        samples, symbols = (len(words) * broadcast.repeats for words in inputs)
        transfer = Transfer(inputs, symbols, samples * self.core.copies, True, broadcast.repeats)
        engine.preload({"load": 1}, broadcast.settings.words())
        for output in engine.replay(values, [], transfer, transfers):
            yield output.view(TALLY.dtype)

    def search_words(
        self, blocks: Iterable[IQ], settings: SearchSettings | None = None
    ) -> Iterator[Words]:
        spec = self.searcher_spec()
        self._require("searcher", "the floating-point search")
        engine = self._ready("searcher")
        capacity = engine.reserve(spec.waveform, min(self._transfer_bytes, SEARCH_BYTES))
        values = asdict(settings or spec.settings()) | {"transfer_symbols": 0}
        checked = ((check_iq(block, instead="receive"), None) for block in blocks)
        for output in engine.stream(values, sample_transfers(checked, spec.waveform, capacity)):
            yield output.view(CANDIDATE.dtype)

    def receive_words(self, blocks: Iterable[IQ], settings: ReceiverSettings) -> Iterator[Words]:
        spec, engine = self.receiver_spec(), self._packet_engine("receiver")
        return packet_cores.receive(engine, spec, blocks, settings, self._transfer_bytes)

    def listen_words(self, settings: ReceiverSettings) -> Iterator[Words]:
        spec, engine = self.receiver_spec(), self._packet_engine("receiver")
        return packet_cores.listen(engine, spec, settings)

    def transmit_words(
        self, packets: Iterable[Words], settings: TransmitterSettings
    ) -> Iterator[IQ]:
        spec, engine = self.transmitter_spec(), self._packet_engine("transmitter")
        return packet_cores.transmit(engine, spec, packets, settings, self._transfer_bytes)

    def send_words(self, packets: Iterable[Words], settings: TransmitterSettings) -> None:
        spec, engine = self.transmitter_spec(), self._packet_engine("transmitter")
        packet_cores.send(engine, spec, packets, settings)

    @property
    def idle_seconds(self) -> float:
        """The time that the processor has spent waiting for the fabric, or simulating it."""
        waited = sum(engine.waited for engine in self._engines.values())
        return waited + getattr(self.device, "write_seconds", 0.0)

    def close(self) -> None:
        """Stop the cores and free the buffers. A later call allocates them again."""
        for engine in self._engines.values():
            engine.close()

    def __enter__(self) -> ModemOverlay:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def download(self, dtbo: str | None = None) -> None:
        """Program the fabric on a slow clock, check it, and only then bring it up to speed."""
        self.close()
        clock.slow_down()
        clocks: dict[int, Any] = self.clock_dict
        self.clock_dict: dict[int, Any] = {at: clocks[at] for at in clocks if at}  # clock 0 is ours
        try:
            with writable_folder():
                pynq.Overlay.download(self, dtbo)
        finally:
            self.clock_dict = clocks
        self._loaded = Load(self.device)
        for engine in self._engines.values():
            engine.load = self._loaded
        self.revisions = {kind: control.check_build() for kind, control in self._controls.items()}
        measure = self._controls["detector"].measure_clock
        self.clock_hz = clock.speed_up(self._handoff.timed_mhz, measure)

    def _parse(self, path: str, device: Any) -> None:
        """Read the `.hwh` itself: pynq's cache may hold another build's, or name a lost file.

        The cache is cleared only if it was used, since it also says how to stop another design.
        """
        with suppress(RuntimeError):
            pynq.Overlay.__init__(self, path, download=False, device=device)
            if not hasattr(self.parser, "_from_cache"):
                return
        pynq.pl_server.global_state.clear_global_state()
        pynq.Overlay.__init__(self, path, download=False, device=device)

    def _load(self, path: Path, device: Any) -> System:
        try:
            self._handoff = Handoff(path)
            self._parse(str(path), device)
            system = System(self.core).having(self.ip_dict)
            # Touching an address at which nothing answers would hang the processor.
            missing = [window.cell for window in system.windows if window.cell not in self.ip_dict]
            if missing:
                raise DeviceError(f"wrong bitstream: its .hwh has no {missing[0]}; {COPY_TOGETHER}")
            self._controls = {
                kind: Control(each, registers(self, kind)) for kind, each in system.cores.items()
            }
            self.download()
            return system
        except (CpmssError, ImportError):
            raise
        except Exception as error:  # pynq lets through whatever its parsers and the kernel raise
            no_access = isinstance(error, PermissionError) or any(
                sign in str(error) for sign in ("No Devices Found", "Root permissions")
            )
            fix = "run as root in a login shell (sudo -i)" if no_access else COPY_TOGETHER
            raise DeviceError(f"pynq could not load {path} ({error}); {fix}") from error

    def _engine(self, kind: str, system: System, timeout: float) -> Engine:
        own = [wire for wire in system.channels if wire.core == kind]
        wires = sorted(own, key=lambda wire: wire.stream.inward)
        dmas = {
            name: Dma(self, name, [w.direction for w in wires if w.dma == name], timeout)
            for name in dict.fromkeys(wire.dma for wire in wires)
        }
        channels = [
            DmaChannel(
                dmas[w.dma],
                w.direction,
                w.stream,
                self._handoff.reach(w),
            )
            for w in wires
        ]
        chain = [self._controls[each] for each in system.chains[kind]]
        make = RadioEngine if system.cores[kind].pins else Engine
        return make(chain, channels, self._loaded, timeout)

    @contextmanager
    def _tracing(self) -> Iterator[list[Step]]:
        steps: list[Step] = []
        for control in self._controls.values():
            control.trace = steps
        try:
            yield steps
        finally:
            for control in self._controls.values():
                control.trace = None

    def _pack(self, samples: IQ) -> IQ:
        """Samples as 8 + 8 bits. The core cannot count those that saturate here, so this does."""
        if self.core.format.input_bits == 8:
            self.counters["detector"]["clipped"] += count_clipped(self.core.format, samples)
        return samples.clip(-128, 127).astype(np.int8)

    def _require(self, kind: str, instead: str) -> None:
        """Refuse a call that needs an optional core which this bitstream lacks."""
        if kind not in self.cores:
            raise DeviceError(
                f"this bitstream has no {kind} core; generate and build it again with this cpmss, "
                f"or use {instead}"
            )

    def _packet_engine(self, kind: str) -> RadioEngine:
        self._require(kind, "the host")
        return cast(RadioEngine, self._ready(kind))

    def _ready(self, kind: str) -> Engine:
        self._loaded.check()
        # JTAG, or a program without pynq, may have loaded another bitstream unknown to pynq.
        self._engines[kind].control.check_build()
        return self._engines[kind]
