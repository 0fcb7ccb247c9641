"""No reset reaches a radio's clock domain, so each crossing must recover from any state."""

from itertools import pairwise

import pytest
from amaranth import ClockDomain, Fragment, Module, Value
from amaranth.hdl import MemoryInstance
from amaranth.sim import Simulator

from cpmss_rtl.cores.front_end.radio_port import RadioPort
from cpmss_rtl.cores.lib.crossing import CrossingFifo
from cpmss_rtl.cores.transmitter.dac_port import DacPort

DEPTH = 32
#: The period of the radio's clock, where the core's is 10. At 10 neither side gains on the other.
PERIODS = (4, 10, 26)
TRIALS = pytest.mark.parametrize("trials", [4, pytest.param(60, marks=pytest.mark.verify)])


def state(fragment):
    """Every register, and every word of memory."""
    if isinstance(fragment, MemoryInstance):
        yield from (Value.cast(word) for word in fragment._data)
        yield from (port._data for port in fragment._read_ports)
    for domain, statements in fragment.statements.items():
        if domain != "comb":
            yield from statements._lhs_signals()
    for child, *_ in fragment.subfragments:
        yield from state(child)


def scramble(sim, signals, rng):
    for signal in signals:
        sim.set(signal, int(rng.integers(2 ** len(signal))))


def simulate(block, period, bench, *others, pin=None):
    """Runs `bench(sim, state)` beside the others. The radio's clock is the domain "outer"."""
    m = Module()
    m.domains += [ClockDomain("sync"), outer := ClockDomain("outer")]
    m.submodules.block = block
    if pin is not None:
        m.d.comb += pin.eq(outer.clk)
    fragment = Fragment.get(m, None)
    signals, simulator = list(state(fragment)), Simulator(fragment)
    simulator.add_clock(10e-9)
    simulator.add_clock(period * 1e-9, phase=1.3e-9, domain="outer")

    async def main(sim):
        await bench(sim, signals)

    simulator.add_testbench(main)
    for other in others:
        simulator.add_testbench(other, background=True)
    simulator.run()


def counts_up(values):
    return all(after == before + 1 for before, after in pairwise(values))


def check_queue(period, upsets):
    """Counts through the queue at full speed. `upsets(sim, state)` yields after each one."""
    fifo, taken, slower = CrossingFifo(16, DEPTH, "outer", "sync"), [], max(period, 10) * 1e-9
    sent = 0

    async def writer(sim):
        nonlocal sent
        async for *_, moves in sim.tick("outer").sample(fifo.sink.valid & fifo.sink.ready):
            sent += moves
            sim.set(fifo.sink.p, sent)

    async def reader(sim):
        sim.set(fifo.source.ready, 1)
        async for *_, valid, word in sim.tick().sample(fifo.source.valid, fifo.source.p):
            taken.extend([word] * valid)

    async def bench(sim, signals):
        sim.set(fifo.sink.valid, 1)
        for name in upsets(sim, signals):
            await sim.delay(2 * DEPTH * slower)
            taken.clear()
            await sim.delay(12 * slower)
            # Words of the lap before would count up too, but would not end on the last one sent.
            sim.set(fifo.sink.valid, 0)
            await sim.delay((DEPTH + 8) * slower)
            assert len(taken) >= 12 and counts_up(taken) and taken[-1] == sent - 1, name
            sim.set(fifo.sink.valid, 1)
            await sim.delay(10 * slower)

    simulate(fifo, period, bench, writer, reader)


@pytest.mark.parametrize("period", PERIODS)
@TRIALS
def test_the_queue_recovers_from_random_states(period, trials, rng):
    check_queue(period, lambda sim, signals: (scramble(sim, signals, rng) for _ in range(trials)))


@pytest.mark.parametrize("period", [pytest.param(4, marks=pytest.mark.verify), 10])
def test_the_queue_recovers_from_each_flipped_bit(period):
    def flips(sim, signals):
        for signal in signals:
            for bit in range(len(signal) if len(signal) < 16 else 0):
                sim.set(signal, sim.get(signal) ^ 1 << bit)
                yield f"{signal.name}[{bit}]"

    check_queue(period, flips)


@pytest.mark.parametrize("period", PERIODS)
@TRIALS
def test_the_radios_port_recovers_from_random_states(period, trials, rng):
    port, slots, pace = RadioPort(DEPTH, fill_bits=1), [], -(-80 // period)

    async def radio(sim):
        for number in range(2**15):
            sim.set(port.i, number)
            for clock in range(pace):
                sim.set(port.valid, clock == 0)
                await sim.tick("outer")

    async def front_end(sim):
        sim.set(port.source.ready, 1)
        async for *_, valid, slot, lost in sim.tick().sample(
            port.source.valid, port.source.p, port.lost
        ):
            slots.extend([-1 if slot.blank else slot.sample.i] * valid + [-1] * bool(lost))

    async def bench(sim, signals):
        sim.set(port.enable, 1)
        for _ in range(trials):
            scramble(sim, signals, rng)
            await sim.tick().repeat(12 * DEPTH)
            slots.clear()
            await sim.tick().repeat(80)
            assert len(slots) >= 7 and counts_up(slots)
            assert 0 <= sim.get(port.i) - slots[-1] <= 3

    simulate(port, period, bench, radio, front_end, pin=port.clk)


@pytest.mark.parametrize("period", PERIODS)
@TRIALS
def test_the_dacs_port_recovers_from_random_states(period, trials, rng):
    port, air, underruns, pace = DacPort(), [], [], -(-20 // period)

    async def dac(sim):
        while True:
            for clock in range(pace):
                sim.set(port.dac_strobe, clock == 0)
                await sim.tick("outer")
            air.extend([sim.get(port.dac_i)] * sim.get(port.amplifier))

    async def counter(sim):
        async for *_, underrun in sim.tick().sample(port.underrun):
            underruns.append(underrun)

    async def bench(sim, signals):
        for trial in range(trials):
            sim.set(port.enable, trial % 2)
            scramble(sim, signals, rng)
            # Each stale word may pass for a packet's first, and wait out its head start.
            await sim.tick("outer").repeat((DEPTH + 8) * (1 + trial % 2 * 9 * pace))
            sim.set(port.enable, 1)
            await sim.tick().repeat(10)
            assert not sim.get(port.busy) and not sim.get(port.amplifier)
            air.clear(), underruns.clear()
            packet = rng.integers(1, 2**15, 12).tolist()
            for at, i in enumerate(packet):
                sim.set(port.sink.p, {"sample": {"i": i}, "first": at == 0, "last": at == 11})
                sim.set(port.sink.valid, 1)
                assert sim.get(port.sink.ready)
                await sim.tick()
            sim.set(port.sink.valid, 0)
            await sim.tick("outer").repeat(30 * pace)
            assert air == packet and not any(underruns)

    simulate(port, period, bench, dac, counter, pin=port.dac_clk)
