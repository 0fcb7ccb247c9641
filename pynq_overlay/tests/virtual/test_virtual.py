"""The virtual board is as strict as a real one, seen through plain pynq with no driver.

The offsets and bits are typed from the AXI DMA's product guide, not taken from the model.
"""

import numpy as np
import pynq
import pytest

from cpmss import DeviceError, InputError
from cpmss_pynq.virtual import VirtualBoard, virtual_bitstream
from cpmss_pynq.virtual.memory import POISON

MM2S_CONTROL, MM2S_STATUS, MM2S_ADDRESS, MM2S_LENGTH = 0x00, 0x04, 0x18, 0x28
S2MM_CONTROL, S2MM_STATUS, S2MM_LENGTH = 0x30, 0x34, 0x58
HALTED, IDLE, INTERNAL_ERROR, DECODE_ERROR = 0x01, 0x02, 0x10, 0x40
#: The modulator turns a 4-byte word into this many bytes.
SYMBOL_BYTES = 252 * 4


@pytest.fixture
def dma(core, board):
    bitstream = virtual_bitstream(core, length_bits=14)
    return pynq.Overlay(str(bitstream), device=board).modulator_dma


@pytest.fixture
def allocate(board):
    return lambda size: pynq.allocate(size, np.uint8, target=board)


@pytest.fixture
def start(dma, allocate):
    """Begin to send and to receive this many bytes, and give both buffers."""

    def call(sent, received):
        words, samples = allocate(sent), allocate(received)
        dma.recvchannel.transfer(samples)
        dma.sendchannel.transfer(words)
        return words, samples

    return call


def test_a_receive_ends_at_tlast_and_is_stale_until_invalidated(dma, start):
    _words, samples = start(8, 3 * SYMBOL_BYTES)
    assert dma.read(S2MM_STATUS) == IDLE
    assert dma.read(S2MM_LENGTH) == 2 * SYMBOL_BYTES
    assert (samples == POISON).all()
    samples[4:].invalidate()
    assert (samples[:4] == POISON).all() and (samples[4:8] != POISON).any()
    dma.recvchannel.wait()
    assert samples[:4].view(np.int16).tolist() == [32767, 0]


def test_writing_to_a_buffer_in_flight_changes_what_is_sent(dma, start):
    words, samples = start(4, SYMBOL_BYTES)
    words[2] = 1  # the PSK label of a quarter turn
    dma.recvchannel.wait()
    dma.sendchannel.wait()
    assert samples[:4].view(np.int16).tolist() == [0, 32767]


def test_a_packet_longer_than_its_buffer_halts_the_channel_until_a_reset(dma, start):
    _buffers = start(8, SYMBOL_BYTES)
    assert dma.read(S2MM_STATUS) == INTERNAL_ERROR | HALTED
    dma.write(S2MM_CONTROL, 1)
    assert dma.read(S2MM_STATUS) == INTERNAL_ERROR | HALTED

    dma.write(MM2S_CONTROL, 4)
    assert [dma.read(MM2S_CONTROL), dma.read(MM2S_CONTROL)] == [4, 0]
    assert dma.read(MM2S_STATUS) == dma.read(S2MM_STATUS) == HALTED


@pytest.mark.parametrize(
    ("shift", "length", "status"),
    [
        (0, 4, IDLE),
        (0, 2**14 + 4, IDLE),
        (0, 2**14, 0),
        (4, 4, INTERNAL_ERROR | HALTED),
        (0, 68, DECODE_ERROR | HALTED),
        (-4096, 4, DECODE_ERROR | HALTED),
    ],
    ids=["good", "length wraps", "wraps to nothing", "unaligned", "past the end", "no buffer"],
)
def test_addresses_and_lengths(dma, allocate, shift, length, status):
    words, samples = allocate(64), allocate(SYMBOL_BYTES)
    dma.recvchannel.transfer(samples)
    dma.write(MM2S_ADDRESS, words.physical_address + shift)
    dma.write(MM2S_LENGTH, length)
    assert dma.read(MM2S_STATUS) == status
    dma.write(MM2S_CONTROL, 4)


def test_a_halted_channel_starts_nothing(dma, board, allocate):
    words = allocate(4)
    dma.sendchannel.stop()
    dma.write(MM2S_ADDRESS, words.physical_address)
    dma.write(MM2S_LENGTH, 4)
    dma.sendchannel.start()
    assert dma.read(MM2S_STATUS) == 0


def test_four_beats_that_come_before_the_receive_outlive_a_reset_of_the_core(core, board, allocate):
    overlay = pynq.Overlay(str(virtual_bitstream(core)), device=board)
    dma, words, samples = overlay.modulator_dma, allocate(4), allocate(2 * SYMBOL_BYTES)
    dma.sendchannel.transfer(words)
    for _ in range(100):
        dma.read(S2MM_STATUS)
    pynq.MMIO(overlay.ip_dict["modulator"]["phys_addr"] + 0x20, device=board).write(0, 1)
    dma.recvchannel.transfer(samples)
    dma.sendchannel.transfer(words)
    dma.sendchannel.wait()
    dma.recvchannel.wait()
    assert dma.recvchannel.transferred == SYMBOL_BYTES + 4 * 16


def test_freeing_a_buffer_in_mid_transfer_is_counted(dma, board, allocate):
    samples = allocate(SYMBOL_BYTES)
    dma.recvchannel.transfer(samples)
    samples[:16].freebuffer()
    assert board.memory.used == SYMBOL_BYTES
    samples.freebuffer()
    assert (board.memory.used, board.memory.freed_in_use) == (0, 1)
    board.memory.freed_in_use = 0


def test_buffers_are_aligned_apart_and_limited(board):
    board.memory.size = 5 * 4096
    first, second = (pynq.allocate((3, 500), np.uint32, target=board) for _ in range(2))
    assert first.physical_address % 4096 == 0
    assert second.physical_address == first.physical_address + 2 * 4096
    with pytest.raises(RuntimeError, match="no room"):
        pynq.allocate(1500, np.uint32, target=board)
    address = first.physical_address
    del first
    assert pynq.allocate(1500, np.uint32, target=board).physical_address == address


def test_an_address_with_nothing_behind_it_is_an_error(dma, board):
    with pytest.raises(DeviceError, match="nothing answers at 0xb0000000"):
        pynq.MMIO(0xB000_0000, device=board).read()


@pytest.mark.parametrize(
    ("gaps", "counter"),
    [({"input_gap": 1}, "input_stalls"), ({"output_gap": 200}, "output_stalls")],
)
def test_slow_memory_stalls_the_core_and_changes_no_word(load, board, traffic, gaps, counter):
    modem = load()
    board.throttle(**gaps)
    assert traffic().is_exact_on(modem)
    totals = modem.counters["detector"]
    assert totals[counter] > 0.45 * totals["cycles"]


def test_clock_counts_repeat(load, traffic):
    counts = []
    for _ in range(2):
        modem = load(transfer_bytes=2**14)
        list(traffic().stream(modem))
        counts.append(modem.counters["detector"])
    assert counts[0] == counts[1]


def test_faults_need_a_known_name_and_a_loaded_board():
    with pytest.raises(InputError, match="one of stall, "):
        VirtualBoard().inject("fire")
    with pytest.raises(DeviceError, match="load a bitstream first"):
        VirtualBoard().inject("stall")
