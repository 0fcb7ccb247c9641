import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

from cpmss import Channel, Core, Link, ModelModem, SearcherSpec, Waveform, modulate
from cpmss.fixed.quantiser import quantise

CIM = Waveform(index_bits=2, psk_bits=2)
#: Each costs a Verilator build, so they are few.
CORES = {
    "im": Core(),
    "searcher": Core(searcher=SearcherSpec(6)),
    "tester": Core(copies=2),
    "noma": Core(Link(CIM, users=2)),
    "three users": Core(Link(CIM, users=3)),
    "bank": Core(
        Link(Waveform(4, 2, 1, oversampling=2, pulse="gauss", mod_index="2/7", memory=3), users=2),
        lanes=1,
    ),
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """A failed self-test saves its stimulus in the working folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def core(request):
    """The two-user core, unless a test names another by indirect parametrisation."""
    return CORES[getattr(request, "param", "noma")]


@pytest.fixture
def board():
    from cpmss_pynq.virtual import VirtualBoard

    board = VirtualBoard()
    yield board
    assert board.memory.freed_in_use == 0


@pytest.fixture
def build(core, tmp_path):
    """A private copy of a build's three files, for a test to spoil. This is the `.bit`."""
    from cpmss_pynq.virtual import virtual_bitstream

    return shutil.copytree(virtual_bitstream(core).parent, tmp_path / "build") / "cpmss.bit"


@pytest.fixture
def load(core, board):
    """Load `core` onto `board`, with these arguments for the driver."""
    from cpmss_pynq import ModemOverlay
    from cpmss_pynq.virtual import virtual_bitstream

    def call(length_bits=26, **arguments):
        bitstream = virtual_bitstream(core, length_bits=length_bits)
        return ModemOverlay(bitstream, device=board, **arguments)

    return call


@dataclass
class Traffic:
    """A seeded packet for either core, and the bit-true model's answer to it whole."""

    core: Core
    kind: str
    count: int
    pilot_interval: int = 0
    seed: int = 0

    def __post_init__(self):
        waveform = replace(self.core.waveform, pilot_interval=self.pilot_interval)
        self.link = replace(self.core.link, waveform=waveform)
        rng = np.random.default_rng(self.seed)
        sent = rng.integers(2**waveform.symbol_bits, size=(self.link.users, self.count))
        received, gains = Channel("rayleigh").apply(waveform, modulate(self.link, sent), 12, rng)
        fixed = quantise(
            waveform, self.core.format, received, None if self.pilot_interval else gains
        )
        self.symbols, self.samples, self.gains = sent[0], fixed.samples, fixed.gains
        (self.expected,) = self.stream(ModelModem(self.core))

    def stream(self, modem, cuts=()):
        """The modem's answers, with the packet cut into blocks before these symbols."""
        if self.kind == "modulator":
            return modem.modulate_words(np.split(self.symbols, cuts), self.link.waveform)
        samples = np.split(self.samples, [at * self.link.waveform.symbol_samples for at in cuts])
        gains = [None] * len(samples) if self.gains is None else np.split(self.gains, cuts)
        return modem.detect_words(zip(samples, gains, strict=True), self.link, self.link.users)

    def is_exact_on(self, modem, cuts=()):
        return np.array_equal(np.concatenate(list(self.stream(modem, cuts))), self.expected)


@pytest.fixture
def traffic(core):
    return lambda kind="detector", count=100, **rest: Traffic(core, kind, count, **rest)
