"""From the searcher's candidates to demodulators."""

from cpmss.fixed.receiver.core import HEADER_SYMBOLS
from cpmss.fixed.receiver.demodulator import QUARTER_TURN, Stage
from cpmss.fixed.receiver.spec import (
    GLANCE_SYMBOLS,
    NEAR_BINS,
    NEAR_SAMPLES,
    PROBE_SYMBOLS,
    PULSE_FRACTION,
    RESTART_AGE,
    REWIND,
    TIME_FRACTION,
    UNSEEN,
)
from cpmss.packet.format.frame import MIN_INDEX_BITS
from cpmss.packet.format.interleaver import air_order

from ..sequencer.instructions import divide, multiply
from .machine import COSTS, Count, Demodulator, build, io, spec
from .tracking import angle, despread

HEADER_STRIDE = int(air_order(HEADER_SYMBOLS)[1])


def loudest() -> int:
    amplitude = 0
    for each in build.demodulators:
        amplitude = max(amplitude, each.amplitude)
    return amplitude


def consider(time: int, frequency: int, strength: int) -> None:
    weakest = None
    least = strength
    for each in build.demodulators:
        stage = each.stage
        if stage and stage != Stage.BODY:
            apart = (each.time >> TIME_FRACTION) - time + (NEAR_SAMPLES + 16 * spec.period)
            if apart - divide(apart, spec.period) * spec.period <= 2 * NEAR_SAMPLES and (
                abs(each.frequency - frequency) <= NEAR_BINS << spec.bin_shift
            ):
                if stage == Stage.PREAMBLE and each.amplitude << 1 < each.merit:
                    probe(each, time, frequency, strength, each.amplitude + (each.amplitude >> 1))
                elif each.age >= RESTART_AGE and strength >= each.strength:
                    probe(each, time, frequency, strength, each.merit)
                return
        if stage < Stage.HEADER and each.strength < least:
            weakest = each
            least = each.strength
    if weakest:
        probe(weakest, time, frequency, strength, 0)


def probe(each: Demodulator, time: int, frequency: int, strength: int, rival: int) -> None:
    """Start `each` afresh on the candidate, if that is a preamble with more merit than `rival`."""
    io.count = Count.CANDIDATE
    io.despreader_frequency = frequency
    io.despreader_last = 0
    io.despreader_codeword = 0
    merit = peak = energy = turn_i = turn_q = newer_i = newer_q = 0
    for back in range(PROBE_SYMBOLS):
        despread(
            time - back * spec.period << PULSE_FRACTION,
            multiply(QUARTER_TURN - frequency * spec.period, back),
        )
        merit += io.picker_magnitude
        peak = max(peak, io.picker_magnitude)
        if back == GLANCE_SYMBOLS - 1:
            amplitude = merit + merit
            if amplitude <= peak << 2 or amplitude <= loudest() * spec.ghost_share >> 8:
                return
        i = io.picker_i
        q = io.picker_q
        energy += multiply(i, i) + multiply(q, q)
        turn_i += multiply(newer_i, i) + multiply(newer_q, q)
        turn_q += multiply(newer_q, i) - multiply(newer_i, q)
        newer_i = i
        newer_q = q
    while energy >= 1 << 14:
        energy >>= 1
        turn_i >>= 1
        turn_q >>= 1
    turned = multiply(turn_i, turn_i) + multiply(turn_q, turn_q) << 2
    if turned > multiply(energy, energy) and merit > rival:
        begin(each)
        each.strength = strength
        each.merit = merit
        each.amplitude = amplitude
        each.time = time - (REWIND - 1) * spec.period << TIME_FRACTION
        each.frequency = frequency + (angle(turn_i, turn_q) << 14 - spec.sf)


def begin(each: Demodulator) -> None:
    each.stage = Stage.PREAMBLE
    each.slip = each.phase = each.age = each.noise = each.place = 0
    each.base = each.header_base
    each.bits = MIN_INDEX_BITS
    each.steps = HEADER_SYMBOLS
    each.stride = HEADER_STRIDE
    for at in range(COSTS):
        each[at] = min(build.pattern[at], 1) * UNSEEN


def release(each: Demodulator) -> None:
    each.stage = each.strength = each.amplitude = each.parts = 0
