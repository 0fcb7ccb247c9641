"""Driving one block in Amaranth's simulator, with NumPy arrays in and out."""

from operator import attrgetter

import numpy as np
import pytest
from amaranth.lib import data
from amaranth.sim import Simulator


def _to_port(value):
    if isinstance(value, dict):
        return {name: _to_port(part) for name, part in value.items()}
    if np.ndim(value):
        return [_to_port(part) for part in value]
    return {"i": int(value.real), "q": int(value.imag)} if np.iscomplexobj(value) else int(value)


def _from_port(value):
    if not isinstance(value, data.Const):
        return value
    if isinstance(value.shape(), data.ArrayLayout):
        return [_from_port(value[at]) for at in range(value.shape().length)]
    return complex(value.i, value.q)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def noise(rng):
    """Whole complex numbers that fill `bits` signed bits."""
    return lambda bits, *size: (
        rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (*size, 2)) @ [1, 1j]
    )


@pytest.fixture
def run(rng):
    """`run(block, clocks, drive, "port other.port")` gives each port named, clock by clock.

    `drive` maps a port's path to a constant; to a value for each clock, of which the last stays;
    or to a function of the clock and of `get(path)`. `offer` maps a stream to its payloads, which
    it presents with random gaps and holds until taken. I and Q pairs are complex numbers.
    """

    def simulate(block, clocks, drive, watch, offer=None):
        seen = {path: [] for path in watch.split()}
        waiting = {name: list(payloads) for name, payloads in (offer or {}).items()}

        def port(path):
            return attrgetter(path)(block)

        async def bench(sim):
            def get(path):
                return _from_port(sim.get(port(path)))

            for clock in range(clocks):
                for name, payloads in waiting.items():
                    if payloads and not get(f"{name}.valid") and rng.random() < 0.8:
                        sim.set(port(name).payload, _to_port(payloads.pop(0)))
                        sim.set(port(name).valid, 1)
                for path, value in drive.items():
                    if callable(value):
                        value = value(clock, get)
                    elif np.ndim(value):
                        value = value[min(clock, len(value) - 1)]
                    sim.set(port(path), _to_port(value))
                for path, values in seen.items():
                    values.append(get(path))
                taken = [name for name in waiting if get(f"{name}.ready")]
                await sim.tick()
                for name in taken:
                    sim.set(port(name).valid, 0)

        simulator = Simulator(block)
        simulator.add_clock(1e-8)
        simulator.add_testbench(bench)
        simulator.run()
        return [np.array(values) for values in seen.values()]

    return simulate


@pytest.fixture
def beats(rng):
    """Drives `sink` with a symbol a row, with gaps. Also gives the clock at which each ends.

    That is the clock of its last beat, or the one before if it ends inside that beat.
    """

    def drive(symbols, core):
        chips, n = core.beat_chips, core.waveform.chips
        samples = np.pad(symbols.ravel(), (0, -symbols.size % core.lanes)).reshape(-1, core.lanes)
        at = np.cumsum(1 + (rng.random(len(samples)) < 0.2))
        clocks = np.arange(at[-1] + 2)
        beat, stops = np.searchsorted(at, clocks), symbols.shape[1] * np.arange(1, len(symbols) + 1)
        chip = beat * core.lanes // core.waveform.oversampling % n
        ending = np.isin(beat, (stops - 1) // core.lanes)
        return {
            "sink.valid": np.isin(clocks, at),
            "sink.chip": chip,
            "sink.first": chip == 0,
            "sink.last": ending << np.minimum(n - 1 - chip, chips),
            "sink.samples": samples[beat % len(samples)],
        }, at[(stops - 1) // core.lanes] - (stops % core.lanes > 0)

    return drive


@pytest.fixture
def correlations():
    """Drives `sink` with a symbol's correlations a row, starting every `period` clocks from 0."""

    def drive(rows, period, pace=2):
        d = np.zeros((len(rows), period), complex)
        d[:, : pace * rows.shape[1] : pace] = rows
        return {"sink.start": [*(np.arange(d.size) % period == 0), 0], "sink.d": d.ravel()}

    return drive
