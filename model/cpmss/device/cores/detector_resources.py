"""The detector's multipliers and large memories in closed form, and an estimate of its LUTs."""

from __future__ import annotations

from fractions import Fraction

from ...fixed.formats import CORRELATION_BITS, GRAM_FRACTION, psk_boundaries, tables
from ...waveform.codebook import rotation_period
from ..core import Core
from ..resources import Resources, ram_blocks, rom_blocks

#: The real multipliers in a complex one, and the widest operand of a DSP48E1.
_COMPLEX, _DSP_BITS = 4, 25
#: Narrower products are built from LUTs.
_LEAST_PRODUCT_BITS = 9


def detector_resources(core: Core) -> Resources:
    waveform, users = core.largest, core.link.users
    clocks = {mode: mode.symbol_samples // core.lanes for mode in core.modes}
    # With clocks to spare, squarers are built from adders, and multipliers are bit-serial.
    pace = 2 if all(clocks[mode] > 2 * mode.codewords for mode in clocks) else 1
    serial = min(clocks.values()) >= CORRELATION_BITS

    # Of a product with the gain, IM and BPSK use only the real part.
    aligning = _COMPLEX if waveform.psk_bits > 1 else 2
    slices = waveform.psk_bits > 0 and not serial
    decision = 2 * (pace == 1) + aligning * (slices + (core.detection == "ml"))
    # A canceller scales the gain with a bit-serial multiplier if its decision takes as long anyway:
    # with a bit-serial PSK slicer, or an argmax of at least CORRELATION_BITS clocks.
    searching = 0 if core.max_sf else pace * waveform.codewords
    scales_serially = serial and (waveform.psk_bits > 0 or searching >= CORRELATION_BITS)
    # For h = 1/2 and L = 1 the codewords' cross-correlations differ only in sign.
    tabled = waveform.mod_index != Fraction(1, 2) or waveform.memory > 1
    canceller = Resources(
        2 * (not scales_serially)
        + _COMPLEX * (waveform.psk_bits > 2)
        + (_COMPLEX if tabled else 2 * (core.max_sf > 0)),
        ram_blocks(pace * waveform.codewords + 1, 2 * CORRELATION_BITS)
        + tabled * rom_blocks(waveform.codewords**2, 2 * (GRAM_FRACTION + 2)),
    )
    correlator = _bank(core) if core.correlator == "bank" else _hadamard(core, pace)
    return sum([canceller] * (users - 1), correlator + Resources(users * decision, 0, _luts(core)))


def _luts(core: Core) -> int:
    """An estimate from the widths of each block's adders, fitted to Yosys' counts."""
    waveform, format, users = core.largest, core.format, core.link.users
    product = format.input_bits + format.template_bits
    width = product + waveform.sf
    if core.correlator == "bank":
        correlator = waveform.codewords * (3.8 * width + 3.6 * core.lanes * product)
    else:
        taps = tables(core.modes[0], format).templates[0][: waveform.oversampling].view(float)
        terms = sum((tap ^ 3 * tap).bit_count() for tap in abs(taps).astype(int).tolist())
        bins = width - waveform.index_bits * (not core.max_sf)
        correlator = core.beat_chips * (2.1 * terms * (format.input_bits + 2) + 17 * bins)
        correlator += 3.3 * waveform.index_bits * width
    lines = (psk_boundaries(bits).view(float) for bits in range(1, waveform.psk_bits + 1))
    slicer = 175 * (waveform.psk_bits > 0)
    slicer += 15 * sum(abs(int(weight)).bit_count() for line in lines for weight in line)
    coherent = 100 * (core.detection == "ml") * (1 + waveform.psk_bits)
    return round(60 + correlator + users * (525 + slicer + coherent + 175 * (core.max_sf > 0)))


def _bank(core: Core) -> Resources:
    waveform, format = core.waveform, core.format
    product = format.input_bits + format.template_bits
    each = _COMPLEX * core.lanes * (product >= _LEAST_PRODUCT_BITS)
    templates = rom_blocks(core.symbol_beats, 2 * core.lanes * format.template_bits)
    derotation = 0
    if 4 % rotation_period(waveform):
        derotation = _COMPLEX * -(-(product + waveform.symbol_samples.bit_length()) // _DSP_BITS)
    return Resources(waveform.codewords * each + derotation, waveform.codewords * templates)


def _hadamard(core: Core, pace: int) -> Resources:
    waveform, format = core.largest, core.format
    terms = waveform.symbol_samples // waveform.codewords
    width = format.input_bits + format.template_bits + terms.bit_length()
    bins = 2 * core.beat_chips * ram_blocks(2 * waveform.codewords, 2 * width)
    steps = rom_blocks(
        waveform.chips << (core.max_sf > 0), core.beat_chips * (waveform.index_bits + 3)
    )
    butterflies = sum(
        2 * ram_blocks(pace << bit, 2 // pace * (width + waveform.index_bits - bit - 1))
        for bit in range(waveform.index_bits)
    )
    return Resources(0, bins + steps + butterflies)
