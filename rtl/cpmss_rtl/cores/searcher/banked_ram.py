"""A large RAM in pipelined banks, which meets the same clock as a single block RAM."""

from amaranth import Mux, Signal
from amaranth.lib.wiring import In, Out

from cpmss.fixed.search_spec import BANK_WORDS

from ..lib.block import Block
from ..lib.memory import ram
from ..lib.pipeline import delay, register


class BankedRam(Block):
    """`depth` words of `width` bits. Each bank's output has two registers before they are merged.

    The first feeds nothing else, so that it can lie beside its block RAM, or inside it.

    write, write_address, write_data: A write, which a read sees from two clocks later.
    read_address, read_data: A read, which takes `latency` clocks.
    """

    write: In(1)

    def __init__(self, width: int, depth: int, bank_words: int = BANK_WORDS) -> None:
        address = In(range(depth))
        super().__init__(
            write_address=address, write_data=In(width), read_address=address, read_data=Out(width)
        )
        m, bits = self.m, bank_words.bit_length() - 1
        target = register(m, self.write_address[:bits], "target")
        word = register(m, self.write_data, "word")
        source = register(m, self.read_address, "source")
        outputs = []
        for bank, start in enumerate(range(0, depth, bank_words)):
            memory = ram(m, width, min(bank_words, depth - start), f"bank{bank}")
            write, read = memory.write_port(), memory.read_port()
            writing = Signal(name=f"writing{bank}")
            m.d.sync += writing.eq(self.write & (self.write_address >> bits == bank))
            m.d.comb += [write.addr.eq(target), write.data.eq(word), write.en.eq(writing)]
            m.d.comb += read.addr.eq(source)
            other = delay(m, source >> bits != bank, 2, f"other{bank}") if depth > bank_words else 0
            data = register(m, read.data, f"read{bank}")
            outputs.append(register(m, Mux(other, 0, data), f"output{bank}", width))
        self.latency = 4
        while len(outputs) > 1:
            self.latency += 1
            fours = [[*outputs[at : at + 4], 0, 0, 0] for at in range(0, len(outputs), 4)]
            outputs = [
                register(m, a | b | c | d, f"merged{self.latency}_{at}")
                for at, (a, b, c, d, *_) in enumerate(fours)
            ]
        m.d.comb += self.read_data.eq(outputs[0])
