"""One lane's uniform pseudo-random number generator (PRNG)."""

from amaranth import Mux, Signal
from amaranth.lib.wiring import In, Out

from cpmss.fixed.xoshiro import STATE_WORDS, WORD_BITS

from ..lib.block import Block
from ..lib.pipeline import register


class Xoshiro(Block):
    """xoshiro128++. It powers up in a state that `lane` picks, and no reset changes its state.

    move, load: Each `move` takes one step or, with `load`, shifts the state down by a word.
    seed_in, seed_out: The word that a load shifts in at the top, and the one that it shifts out.
    word: The output of the state `latency` steps ago.
    """

    move: In(1)
    load: In(1)
    seed_in: In(WORD_BITS)
    seed_out: Out(WORD_BITS)
    word: Out(WORD_BITS)
    latency = 2

    def __init__(self, lane: int = 0) -> None:
        super().__init__()
        m = self.m
        # Any start but all zeros will do; multiples of the golden ratio have well-mixed bits.
        starts = (0x9E3779B9 * (STATE_WORDS * lane + at + 1) for at in range(STATE_WORDS))
        s = [
            Signal(WORD_BITS, name=f"s{at}", init=start % 2**WORD_BITS, reset_less=True)
            for at, start in enumerate(starts)
        ]
        even, odd = s[2] ^ s[0], s[3] ^ s[1]
        stepped = (s[0] ^ odd, s[1] ^ even, even ^ s[1].shift_left(9)[:-9], odd.rotate_left(11))
        with m.If(self.move):
            for word, above, following in zip(s, (*s[1:], self.seed_in), stepped, strict=True):
                m.d.sync += word.eq(Mux(self.load, above, following))
            total, first = register(m, s[0] + s[3], "total", WORD_BITS), register(m, s[0], "first")
            word = register(m, total.rotate_left(7) + first, "scrambled", WORD_BITS)
        m.d.comb += [self.word.eq(word), self.seed_out.eq(s[0])]
