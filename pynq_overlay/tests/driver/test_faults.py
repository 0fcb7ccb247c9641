"""Each fault is handled or named; the buffers are freed, and the next call is bit-exact."""

import itertools
import shutil
import signal
from types import SimpleNamespace

import pynq
import pytest
from pynq.buffer import PynqBuffer

from cpmss import DeviceError
from cpmss_pynq import ModemOverlay
from cpmss_pynq.driver import dma, engine
from cpmss_pynq.virtual import virtual_bitstream

KINDS = pytest.mark.parametrize("kind", ["detector", "modulator"])
TWENTY_SYMBOLS = 20 * 252 * 4


@pytest.fixture
def clock(monkeypatch):
    """The driver's time, in which every look at the clock takes a second."""
    clock = SimpleNamespace(now=0)

    def monotonic():
        clock.now += 1
        return clock.now

    for module in (dma, engine):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=monotonic))
    return clock


@KINDS
@pytest.mark.parametrize("after", [0, 2, 4], ids=["first", "middle", "last"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("stall", "the {kind} stalled: it finished [1-9]"),
        ("missing_tlast", "missing TLAST: the {kind} sent all"),
        ("early_tlast", "early TLAST: {kind}_dma s2mm moved"),
        ("read_error", "DMA error: {kind}_dma mm2s had a slave error"),
        ("write_error", "DMA error: {kind}_dma s2mm had a slave error"),
    ],
)
def test_a_fault_is_named_and_survived(load, board, traffic, kind, after, fault, message):
    modem = load(timeout=0.02, transfer_bytes=TWENTY_SYMBOLS)
    packet = traffic(kind, 75, pilot_interval=4)
    board.inject(fault, kind, after)
    with pytest.raises(DeviceError, match=message.format(kind=kind)):
        list(packet.stream(modem))
    assert board.memory.used == 0
    assert packet.is_exact_on(modem)


@pytest.mark.parametrize("fault", ["stall", "missing_tlast"])
def test_a_hang_ends_at_its_deadline(load, board, traffic, clock, fault):
    modem, packet = load(timeout=30), traffic()
    board.inject(fault)
    start = clock.now
    with pytest.raises(DeviceError, match="30 s"):
        list(packet.stream(modem))
    # The rest is the looks at the clock in resetting two DMAs, before and after.
    assert 30 < clock.now - start < 80
    assert packet.is_exact_on(modem)


def test_a_slow_transfer_that_makes_progress_outlives_the_timeout(load, board, traffic, clock):
    modem, packet = load(timeout=5), traffic(count=100)
    board.throttle(input_gap=200)
    start = clock.now
    assert packet.is_exact_on(modem)
    assert clock.now - start > 10 * 5


@pytest.mark.parametrize(("offset", "stuck"), [(0x00, 4), (0x04, 1)], ids=["resetting", "halted"])
def test_a_dma_that_stays_in_reset_keeps_its_buffers(load, board, traffic, clock, offset, stuck):
    modem, packet, read = load(), traffic(), board.read_registers
    address = modem.ip_dict["detector_dma"]["phys_addr"] + offset
    board.read_registers = lambda at, n: (
        stuck.to_bytes(4, "little") if at in (address, address + 0x30) else read(at, n)
    )
    with pytest.raises(DeviceError, match="detector_dma did not come out of reset"):
        list(packet.stream(modem))
    assert board.memory.used  # it might yet write to them
    del board.read_registers
    assert packet.is_exact_on(modem)


@KINDS
def test_ctrl_c_in_mid_transfer(load, board, traffic, kind):
    modem, packet = load(transfer_bytes=TWENTY_SYMBOLS), traffic(kind)
    board.inject("interrupt", kind, after=1)
    with pytest.raises(KeyboardInterrupt):
        list(packet.stream(modem))
    assert board.memory.used == 0
    assert packet.is_exact_on(modem)


@KINDS
@pytest.mark.parametrize("again_after", [None, 5], ids=["once", "and again in the clean-up"])
def test_sigint_at_every_access_of_a_call(load, board, traffic, kind, again_after):
    modem, packet = load(transfer_bytes=TWENTY_SYMBOLS // 10), traffic(kind, 5)
    state = SimpleNamespace(accesses=0, at=())

    def interruptible(method):
        def call(*arguments):
            state.accesses += 1
            if state.accesses in state.at:
                signal.raise_signal(signal.SIGINT)
            return method(*arguments)

        return call

    for name in ("read_registers", "write_registers", "allocate", "flush", "invalidate"):
        setattr(board, name, interruptible(getattr(board, name)))
    # A shell starts background jobs with this signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for at in itertools.count(1):
            state.accesses, state.at = 0, (at, again_after and at + again_after)
            try:
                list(packet.stream(modem))
            except KeyboardInterrupt:
                assert again_after or board.memory.used == 0, at
            else:
                break
            state.at = ()
            assert packet.is_exact_on(modem), at
            modem.close()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert at > 100


@KINDS
def test_what_a_killed_program_left_in_flight_is_cleared(load, board, traffic, kind):
    modem, zeros = load(), pynq.allocate(10_000, target=board)
    getattr(modem, f"{kind}_dma").sendchannel.transfer(zeros)
    assert not getattr(modem, f"{kind}_dma").sendchannel.idle
    assert traffic(kind).is_exact_on(modem)


@KINDS
def test_short_memory_means_shorter_transfers(load, board, traffic, kind):
    modem = load()
    board.memory.size = 100_000
    assert traffic(kind, 300, pilot_interval=4).is_exact_on(modem)
    assert 0 < board.memory.used <= 100_000


@KINDS
def test_failed_allocation(load, board, traffic, kind):
    modem, packet, plenty = load(), traffic(kind), board.memory.size
    board.memory.size = 2 * 4096  # two of the buffers, at any size
    with pytest.raises(DeviceError, match="cannot allocate contiguous memory") as held:
        list(packet.stream(modem))
    assert held.value and board.memory.used == 0
    board.memory.size = plenty
    assert packet.is_exact_on(modem)


@KINDS
def test_a_14_bit_length_register_means_shorter_transfers(load, traffic, kind):
    modem = load(length_bits=14)
    assert modem.detector_dma.buffer_max_size == 16_383
    assert traffic(kind, 200, pilot_interval=7).is_exact_on(modem)


def test_a_length_register_too_short_for_a_symbol(load):
    with pytest.raises(DeviceError, match=r"9-bit length register is too short.*1,008 bytes"):
        load(length_bits=9)


@KINDS
def test_a_14_bit_length_register_that_the_hwh_hides(core, build, board, traffic, kind):
    shutil.copy(virtual_bitstream(core, length_bits=14), build)
    with pytest.raises(DeviceError, match="length register is narrower"):
        ModemOverlay(build, device=board, timeout=0.02)
    assert board.memory.used == 0
    assert traffic(kind).is_exact_on(ModemOverlay(build, device=board, transfer_bytes=16_383))


@KINDS
@pytest.mark.parametrize("method", ["flush", "invalidate"])
def test_leaving_out_cache_maintenance_is_caught(load, traffic, monkeypatch, kind, method):
    modem = load()
    assert traffic(kind, seed=1).is_exact_on(modem)
    monkeypatch.setattr(PynqBuffer, method, lambda self: None)
    assert not traffic(kind, seed=2).is_exact_on(modem)
    with pytest.raises(DeviceError, match="self-test failed"):
        load()
