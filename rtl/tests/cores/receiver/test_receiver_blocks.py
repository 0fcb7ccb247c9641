"""Each engine of the receiver against its own stage of the model. A proof covers the intake."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from cpmss.fixed.receiver.decoder import symbol_costs, viterbi
from cpmss.fixed.receiver.despreader import BitTrueDespreader, pick, pooled
from cpmss.fixed.receiver.limiter import BitTrueLimiter
from cpmss.fixed.receiver.notch import BitTrueNotch
from cpmss.fixed.receiver.spec import PULSE_LEAD, STRONG_LEVEL, Metric, ReceiverSpec, Rule
from cpmss.packet.format.generators import BODY_CODES, HEADER_CODE
from cpmss_rtl.cores.receiver.despreader import Despreader
from cpmss_rtl.cores.receiver.limiter import Limiter
from cpmss_rtl.cores.receiver.loader import Loader
from cpmss_rtl.cores.receiver.notch import Notch
from cpmss_rtl.cores.receiver.picker import Picker
from cpmss_rtl.cores.receiver.program.machine import code_words
from cpmss_rtl.cores.receiver.viterbi import Viterbi

SPEC = ReceiverSpec(5)


class Driver:
    """Sets a block's ports by name, and counts no clocks."""

    def __init__(self, sim, block):
        self.sim, self.block = sim, block

    def __getattr__(self, port):
        return self.sim.get(getattr(self.block, port))

    def set(self, **ports):
        for port, value in ports.items():
            given = {"i": int(value[0]), "q": int(value[1])} if np.ndim(value) else int(value)
            self.sim.set(getattr(self.block, port), given)

    async def tick(self, clocks=1):
        await self.sim.tick().repeat(clocks)

    async def strobe(self, name, **ports):
        self.set(**ports, **{name: 1})
        await self.tick()
        self.set(**{name: 0})

    async def until(self, port, value=1):
        for _ in range(2000):
            if getattr(self, port) == value:
                return
            await self.tick()
        raise AssertionError(f"{port} never became {value}")


def drive(block):
    def run(test):
        async def bench(sim):
            await test(Driver(sim, block))

        simulator = Simulator(block)
        simulator.add_clock(1e-8)
        simulator.add_testbench(bench)
        simulator.run()

    return run


def test_the_notch_on_tones_noise_and_rails(rng):
    """The last tone ends in a jump across full scale, which saturates the output."""
    turns = np.cumsum(np.repeat([0.03, 0.47, -0.11, 0], 110))
    tones = np.exp(2j * np.pi * turns).view(float).reshape(-1, 2)
    parts = [3000 * tones + rng.normal(0, 100, tones.shape), np.repeat([[-1, 1], [1, -1]], 9, 0)]
    parts[1:] = [2**15 * parts[1], rng.normal(0, 9000, (80, 2))]
    samples = np.concatenate(parts).clip(-(2**15), 2**15 - 1).astype(int)
    block = Notch()

    @drive(block)
    async def _(io):
        for sample, expected in zip(samples, BitTrueNotch().push(samples), strict=True):
            await io.strobe("valid", x=sample)
            await io.tick(block.latency - 1)
            assert [io.out_valid, io.out.i, io.out.q] == [1, *expected.tolist()]


def test_the_limiter_at_every_level(rng):
    levels = np.repeat([0, 1, 2**15, 40, 40, 40, 40, 0, 0, 0, 0, 3000], 17)[:, None]
    samples = (levels * rng.normal(size=(levels.size, 2))).clip(-(2**15), 2**15 - 1).astype(int)
    samples[-10:] = -(2**15)
    block = Limiter()

    @drive(block)
    async def _(io):
        for sample, expected in zip(samples, BitTrueLimiter().push(samples), strict=True):
            await io.strobe("valid", x=sample)
            await io.until("out_valid")
            assert [io.out.i, io.out.q] == expected.tolist()


@pytest.mark.parametrize("sf", [5, 6])
def test_the_despreader_is_the_product_with_the_codewords(rng, sf):
    spec = ReceiverSpec(sf)
    samples, model = rng.integers(-7, 8, (spec.period + 20, 2)), BitTrueDespreader(spec)
    model.push(samples)

    @drive(Despreader(spec))
    async def _(io):
        for sample in samples:
            await io.strobe("write", sample=sample)
        for time, first, count in ((13, 0, 2 ** (sf - 2)), (38, 5, 1), (23, 0, 8), (20, 6, 1)):
            phase, frequency = rng.integers(2**32, size=2).tolist()
            io.set(phase=phase, frequency=frequency, last=count - 1, codeword=first)
            await io.strobe("start", time=time - 4 * PULSE_LEAD)
            expected = model.correlate(time, phase, frequency, slice(first, first + count))
            for number, correlation in enumerate(expected.tolist(), 1):
                await io.until("valid")
                assert [io.out.i, io.out.q, io.final] == [*correlation, number == count]
                await io.tick()


@pytest.mark.parametrize("rule", Rule)
def test_the_picker_chooses_and_scales(rng, rule):
    @drive(Picker(SPEC))
    async def _(io):
        for limit, gain in ((3100, 25), (3100, 4095), (200, 300), (2, 4095)):
            row = rng.integers(-limit, limit, (8, 2))
            await io.strobe("start", rule=rule, gain=gain, row=40)
            for number, (i, q) in enumerate(pooled(row[None], np.array([gain]))[0].tolist()):
                io.set(final=number == 7)
                await io.strobe("valid", x=row[number])
                io.set(final=0)
                await io.until("write")
                assert (io.address, io.entry.i, 2 * io.entry.q, io.busy) == (40 + number, i, q, 1)
                await io.tick()
            scores = []
            for number in range(8):
                io.set(asked=number)
                await io.tick()
                scores.append(io.score)
            assert (io.codeword, io.i, io.q, io.magnitude, scores, io.total) == pick(row, rule)
            assert io.top == scores[io.codeword] and not io.busy


def test_the_loader_gives_each_metrics_costs_from_across_two_banks(rng):
    row = np.stack([rng.integers(-15, 16, 8), rng.integers(-7, 8, 8)], axis=1)
    row[:2] = [15, 7], [-15, -7]

    @drive(Loader(SPEC))
    async def _(io):
        for number, entry in enumerate(row):
            await io.strobe("write", address=2044 + number, entry=entry)
        for metric, cancelled in (*((m, 15) for m in Metric), (Metric.REAL, 0), (Metric.REAL, 1)):
            values = row * [1, 2]
            if cancelled < 8:
                values[cancelled, 0] = max(values[cancelled, 0] - STRONG_LEVEL, -15)
            costs = symbol_costs(values[None], metric)[0].tolist()
            await io.strobe(
                "start", row=2044, last=len(costs) - 1, metric=metric, cancelled=cancelled
            )
            await io.until("valid")
            for symbol, cost in enumerate(costs):
                assert (io.valid, io.symbol, io.cost) == (1, symbol, cost)
                assert io.final == (symbol == len(costs) - 1)
                await io.tick()


@pytest.mark.verify
@pytest.mark.parametrize("code", [BODY_CODES[5][1], HEADER_CODE, BODY_CODES[3][1]])
def test_viterbi_finds_the_two_best_paths_through_random_costs(rng, code):
    steps, symbols = code.steps(1), 2 ** max(code.generator).bit_length()
    costs = rng.integers(32, size=(steps, symbols))
    best, turn = viterbi(code, costs, 1)

    @drive(Viterbi(SPEC))
    async def _(io):
        for taps in code_words(code)[:-1]:
            await io.strobe("load_taps", taps=taps, step_bits=code.step_bits)
        for barred in (None, turn):
            for step, row in enumerate(costs):
                state = barred[1] if barred and barred[0] == step + 1 else 512
                tail = 2**code.memory - 1 if step == steps - 1 else 0
                await io.strobe("begin", step=step, barred=state, tail=tail)
                for symbol, cost in enumerate(row):
                    await io.strobe("write", symbol=symbol, cost=cost)
                await io.strobe("start")
                await io.until("busy", 0)
            block = bytes([io.newer >> steps * code.step_bits - 8 & 255])
            assert block == (viterbi(code, costs, 1, turn)[0] if barred else best)
            assert barred or (io.closest_step, io.closest_state) == turn
