"""The modulator without registers, which the cocotb bench cannot configure."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from cpmss import Core, Waveform
from cpmss.fixed.modulator import BitTrueModulator
from cpmss.fixed.words import SAMPLE
from cpmss.waveform.symbols import split
from cpmss_rtl.cores.top import Top


@pytest.mark.parametrize("waveform", [Waveform(), Waveform(4, 2, 2, pilot_interval=2)])
def test_it_sends_its_own_waveform(waveform):
    core = Core(waveform, lanes=1)
    top, rng = Top(core, "modulator", registers=False), np.random.default_rng(0)
    pin = {port.name: port for port in top.ports}
    symbols = rng.integers(2**waveform.symbol_bits, size=5)
    index, label = split(waveform, symbols)
    waiting, received, lasts = (index | label << 16).tolist(), [], []

    async def bench(sim):
        sim.set(pin["aresetn"], 1)
        for _ in range(20 * core.symbol_beats):
            sim.set(pin["s_axis_tvalid"], bool(waiting))
            sim.set(pin["s_axis_tdata"], waiting[0] if waiting else 0)
            sim.set(pin["s_axis_tlast"], len(waiting) == 1)
            sim.set(pin["m_axis_tready"], bool(rng.random() < 0.7))
            if waiting and sim.get(pin["s_axis_tready"]):
                waiting.pop(0)
            if sim.get(pin["m_axis_tvalid"] & pin["m_axis_tready"]):
                received.append(sim.get(pin["m_axis_tdata"]))
                lasts.append(sim.get(pin["m_axis_tlast"]))
            sim.set(pin["aclk"], 1)
            sim.set(pin["aclk"], 0)

    simulator = Simulator(top)
    simulator.add_testbench(bench)
    simulator.run()
    expected = BitTrueModulator(waveform, core.format).send(symbols)
    assert received == expected.view(f"<u{SAMPLE.width // 8}").ravel().tolist()
    assert np.flatnonzero(lasts).tolist() == [len(expected) - 1]
