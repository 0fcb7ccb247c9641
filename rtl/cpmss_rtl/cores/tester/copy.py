"""One copy: its own channel emulator, an unmodified detector, and an error counter."""

from typing import Any

from amaranth import Cat, Const, Mux, Shape, Signal, Value, signed
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed import fades
from cpmss.fixed.tester import FRACTION_BITS, product_shift

from ..detector.core import Detector
from ..lib.arithmetic import product
from ..lib.block import Block
from ..lib.pipeline import delay, register
from .fader import Fader
from .relay import Timeline, relay_layout
from .scorer import Scorer


class Copy(Block):
    """A copy for `core`. Its reset must be `upstream.reset`; the relay and the fader have none.

    upstream, downstream: The relay bus, and the same a clock later with this copy's part added.

    A result must be collected `latency` clocks after the `move` of its symbol's last beat. The
    detector sees one endless transfer, as from a radio, and so never applies back-pressure.
    """

    def __init__(self, core: Core) -> None:
        super().__init__(upstream=In(relay_layout(core)), downstream=Out(relay_layout(core)))
        m, relay, self._core, self._at = self.m, self.upstream, core, Timeline(core)
        m.submodules.fader = fader = Fader(len(relay.seed))
        m.submodules.detector = detector = Detector(core)
        m.submodules.scorer = scorer = Scorer(core)
        self.latency = self._at.valid + detector.latency
        self.codeword_clocks = detector.codeword_clocks

        for name in ("move", "seeding", "seed", "store", "address", "draw"):
            m.d.comb += getattr(fader, name).eq(relay[name])
        m.d.comb += [
            fader.value.eq(relay.fade),
            detector.settings.eq(relay.settings),
            detector.sink.valid.eq(relay.valid),
            detector.sink.p.keep.eq(-1),
            detector.source.ready.eq(relay.collect),
            scorer.collect.eq(relay.collect),
            scorer.sent.eq(relay.sent),
            scorer.result.eq(detector.source.p.data),
            scorer.valid.eq(detector.source.valid),
            scorer.asking.eq(relay.asking),
        ]
        self._add_channel(fader, detector.sink.p.data)
        if core.has_gain_port:
            m.d.comb += detector.gain.valid.eq(relay.supply)
            for part in "iq":
                faded = product(m, relay.gain[part], fader.fade, f"gain_{part}")
                m.d.comb += detector.gain.p.data[part].eq(faded >> fades.FADE_BITS)

        changed = {
            "seed": fader.oldest,
            "total": relay.total + scorer.wrong,
            "asking": relay.asking & ~scorer.answering,
            "answered": relay.answered | scorer.answering,
            "answer": Mux(relay.asking, scorer.answer, relay.answer),
        }
        for name, shape in relay.shape().members.items():
            # The samples power up as ones, so that synthesis cannot merge their registers with a
            # multiplier's input registers.
            width = Shape.cast(shape).width
            init = 2**width - 1 if name == "samples" else 0
            passed = Signal(width, name=f"next_{name}", init=init, reset_less=True)
            m.d.sync += passed.eq(changed.get(name, relay[name]))
            m.d.comb += self.downstream[name].eq(passed)

    def _add_channel(self, fader: Fader, heard: Any) -> None:
        """Fade each value, add the noise with this copy's sign, and drop the fraction."""
        m, core, relay, at = self.m, self._core, self.upstream, self._at
        fade = delay(m, fader.fade, at.renew - fader.latency, "fade")
        signs = delay(m, fader.newest[: 2 * core.lanes], at.noise, "signs")
        for lane, sample in enumerate(relay.samples):
            for number, part in enumerate("iq", 2 * lane):
                noise, name = relay.noise[number], f"{lane}{part}"
                gain = Signal.like(fade, name=f"gain{name}", reset_less=True)
                with m.If(relay.renew[number]):
                    m.d.sync += gain.eq(fade)
                whole = Mux(signs[number], noise.minus, noise.plus)
                addend = Cat(relay.fine.rotate_left(number), noise.fraction, whole)
                total = self._multiply_add(sample[part], gain, addend, name)
                m.d.comb += heard[lane][part].eq(total)

    def _multiply_add(self, sample: Value, gain: Value, noise: Value, name: str) -> Value:
        """sample · gain + noise, with its registers placed so that it all fits in one DSP48."""
        m, format = self.m, self._core.format
        shift = product_shift(format, self._core.sample_bits)
        sample, gain = register(m, sample, f"clean{name}"), register(m, gain, f"near{name}")
        faded = register(m, sample * gain, f"faded{name}")
        c = register(m, Cat(Const(0, shift - FRACTION_BITS), noise).as_signed(), f"noise{name}")
        shape = signed(shift + format.input_bits)
        return register(m, faded + c, f"sum{name}", shape) >> shift
