"""The queue between two clocks reaches a sound state from any other, whatever its two ends do.

The proof `crossing_fifo` shows that it then stays in them. Induction cannot say how soon, so this
is a bounded check, in which no register has an initial value.
"""

import pytest
from amaranth import DomainRenamer, EnableInserter, Module, Signal
from amaranth.back import rtlil

from cpmss_rtl.cores.lib.crossing import CrossingFifo
from cpmss_rtl.cores.transmitter.dac_port import DEPTH
from cpmss_rtl.formal.crossing import in_order
from cpmss_rtl.tools.yosys import yosys

pytestmark = [pytest.mark.verify, pytest.mark.xdist_group("yosys")]


def recovers(clocks, slower, folder):
    """Within so many `clocks`, if the side that is `slower` has only every other one."""
    m, fifo = Module(), CrossingFifo(1, DEPTH, "writer", "reader")
    odd, sound = Signal(), Signal(name="sound")
    paced = EnableInserter({slower: odd})(fifo) if slower else fifo
    m.submodules.fifo = DomainRenamer({"writer": "sync", "reader": "sync"})(paced)
    m.d.sync += odd.eq(~odd)
    m.d.comb += sound.eq(in_order(fifo, DEPTH))
    ports = [sound, fifo.sink.valid, fifo.source.ready]
    (folder / "top.il").write_text(rtlil.convert(m, ports=ports))
    log = yosys(
        "read_rtlil top.il; prep -flatten; setattr -unset init; dffunmap; "
        f"sat -set rst 0 -seq {clocks + 1} -prove-skip {clocks} -prove sound 1",
        folder,
    )
    assert "SAT proof finished" in log
    return "no model found: SUCCESS" in log


@pytest.mark.parametrize(("slower", "clocks"), [(None, 28), ("writer", 48), ("reader", 48)])
def test_the_queue_recovers_from_every_state(slower, clocks, tmp_path):
    assert recovers(clocks, slower, tmp_path)


def test_the_check_does_start_from_unsound_states(tmp_path):
    assert not recovers(8, None, tmp_path)
