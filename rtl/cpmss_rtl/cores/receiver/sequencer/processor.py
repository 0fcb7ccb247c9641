"""The sequencer itself: one instruction at a time, in four clocks or a few more."""

from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from ...lib.arithmetic import PRODUCT_LATENCY, product
from ...lib.block import Block
from ...lib.memory import ram
from ...lib.pipeline import lookup, register
from .instructions import (
    COMPARISON,
    DATA_WORDS,
    DIVIDEND_BITS,
    IMMEDIATE_BITS,
    INSTRUCTION,
    REGISTERS,
    Op,
    Program,
)

WORD = signed(32)
#: The clocks that an instruction takes beyond four.
WAITS = {Op.SHL: 1, Op.SHR: 1, Op.MUL: PRODUCT_LATENCY, Op.DIV: DIVIDEND_BITS, Op.LOAD: 2, Op.IN: 2}


class Sequencer(Block):
    """Runs `program` from its start after each reset. Registers and data are not cleared.

    Nothing overlaps but the fetch, so there are no hazards: the operands stand still while every
    unit works on them, and then one result is kept.

    inputs: What IN reads. It sees them as they are from two clocks after an earlier OUT's strobe.
    outputs, written: What OUT last wrote, and a strobe with each write.
    """

    def __init__(
        self, program: Program, inputs: Mapping[str, Any], outputs: Mapping[str, Any]
    ) -> None:
        super().__init__(
            inputs=In(data.StructLayout(inputs)),
            outputs=Out(data.StructLayout(outputs)),
            written=Out(data.StructLayout(dict.fromkeys(outputs, 1))),
        )
        m = self.m
        self.counter = counter = Signal(range(len(program.instructions) + 1), name="counter")
        fetched = lookup(m, program.instructions, counter, "fetched", INSTRUCTION)
        instruction = register(m, fetched, "instruction")

        # After a reset, the last two phases pass while the first instruction is fetched.
        reading, starting, waiting, writing, keeping = (
            Signal(name=name) for name in ("reading", "starting", "waiting", "writing", "keeping")
        )
        selecting, wait = Signal(init=1, name="selecting"), Signal(5, name="wait", reset_less=True)
        working = starting | waiting
        m.d.sync += [
            starting.eq(reading),
            waiting.eq(working & (wait != 0)),
            selecting.eq(working & (wait == 0)),
            writing.eq(selecting),
            reading.eq(writing),
            wait.eq(wait - 1),
        ]

        file = ram(m, WORD, REGISTERS, "registers")
        write, left, right = file.write_port(), *(file.read_port(domain="comb") for _ in "ab")
        a, b = (Signal(WORD, name=name, reset_less=True) for name in "ab")
        d = Signal.like(instruction.d, name="d", reset_less=True)
        is_ = {op: Signal(name=f"is_{op.name.lower()}", reset_less=True) for op in Op}
        subtracting = Signal(name="subtracting", reset_less=True)
        m.d.comb += [left.addr.eq(instruction.a), right.addr.eq(instruction.b)]
        with m.If(reading):
            op = instruction.op
            m.d.sync += [
                a.eq(left.data),
                b.eq(Mux(instruction.immediate, instruction.b, right.data)),
                d.eq(instruction.d),
                *(flag.eq(op == each) for each, flag in is_.items()),
                subtracting.eq(op.matches(Op.SUB, Op.MIN, Op.MAX)),
                keeping.eq(op < Op.STORE),
                wait.eq(_any((op == each, clocks) for each, clocks in WAITS.items())),
                counter.eq(counter + 1),
            ]
        taken = Mux(a[-1], d[0], Mux(a[:-1].any(), d[2], d[1]))
        with m.If(starting & is_[Op.BRANCH] & taken):
            m.d.sync += counter.eq(b)

        addend = Cat(subtracting, Mux(subtracting, ~b, b)).as_signed()
        total = register(m, (Cat(subtracting, a).as_signed() + addend)[1:], "total")
        logic = _any([(is_[Op.AND], a & b), (is_[Op.OR], a | b), (is_[Op.XOR], a ^ b)])
        # One bit more than a word makes the sign of a - b right for any two.
        ordering, smaller = is_[Op.MIN] | is_[Op.MAX], total[32]
        comparing = register(m, d == COMPARISON, "comparing")
        lowest, highest = total[0] | (comparing & total[31]), Mux(comparing, smaller, total[31])
        results = [
            (register(m, is_[Op.ADD] | is_[Op.SUB], "adding"), Cat(lowest, total[1:31], highest)),
            (1, register(m, logic, "logic", WORD)),
            (register(m, ordering, "ordering"), Mux(smaller ^ is_[Op.MAX], a, b)),
            (1, self._shifted(a, b, is_[Op.SHL], is_[Op.SHR])),
            (is_[Op.MUL], self._product(a, b)),
            (is_[Op.DIV], self._quotient(a, b, starting)),
            (is_[Op.LOAD], self._data(program, total, a + d, b, starting & is_[Op.STORE])),
            (is_[Op.IN], self._input(b)),
        ]
        m.d.comb += [
            write.addr.eq(d),
            write.data.eq(register(m, _any(results), "result", WORD)),
            write.en.eq(writing & keeping),
        ]
        for number, (name, shape) in enumerate(outputs.items()):
            chosen = Signal(name=f"writing_{name}")
            value = Signal(shape, name=f"out_{name}", reset_less=True)
            m.d.sync += [chosen.eq(starting & is_[Op.OUT] & (d == number))]
            m.d.sync += self.written[name].eq(chosen)
            with m.If(chosen):
                m.d.sync += value.eq(b)
            m.d.comb += self.outputs[name].eq(value)

    def _shifted(self, a: Value, b: Value, left: Value, right: Value) -> Value:
        m, coarse = self.m, Cat(Const(0, 2), b[2:5])
        up, down = register(m, a << coarse, "up", WORD), register(m, a >> coarse, "down", WORD)
        far = register(m, b[5:].any(), "far")  # every bit is shifted out
        choices = [(left & ~far, up << b[:2]), (right, Mux(far, down >> 31, down >> b[:2]))]
        return register(m, _any(choices), "shifted", WORD)

    def _product(self, a: Value, b: Value) -> Value:
        low = product(self.m, a[:16], b[:IMMEDIATE_BITS].as_signed(), "low")
        high = product(self.m, a[16:], b[:16], "high")
        return register(self.m, Cat(low[:16], low[16:32] + high[:16]), "multiplied", WORD)

    def _quotient(self, a: Value, b: Value, start: Value) -> Value:
        """Long division, a bit a clock. The quotient comes in as the dividend goes out."""
        bits = Signal(DIVIDEND_BITS, name="quotient", reset_less=True)
        rest = Signal(IMMEDIATE_BITS, name="remainder", reset_less=True)
        widened = Cat(bits[-1], rest)
        less = widened - b[:IMMEDIATE_BITS]
        self.m.d.sync += [
            bits.eq(Mux(start, a, Cat(~less[-1], bits))),
            rest.eq(Mux(start, 0, Mux(less[-1], widened, less))),
        ]
        return bits

    def _data(
        self, program: Program, source: Value, target: Value, word: Value, store: Value
    ) -> Value:
        m = self.m
        memory = ram(m, 32, DATA_WORDS, "data", init=program.data)
        write, read, storing = memory.write_port(), memory.read_port(), Signal(name="storing")
        m.d.sync += storing.eq(store)
        m.d.comb += [
            read.addr.eq(source),
            write.addr.eq(register(m, target, "target", len(write.addr))),
            write.data.eq(word),
            write.en.eq(storing),
        ]
        return register(m, read.data, "loaded")

    def _input(self, number: Value) -> Value:
        m, values = self.m, [self.inputs[name] for name, _ in self.inputs.shape()]
        choices = [
            (register(m, number[: (len(values) - 1).bit_length()] == at, f"reading{at}"), value)
            for at, value in enumerate(values)
        ]
        groups = (
            register(m, _any(choices[at : at + 6]), f"inputs{at}", WORD)
            for at in range(0, len(values), 6)
        )
        return register(m, reduce(or_, groups), "input", WORD)


def _any(choices: Any) -> Value:
    """The value whose flag is set, or 0."""
    return reduce(or_, (Mux(flag, value, 0) for flag, value in choices))
