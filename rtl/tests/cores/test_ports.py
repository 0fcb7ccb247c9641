import inspect
import re

from amaranth import Fragment

from cpmss import Core, Link, Waveform
from cpmss_rtl.cores.bus.axil import AxiLiteSlave
from cpmss_rtl.cores.detector.core import Detector
from cpmss_rtl.cores.lib.block import Block
from cpmss_rtl.cores.modulator.core import Modulator


def test_each_block_documents_its_ports_and_no_others(monkeypatch):
    blocks, construct = [], Block.__init__

    def record(self, **members):
        construct(self, **members)
        blocks.append(self)

    monkeypatch.setattr(Block, "__init__", record)
    link = Link(Waveform(3, 1, 1), users=2)
    tops = [
        Detector(Core(link, lanes=1, correlator=name, detection="ml"))
        for name in ("bank", "hadamard")
    ]
    for top in (*tops, Modulator(Core(link)), AxiLiteSlave()):
        Fragment.get(top, None)
    assert len({type(block) for block in blocks}) > 15
    for block in blocks:
        listed = re.findall(r"(?m)^(\w+(?:, \w+)*): ", inspect.getdoc(block))
        assert set(", ".join(listed).split(", ")) == set(block.signature.members), type(block)
