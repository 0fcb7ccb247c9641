"""One symbol of one demodulator: despreading it, steering by it, and looking for the sync word."""

from cpmss.fixed.receiver.demodulator import QUARTER_TURN, Stage
from cpmss.fixed.receiver.spec import (
    GAIN_BITS,
    MAX_LATENESS,
    MAX_SLIP,
    POOL_LEVEL,
    PULSE_FRACTION,
    PULSE_LEAD,
    SETTLING,
    TIME_FRACTION,
    Rule,
)

from ..sequencer.instructions import divide, multiply
from .machine import COSTS, Demodulator, build, io, spec, stream

#: The bit of a header's first byte that only CIM sets.
CIM = 0x10


def despread(time: int, phase: int) -> None:
    """`time` is in quarters of a sample, from the present period's start."""
    io.despreader_phase = phase
    io.despreader_time = (stream.origin - PULSE_LEAD << PULSE_FRACTION) + time
    while io.picker_busy:
        pass


def angle(i: int, q: int) -> int:
    across = abs(i)
    up = abs(q)
    tangent = divide(min(across, up) << 8, max(across, up) + 1)
    result = multiply(tangent, 11008 - tangent * 11) >> 8
    if up > across:
        result = 0x4000 - result
    if i < 0:
        result = 0x8000 - result
    if q < 0:
        return -result
    return result


def follow(each: Demodulator) -> None:
    age = each.age
    rule = Rule.INDEX
    if each.stage == Stage.BODY:
        gear = build.gears[SETTLING + 1]
        if each.header & CIM:
            rule = Rule.PSK
    else:
        gear = build.gears[min(age, SETTLING)]
        gain = divide(8 * POOL_LEVEL << GAIN_BITS, each.amplitude + 1)
        each.gain = min(gain, (1 << GAIN_BITS) - 1)
        if age < SETTLING:
            rule = Rule.FIRST
    each.age = age + 1
    io.picker_rule = rule
    io.picker_gain = each.gain
    io.picker_row = each.base + (each.place << each.bits)
    io.despreader_frequency = each.frequency
    io.despreader_last = (1 << each.bits) - 1
    io.despreader_codeword = 0
    despread(each.time >> TIME_FRACTION - PULSE_FRACTION, each.phase)

    each.row += 1
    each.place += each.stride
    if each.place >= each.steps:
        each.place -= each.steps
    each.amplitude += io.picker_magnitude - (each.amplitude >> 3)
    if each.stage != Stage.BODY:
        each.noise += io.picker_total - io.picker_magnitude - (each.noise >> 3)
        if age >= SETTLING:
            frame(each)
    error = angle(io.picker_i, io.picker_q)
    if rule == Rule.PSK:
        error = (error + 0x2000 & 0x3FFF) - 0x2000
    steer(each, error, gear)


def frame(each: Demodulator) -> None:
    before = 0
    for at in range(COSTS + 1):
        io.picker_asked = codeword = build.pattern[at]
        cost = before + io.picker_top
        score = io.picker_score
        cost -= score
        if codeword:
            cost -= score >> 1
        if at < COSTS:
            before = each[at]
            each[at] = cost
    if cost < 0 and (each.stage != Stage.HEADER or cost < each.best):
        each.stage = Stage.HEADER
        each.best = cost
        each.row = 0
        each.place = 0


def steer(each: Demodulator, error: int, gear: int) -> None:
    time = each.time
    frequency = each.frequency
    io.despreader_codeword = io.picker_codeword
    io.despreader_last = 0
    quarters = time >> TIME_FRACTION - PULSE_FRACTION
    despread(quarters - (1 << PULSE_FRACTION), each.phase - frequency)
    early = io.picker_magnitude
    despread(quarters + (1 << PULSE_FRACTION), each.phase + frequency)
    lateness = multiply(io.picker_magnitude - early, each.gain)
    lateness = min(max(lateness, -MAX_LATENESS), MAX_LATENESS)
    each.slip = min(max(each.slip + (lateness >> (gear >> 12 & 15)), -MAX_SLIP), MAX_SLIP)
    each.time += (spec.period << TIME_FRACTION) + each.slip + (lateness >> (gear >> 8 & 15))

    turned = multiply(frequency, (each.time >> TIME_FRACTION) - (time >> TIME_FRACTION))
    turned -= QUARTER_TURN
    each.phase += turned + (multiply(error, gear & 255) << 10)
    each.frequency = frequency + (multiply(error, gear >> 16) >> 4)
