"""What is done when a header or a body has ended, and the words that go out."""

from cpmss.fixed.receiver.demodulator import Stage
from cpmss.fixed.receiver.spec import BODIES, NOTCH_LAG, RECENT, STATE_BITS, TIME_FRACTION, Metric
from cpmss.packet.format.frame import BODY_START, CIM_PSK_BITS, MIN_INDEX_BITS, VERSION

from ..sequencer.instructions import divide, multiply
from .decoding import crc32, decode, header_remainder, whiten
from .machine import CODE_WORDS, Count, Demodulator, build, io, spec, stream
from .probing import loudest, release
from .tracking import CIM

#: The bit of a header's first byte that only NOMA sets.
NOMA = 0x20
FIRST_WHITENING, SECOND_WHITENING = 0b111111111, 0b010100101


def read_header(each: Demodulator) -> None:
    if loudest() * spec.ghost_share >> 8 > each.amplitude:
        release(each)
        return
    io.loader_last = (1 << MIN_INDEX_BITS) - 1
    io.loader_metric = Metric.REAL
    failure = Count.FAILED_HEADER
    for attempt in range(3):
        decode(each, 0, attempt, 0)
        if not header_remainder():
            mode = build.first_block[0]
            bits = (mode & 7) + MIN_INDEX_BITS
            if mode >> 6 == VERSION and mode & (CIM | NOMA) != CIM | NOMA and bits <= spec.sf - 2:
                each.header = mode | build.first_block[1] << 8
                each.bits = bits
                begin_body(each)
                return
            if not attempt:
                failure = Count.UNKNOWN_HEADER
            break
    if each.doubt < 0:
        io.count = failure
    each.stage = Stage.PREAMBLE


def symbol_bits(each: Demodulator) -> int:
    if each.header & CIM:
        return each.bits + CIM_PSK_BITS
    return each.bits


def body_code(each: Demodulator) -> int:
    return ((symbol_bits(each) - MIN_INDEX_BITS << 1) + (each.header >> 3 & 1) + 1) * CODE_WORDS


def content_bytes(each: Demodulator) -> int:
    """What a block holds before its CRC. In NOMA the first is the user's own length."""
    return (each.header >> 8) + (each.header >> 5 & 1)


def begin_body(each: Demodulator) -> None:
    shape = build.codes[body_code(each) + STATE_BITS]
    bits = shape & 15
    steps = divide((content_bytes(each) + 4 << 3) + (shape >> 4) + bits - 1, bits)
    each.steps = steps
    claim_parts(each)
    if not each.parts:
        for other in build.demodulators:
            if other.stage == Stage.BODY and other.amplitude << 2 < other.opening_amplitude * 3:
                io.count = Count.FAILED_CRC
                release(other)
        claim_parts(each)
    if not each.parts:
        io.count = Count.NO_DEMODULATOR
        release(each)
        return
    each.stage = Stage.BODY
    each.row = each.place = 0
    each.opening_amplitude = each.amplitude
    each.start = (
        stream.origin + (each.time >> TIME_FRACTION) - (BODY_START * spec.period + NOTCH_LAG)
    )
    each.stride = steps * 3 >> 3
    while common_factor(each.stride, steps) != 1:
        each.stride += 1

    ratio = min(divide(each.amplitude * (7 * 64), each.noise + 1), 0x7FFF)
    power = max(multiply(ratio, ratio) - 2608, 64)
    logarithm = 0
    while power >= 128:
        power >>= 1
        logarithm += 64
    each.snr = min(max(((logarithm + power) * 193 >> 10) + spec.snr_offset, -127), 127)


def common_factor(a: int, b: int) -> int:
    while a:
        rest = b - multiply(divide(b, a), a)
        b = a
        a = rest
    return b


def claim_parts(each: Demodulator) -> None:
    used = 0
    for other in build.demodulators:
        used |= other.parts
    run = (1 << divide((each.steps << each.bits) + (spec.part_entries - 1), spec.part_entries)) - 1
    each.base = 0
    while run & used:
        run <<= 1
        each.base += spec.part_entries
    if run < 1 << BODIES:
        each.parts = run


def read_body(each: Demodulator) -> None:
    io.loader_last = (1 << symbol_bits(each)) - 1
    if not read_user(each, 0, build.first_block, FIRST_WHITENING):
        if each.header & NOMA:
            io.count = Count.FAILED_CRC
    elif each.header & NOMA:
        size = content_bytes(each) + 4
        whiten(build.first_block, size, FIRST_WHITENING)
        for at in range(3):  # the code's tail
            build.first_block[size + at] = 0
        read_user(each, 1, build.second_block, SECOND_WHITENING)


def read_user(each: Demodulator, user: int, block: list[int], whitening: int) -> int:
    """1 if that user's CRC holds."""
    size = content_bytes(each)
    attempts = 3 - user
    io.loader_metric = Metric.REAL
    if each.header & CIM:
        io.loader_metric = Metric.PSK
        attempts = 2
    for attempt in range(attempts):
        decode(each, body_code(each), attempt, user)
        whiten(block, size + 4, whitening)
        crc = crc32(crc32(-1, each.header & 255), each.header >> 8)
        for at in range(size):
            crc = crc32(crc, block[at])
        sent = 0
        for at in range(4):
            sent = sent << 8 | block[size + at]
        if sent == ~crc and not (each.header & NOMA and block[0] >= size):
            deliver(each, user, block, crc + user)
            return 1
    io.count = Count.FAILED_CRC
    return 0


def deliver(each: Demodulator, user: int, block: list[int], mark: int) -> None:
    for at in range(RECENT):
        if build.marks[at] == mark and abs(each.start - build.starts[at]) < spec.period:
            return
    build.marks[stream.oldest] = mark
    build.starts[stream.oldest] = each.start
    stream.oldest = stream.oldest + 1 & RECENT - 1
    io.count = Count.PACKET
    length = each.header >> 8
    first = 0
    if each.header & NOMA:
        length = block[0]
        first = 1
    send(each.header & 255 | length << 8 | user + 1 << 16 | each.snr << 24)
    send(each.start)
    send(each.carrier)
    send(each.steps + BODY_START)
    word = 0
    for at in range(length):
        word |= block[first + at] << ((at & 3) << 3)
        if at & 3 == 3 or at + 1 == length:
            send(word)
            word = 0


def send(word: int) -> None:
    while not io.output_room:
        pass
    io.output_word = word


def close(answers: int) -> None:
    word = answers << 8
    for each in build.demodulators:
        if each.stage == Stage.BODY:
            word += 1 << 16
    io.output_last = 1
    send(word)
    io.output_last = 0
