"""Timing a modem by the wall clock and by its own counters. Every timed result is checked."""

from __future__ import annotations

import logging
import math
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from cpmss import Channel, Detection, Link, Modem, Waveform, detect
from cpmss.arrays import IQ, Ints, Words
from cpmss.device.error_rate.experiment import NOISES
from cpmss.device.modem import SPAN_SAMPLES, is_modelled, model_of
from cpmss.errors import InputError, check_int, check_real
from cpmss.fixed.quantiser import Quantised, quantise
from cpmss.waveform.symbols import is_pilot
from cpmss.waveform.transmitter import Transmitter

from ..project.boards import Board, target_board
from .loops import Loop, time_loop, why_no_replay
from .packet_speed import time_receiver, time_transmitter
from .rates import EBN0_DB, SATURATED, Rates
from .search_speed import time_search
from .tester_speed import time_tester

log = logging.getLogger(__name__)

MAX_SIZES = 32
#: The measurements besides the sizes: complex samples, the modulator, and two loops.
OTHER_MEASUREMENTS = 4
#: The transfers of a timed packet: enough that filling and draining the driver's pipeline is
#: a small part.
TRANSFERS = 8

T = TypeVar("T")
#: The time of each call, and what the calls added to a core's counters.
Timed = tuple[list[float], Counter[str]]


@dataclass(frozen=True)
class Clocks:
    """What the core's counters say.

    Attributes:
        samples_per_clock: From the first beat of each transfer to its last result.
        shares: How all clocks divide among "core" (taking samples), "input" and "output" (stalled
            on that side), "pipeline" (draining after each transfer) and, if the clock's rate is
            known, "host" (idle between transfers).
        bottleneck: "core" if that is saturated, or else the largest of the other shares.
        latency_clocks: From the last beat of a transfer to its last result.
    """

    samples_per_clock: float
    shares: dict[str, float]
    bottleneck: str
    latency_clocks: float


@dataclass(frozen=True)
class Point:
    """One transfer size. The round trip is a whole call that makes one such transfer."""

    symbols: int
    bytes: int
    wall: Rates
    round_trip_seconds: float
    clocks: Clocks | None


def plan(
    waveform: Waveform,
    sizes: Sequence[int] | None,
    seconds: float,
    seed: int,
    board: str | None,
    clock_mhz: float | None,
) -> tuple[list[int], Board | None]:
    """Check `bench`'s arguments, and give its sizes and the board to project to."""
    check_real("seconds", seconds, 0, 600)
    check_int("seed", seed, 0, 2**63 - 1)
    most = max(1, SPAN_SAMPLES // waveform.symbol_samples)
    sizes = sizes or [most, *(4**n for n in range(10) if 2 * 4**n <= most)]
    if len(sizes) > MAX_SIZES:
        raise InputError(f"give at most {MAX_SIZES} sizes, not {len(sizes)}")
    checked = sorted({check_int("each size", size, 1, most) for size in sizes})
    return checked, target_board(board, clock_mhz)


def bench(
    modem: Modem,
    link: Link | Waveform | None = None,
    *,
    sizes: Sequence[int] | None = None,
    seconds: float = 0.5,
    seed: int = 0,
    board: str | None = None,
    clock_mhz: float | None = None,
    progress: Callable[[int], object] = lambda count: None,
) -> dict[str, Any]:
    """Measure a modem's throughput and latency, as `cpmss bench --json` gives them.

    Args:
        sizes: The symbols in a transfer; by default 1, 4, 16 and so on, up to 2 MiB.
        seconds: The least time for each measurement.
        board: With `clock_mhz` or its own, a board to project the virtual board's counts to.
    """
    link, device = Link.of(link or modem.core.link), modem.device_name
    sizes, target = plan(link.waveform, sizes, seconds, seed, board, clock_mhz)
    if target and device != "virtual":
        log.warning("--board projects the virtual board's clock counts, so is not used here")
    timer = Bench(modem, link, sizes[-1], seconds, seed)
    # Simulated time stands still while the host works, so only a board's clock can show that.
    clock_hz = getattr(modem, "clock_hz", None) if device == "board" else None
    points = []
    for size in sizes:
        points.append(timer.point(size, clock_hz))
        progress(1)
    from_complex, baseline = timer.from_complex(), timer.baseline()
    progress(1)
    modulator = timer.modulator(sizes[-1], clock_hz)
    progress(1)
    loops, obstacle = dict[str, Loop](), why_no_replay(modem, link)
    if obstacle:
        log.warning("The loop with noise in the fabric is left out: %s", obstacle)
    for noise in ("host",) if obstacle else NOISES:
        loops[noise] = time_loop(modem, link, noise, sizes[-1], seconds, seed, clock_hz)
        progress(1)
    search, tester, onto = None, None, target if device == "virtual" else None
    if modem.core.searcher:
        search = time_search(modem, seconds, seed, onto)
    if modem.core.copies:
        tester = time_tester(modem, link, sizes[-1], seconds, seed, onto)
    sending = modem.core.transmitter and time_transmitter(modem, seconds, seed, onto)
    receiving = modem.core.receiver and time_receiver(modem, seconds, seed, onto)
    optional = filter(None, [search, tester, sending, receiving])
    checks: list[Any] = [timer, *loops.values(), *optional]

    clocks, projected = points[-1].clocks, None
    if clocks and modulator.clocks and target and device == "virtual":
        projected, transmitter = (
            project(link.waveform, each, target, modem.core.sample_bits)
            for each in (clocks, modulator.clocks)
        )
        projected["modulator"] = transmitter
        projected["loops"] = {noise: project_loop(loops[noise], projected) for noise in loops}
    return {
        "device": device,
        "hardware": device == "board",
        "link": link.to_dict(),
        "lanes": modem.core.lanes,
        "correlator": modem.core.correlator,
        "seed": seed,
        "clock_hz": clock_hz,
        **asdict(points[-1].wall),
        "samples_per_clock": clocks and clocks.samples_per_clock,
        "bottleneck": clocks and clocks.bottleneck,
        "points": [asdict(point) for point in points],
        "from_complex": asdict(from_complex),
        "numpy": asdict(baseline),
        "modulator": asdict(modulator),
        "loops": {noise: asdict(loops[noise]) if noise in loops else None for noise in NOISES},
        "searcher": search and asdict(search),
        "tester": tester and asdict(tester),
        "transmitter": sending and asdict(sending),
        "receiver": receiving and asdict(receiving),
        "checked": sum(each.checked for each in checks),
        "mismatches": sum(each.mismatches for each in checks),
        "projection": projected,
    }


class Bench:
    """Measures the cores on a seeded signal, as the last user, who has the most to cancel.

    Attributes:
        checked: How many results of timed calls have been compared with what they should be.
        mismatches: How many of them were wrong.
    """

    def __init__(self, modem: Modem, link: Link, largest: int, seconds: float, seed: int) -> None:
        self.checked = self.mismatches = 0
        self._modem, self._link, self._seconds = modem, link, seconds
        self._model = model_of(modem)
        self._make_signal(largest, np.random.default_rng(seed))

    def _make_signal(self, largest: int, rng: np.random.Generator) -> None:
        """Piece by piece, since a board has little memory for complex doubles."""
        link, waveform = self._link, self._link.waveform
        known = (
            link.needs_gain(link.users, self._modem.core.detection) and not waveform.pilot_interval
        )
        transmitter, pieces = Transmitter(link), list[Quantised]()
        for _ in range(TRANSFERS):
            sent = rng.integers(2**waveform.symbol_bits, size=(link.users, largest))
            received, gains = Channel().apply(waveform, transmitter.send(sent), EBN0_DB, rng)
            if not pieces:
                self._received, self._sent = received, sent[-1]
                self._gains = gains if known else None
            pieces.append(
                quantise(waveform, self._modem.core.format, received, gains if known else None)
            )
        blocks = [(piece.samples, piece.gains) for piece in pieces]
        self._expected = np.concatenate(list(self._model.detect_words(blocks, link, link.users)))
        self._samples = np.concatenate([samples for samples, _ in blocks])
        self._gain_words = np.concatenate([g for _, g in blocks]) if known else None

    def point(self, size: int, clock_hz: float | None) -> Point:
        """Stream int16 samples in transfers of `size` symbols."""
        return self._point(self._stream, size, clock_hz)

    def modulator(self, size: int, clock_hz: float | None) -> Point:
        """Modulate into int16 samples, in transfers of whole pilot blocks near `size` symbols."""
        block = self._link.waveform.block_symbols
        return self._point(
            self._modulate, max(2 * (block > 1), size // block * block or size), clock_hz
        )

    def _point(self, stream: Callable[..., Timed], size: int, clock_hz: float | None) -> Point:
        waveform = self._link.waveform
        samples = size * waveform.symbol_samples
        times, counts = stream(size, TRANSFERS, self._seconds)
        trips, single = stream(size, 1, self._seconds / 4)
        clocks = None
        if counts["cycles"]:
            lanes = self._modem.core.lanes
            shares = clock_shares(counts, lanes, clock_hz and clock_hz * sum(times))
            after_input = single["cycles"] - single["input_stalls"] - single["samples"] / lanes
            rate = counts["samples"] / counts["cycles"]
            clocks = Clocks(rate, shares, bottleneck(shares), after_input / len(trips))
        wall = Rates.of(waveform, TRANSFERS * samples / statistics.mean(times))
        return Point(
            size,
            samples * self._modem.core.sample_bits // 4,
            wall,
            statistics.median(trips),
            clocks,
        )

    def from_complex(self) -> Rates:
        """`Modem.detect`, which first scales and rounds the samples on the processor."""
        expected = self._detect_on(self._model).symbols
        times = self._repeat(
            lambda: self._detect_on(self._modem),
            lambda found: self._compare(found.symbols, expected),
            self._seconds,
        )
        return Rates.of(self._link.waveform, self._received.size / statistics.mean(times))

    def baseline(self) -> Rates:
        """The floating-point NumPy detector on the same complex samples."""
        # Users who collide make errors in any receiver, so allow the bit-true one's, and four
        # standard deviations of their count.
        errors = np.count_nonzero(self._detect_on(self._model).symbols != self._sent)
        allowed = int(errors + 4 * math.sqrt(errors))

        def check(found: Detection) -> None:
            self._compare(found.symbols, self._sent, allowed)

        link = self._link
        times = self._repeat(
            lambda: detect(
                link, self._received, self._gains, link.users, detection=self._modem.core.detection
            ),
            check,
            self._seconds,
        )
        return Rates.of(link.waveform, self._received.size / statistics.mean(times))

    def _detect_on(self, modem: Modem) -> Detection:
        return modem.detect(self._received, self._gains, self._link.users, self._link)

    def _stream(self, size: int, count: int, seconds: float) -> Timed:
        link, gains = self._link, self._gain_words
        length = size * link.waveform.symbol_samples
        blocks = [
            (
                self._samples[n * length : (n + 1) * length],
                None if gains is None else gains[n * size : (n + 1) * size],
            )
            for n in range(count)
        ]

        def call() -> list[Words]:
            return list(self._modem.detect_words(blocks, link, link.users))

        def check(found: list[Words]) -> None:
            self._compare(np.concatenate(found), self._expected[: count * size])

        list(self._modem.detect_words(blocks[:1], link, link.users))  # allocates the buffers
        before = self._modem.counters["detector"].copy()
        times = self._repeat(call, check, seconds)
        return times, self._modem.counters["detector"] - before

    def _modulate(self, size: int, count: int, seconds: float) -> Timed:
        waveform = self._link.waveform
        data = count * size - np.count_nonzero(is_pilot(waveform, np.arange(count * size)))
        blocks = np.array_split(np.resize(self._sent, data), count)
        expected = list(self._model.modulate_words(blocks, waveform))

        def check(found: list[IQ]) -> None:
            for got, wanted in zip(found, expected, strict=True):
                wrong = (got != wanted).reshape(-1, 2 * waveform.symbol_samples).any(axis=1)
                self._compare(wrong, np.zeros_like(wrong))

        list(self._modem.modulate_words(blocks[:1], waveform))  # allocates the buffers
        before = self._modem.counters["modulator"].copy()
        times = self._repeat(
            lambda: list(self._modem.modulate_words(blocks, waveform)), check, seconds
        )
        return times, self._modem.counters["modulator"] - before

    def _repeat(
        self, call: Callable[[], T], check: Callable[[T], None], seconds: float
    ) -> list[float]:
        """The time of each call. Checking is not timed."""
        times: list[float] = []
        total = 0.0
        while not times or total < seconds:
            start = time.perf_counter()
            found = call()
            times.append(time.perf_counter() - start)
            total += times[-1]
            check(found)
        return times

    def _compare(self, found: Ints | Words, expected: Ints | Words, allowed: int = 0) -> None:
        if not is_modelled(self._modem, "detector", "modulator"):
            return
        self.checked += len(expected)
        self.mismatches += max(0, int(np.count_nonzero(found != expected)) - allowed)


def clock_shares(counts: Counter[str], lanes: int, elapsed: float | None) -> dict[str, float]:
    """See `Clocks.shares`. `elapsed` is the wall time of the calls, in clocks."""
    spent = {"core": counts["samples"] / lanes, "input": float(counts["input_stalls"])}
    rest = max(0.0, counts["cycles"] - sum(spent.values()))
    # An output stall costs nothing while the core can still take samples.
    spent["output"] = min(rest, counts["output_stalls"])
    spent["pipeline"] = rest - spent["output"]
    if elapsed is not None:
        spent["host"] = max(0.0, elapsed - counts["cycles"])
    return {name: clocks / sum(spent.values()) for name, clocks in spent.items()}


def bottleneck(shares: dict[str, float]) -> str:
    losses = [name for name in shares if name != "core"]
    return "core" if shares["core"] >= SATURATED else max(losses, key=shares.__getitem__)


def project(waveform: Waveform, clocks: Clocks, board: Board, sample_bits: int) -> dict[str, Any]:
    """An upper bound on a board: the counted rate, capped by its memory port, at its clock."""
    port = board.lanes(sample_bits)
    rate = min(clocks.samples_per_clock, port) * board.clock_mhz * 1e6
    return {
        "board": board.name,
        "clock_mhz": board.clock_mhz,
        "memory_bits": board.memory_bits,
        "limit": "memory port" if port < clocks.samples_per_clock else "core",
        **asdict(Rates.of(waveform, rate)),
    }


def project_loop(loop: Loop, detector: dict[str, Any]) -> dict[str, Any]:
    """The detector's bound, or what this computer's processor keeps up with if that is less."""
    processor = asdict(loop.processor)
    if loop.processor.samples_per_second < detector["samples_per_second"]:
        return {"limit": "processor", **processor}
    return {key: detector[key] for key in ("limit", *processor)}
