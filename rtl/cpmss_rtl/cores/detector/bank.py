"""The correlator bank: a multiply-accumulate (MAC) lane and a template ROM for each codeword."""

from amaranth import Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.arrays import Complexes
from cpmss.fixed.formats import CORRELATION_BITS, PHASOR_FRACTION, tables

from ..lib.arithmetic import iq, make_iq, pack_iq, rotate, weighted_sums
from ..lib.block import Block
from ..lib.modes import mode_layout
from ..lib.pipeline import count, delay, delay_strobe, lookup, register
from .interfaces import CORRELATIONS, CodewordCursor, core_beats


class _Lane(Block):
    """Correlates a beat with the same beat of one `template` of `core`, in `width` bits.

    beat, samples: Which beat of the symbol, and one clock later its samples. No handshake.
    product: Σ sample · conj(template), `latency` clocks after `beat`.
    """

    def __init__(self, core: Core, template: Complexes, width: int) -> None:
        super().__init__(
            beat=In(range(core.symbol_beats)),
            samples=In(data.ArrayLayout(iq(core.format.input_bits), core.lanes)),
            product=Out(iq(width)),
        )
        m, bits = self.m, core.format.template_bits
        words = [pack_iq(row, bits) for row in template.reshape(-1, core.lanes)]
        taps = lookup(m, words, self.beat, "taps", data.ArrayLayout(iq(bits), core.lanes))
        real, imaginary = [], []
        for lane, (r, z) in enumerate(zip(self.samples, taps, strict=True)):
            ii, qq, qi, iq_ = (
                register(m, r[x] * z[y], f"{x}{y}{lane}") for x, y in ("ii", "qq", "qi", "iq")
            )
            real += [(ii, 1), (qq, 1)]
            imaginary += [(qi, 1), (iq_, -1)]
        (i, q), depth = weighted_sums(m, [real, imaginary], "sum")
        m.d.comb += [self.product.i.eq(i), self.product.q.eq(q)]
        self.latency = 2 + depth


class BankCorrelator(Block):
    """Correlates each symbol with every codeword of `core`, whatever its waveform.

    sink: Beats of samples of the input width, with no back-pressure.
    mode: Empty, since a bank is built for one SF.
    source: The derotated, scaled correlations; `start` is `latency` clocks after the last beat.
    """

    source: Out(CORRELATIONS)

    def __init__(self, core: Core) -> None:
        super().__init__(sink=In(core_beats(core)), mode=In(mode_layout(core)))
        m, sink = self.m, self.sink
        constants = tables(core.waveform, core.format)
        width = CORRELATION_BITS + constants.shift

        beat, _ = count(m, core.symbol_beats, sink.valid, "beat")
        samples = register(m, sink.samples, "samples")
        lanes = [_Lane(core, template, width) for template in constants.templates]
        valid = delay_strobe(m, sink.valid, lanes[0].latency, "valid")
        last = delay(m, sink.last, lanes[0].latency, "last")
        first = Signal(init=1)
        with m.If(valid):
            m.d.sync += first.eq(last)
        complete = delay_strobe(m, valid & last, 1, "complete")
        cursor = CodewordCursor(m, core, self.mode, complete, "out")

        # Finished sums are dumped into a shift register, which frees the MACs for the next symbol.
        behind = 0
        for index, lane in reversed(list(enumerate(lanes))):
            m.submodules[f"lane{index}"] = lane
            m.d.comb += [lane.beat.eq(beat), lane.samples.eq(samples)]
            total = Signal(iq(width), name=f"total{index}", reset_less=True)
            waiting = Signal(iq(width), name=f"waiting{index}", reset_less=True)
            with m.If(valid):
                m.d.sync += [total[p].eq(Mux(first, 0, total[p]) + lane.product[p]) for p in "iq"]
            with m.If(complete | cursor.closes):
                m.d.sync += waiting.eq(Mux(complete, total, behind))
            behind = waiting

        position = Signal(range(constants.derotations.size))
        restart = delay(m, sink.restart, lanes[0].latency + 1, "restart")
        starts_transfer = Signal(init=1)
        with m.If(complete):
            wraps = starts_transfer | (position == constants.derotations.size - 1)
            m.d.sync += [position.eq(Mux(wraps, 0, position + 1)), starts_transfer.eq(restart)]
        i, q, rotating = rotate(m, behind, constants.derotations, position, "derotated")
        shift = constants.shift + PHASOR_FRACTION
        d = make_iq(m, i.shift_right(shift), q.shift_right(shift), CORRELATION_BITS, "d")
        start = delay_strobe(m, complete, rotating + 2, "start")
        m.d.comb += [self.source.d.eq(d), self.source.start.eq(start)]
        self.latency = lanes[0].latency + 1 + rotating + 2
