"""Pipeline registers, delay lines, ROM lookups and counters."""

from collections.abc import Iterable
from typing import Any

from amaranth import Cat, Const, Module, Shape, Signal, Value

from .memory import ram, rom

#: Longer delays are circular buffers, which are smaller than flip-flops and simulate faster.
_LONGEST_CHAIN = 8


def register(m: Module, value: Any, name: str, shape: Any = None) -> Any:
    """`value` one clock later. It has no reset, so tools can fold it into a DSP or an SRL."""
    signal = Signal(value.shape() if shape is None else shape, name=name, reset_less=True)
    m.d.sync += signal.eq(value)
    return signal


def delay(m: Module, value: Any, clocks: int, name: str, fewer: Value | None = None) -> Any:
    """A delay line of `clocks` - `fewer` clocks. Any `fewer` is steady, and leaves at least 3."""
    if clocks <= _LONGEST_CHAIN and fewer is None:
        for step in range(clocks):
            value = register(m, value, f"{name}_{step + 1}")
        return value
    # The buffer's address and output are registered, to keep the RAM out of other timing paths.
    lag = clocks - 2
    pointer = Signal(range(lag + 1), name=f"{name}_pointer", reset_less=True)
    memory = ram(m, len(Value.cast(value)), 2 ** len(pointer), f"{name}_buffer")
    write, read = memory.write_port(), memory.read_port()
    ahead = 1 - lag if fewer is None else register(m, fewer + 1 - lag, f"{name}_ahead")
    m.d.sync += pointer.eq(pointer + 1)
    m.d.comb += [write.addr.eq(pointer), write.data.eq(value), write.en.eq(1)]
    m.d.comb += read.addr.eq(register(m, pointer + ahead, f"{name}_behind", len(pointer)))
    return register(m, read.data, f"{name}_{clocks}", value.shape())


def delay_strobe(m: Module, strobe: Value, clocks: int, name: str) -> Value:
    """A strobe, `clocks` later. Reset drops those on their way."""
    if not clocks:
        return strobe
    # One word simulates much faster than a signal for each clock.
    chain = Signal(int(clocks), name=f"{name}_{clocks:d}")
    m.d.sync += chain.eq(Cat(strobe, chain))
    return chain[-1]


def recall(m: Module, value: Any, age: int, lifetime: int, name: str) -> Any:
    """The value that was set `age` clocks ago. It stays `lifetime` clocks, which saves delay."""
    return delay(m, value, max(0, age - lifetime + 1), name)


def lookup(
    m: Module, table: Iterable[int], address: Value, name: str, shape: Any, enable: Any = 1
) -> Any:
    """The entry of a ROM, one clock later. Entries are the raw bits of `shape`."""
    port = rom(m, Shape.cast(shape).width, table, name).read_port()
    entry = Signal(shape, name=name)
    m.d.comb += [port.addr.eq(address), port.en.eq(enable), entry.eq(port.data)]
    return entry


def pack(values: Iterable[float], width: int) -> int:
    """Integers packed into one, each in two's complement, the first lowest."""
    return sum((int(value) % 2**width) << (at * width) for at, value in enumerate(values))


def count(m: Module, modulus: int, step: Value, name: str) -> tuple[Value, Value]:
    """A counter of `step`s modulo `modulus`, and a registered flag for its last value."""
    if modulus == 1:
        return Const(0, 0), Const(1)
    value, last = Signal(range(modulus), name=name), Signal(name=f"{name}_last")
    with m.If(step):
        m.d.sync += [value.eq(value + 1), last.eq(value == modulus - 2)]
        with m.If(last):
            m.d.sync += value.eq(0)
    return value, last
