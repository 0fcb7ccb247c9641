"""From a demodulator's rows in the pool to bytes, and the checks on them."""

from cpmss.fixed.receiver.spec import STATE_BITS, SURVIVOR_BITS, Metric

from ..sequencer.instructions import divide, multiply
from .machine import Demodulator, build, io

#: What the engines take for no state, and for no codeword.
NONE = -1


def decode(each: Demodulator, code: int, attempt: int, user: int) -> None:
    """Fill that user's block. Attempt 1 must follow attempt 0, and attempt 2 needs no phase.

    The engine gives the newest bits of its best path, whose oldest are taken as settled.
    """
    for tap in range(STATE_BITS):
        io.viterbi_taps = build.codes[code + tap]
    bits = build.codes[code + STATE_BITS] & 15
    mask = (1 << bits) - 1
    lag = divide(SURVIVOR_BITS, bits) - 1
    io.viterbi_step_bits = bits
    io.viterbi_tail = 0
    io.loader_cancelled = barred_step = NONE
    barred = io.viterbi_closest_state
    if attempt == 1:
        barred_step = io.viterbi_closest_step - 1
    if attempt == 2:
        io.loader_metric = Metric.MAGNITUDE
    block = build.first_block
    if user:
        block = build.second_block
    at = settled = count = 0
    for step in range(each.steps + lag):
        if step < each.steps:
            io.viterbi_barred = NONE
            if step == barred_step:
                io.viterbi_barred = barred
            if step + 1 == each.steps:
                io.viterbi_tail = (1 << (build.codes[code + STATE_BITS] >> 4)) - 1
            if user:
                io.loader_cancelled = encode(code, multiply(step + 1, bits))
            io.viterbi_step = step
            io.loader_row = each.base + (step << each.bits)
            while io.viterbi_busy:
                pass
            older = io.viterbi_older
            newer = io.viterbi_newer
        else:
            older = older << bits | newer >> 32 - bits & mask
            newer <<= bits
        if step >= lag:
            settled = settled << bits | older >> multiply(lag, bits) - 32 & mask
            count += bits
            while count >= 8:
                count -= 8
                block[at] = settled >> count & 255
                at += 1


def encode(code: int, end: int) -> int:
    """The first user's symbol, once `end` bits of its block have entered the code's register."""
    register = 0
    for back in range(4):
        byte = (end >> 3) - 3 + back
        register <<= 8
        if byte >= 0:
            register |= build.first_block[byte]
    register >>= 8 - (end & 7)
    old = register >> (build.codes[code + STATE_BITS] & 15)
    symbol = 0
    for at in range(STATE_BITS):
        taps = build.codes[code + at]
        symbol ^= taps & -(register >> at & 1) ^ taps >> 16 & -(old >> at & 1)
    return symbol & 0xFFFF


def whiten(block: list[int], size: int, register: int) -> None:
    """Four bits at a time, since the nearer tap is four back."""
    for at in range(size):
        register = register << 4 | (register >> 5 ^ register) & 15
        register = register << 4 | (register >> 5 ^ register) & 15
        block[at] ^= register >> 9 & 255


def crc32(crc: int, byte: int) -> int:
    crc ^= byte
    crc = build.crc_nibbles[crc & 15] ^ crc >> 4 & 0x0FFFFFFF
    return build.crc_nibbles[crc & 15] ^ crc >> 4 & 0x0FFFFFFF


def header_remainder() -> int:
    """0 if the header's CRC holds."""
    crc = 0xFF
    for at in range(3):
        crc ^= build.first_block[at]
        for _ in range(8):
            crc = crc << 1 ^ 0x107 & -(crc >> 7)
    return crc
