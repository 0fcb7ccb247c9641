"""The compiler and the sequencer together, against Python running the same functions."""

from types import SimpleNamespace

import pytest
from amaranth import signed
from amaranth.sim import Simulator

from cpmss.fixed.receiver.spec import ReceiverSpec
from cpmss_rtl.cores.receiver.program.main import program
from cpmss_rtl.cores.receiver.sequencer.compiler import Ports, compile_program
from cpmss_rtl.cores.receiver.sequencer.processor import Sequencer

io = table = record = None
EVENS = range(2, 7, 2)


def clipped(value, limit):
    if value > limit:
        return limit
    return max(value, -limit)


def arithmetic():
    a = io.a
    b = io.b
    io.result = a + b
    io.result = 5 - a
    io.result = a & b | 0x12345678 ^ ~a
    io.result = min(a, b) - abs(b)
    io.result = a << (b & 31)
    io.result = a >> (b & 31)
    io.result = a * (b >> 14)
    io.result = (a & 0xFFFFFF) // ((b & 0x3FFFE) + 1)
    io.result = clipped(clipped(a >> 4, 1 << 26), 70000) + (b >> 8)


def control():
    total = record.first = 0
    for n in range((io.a & 3) + 4):
        if n == 1 or (n >= 3 and not io.b & 1):
            continue
        table[n] += n
        for even in EVENS:
            total += table[even] * n
        if total <= -400 or n > 5:
            break
        if n == 2:
            record.first += 1
        elif n != 3:
            record.second -= total
    while total > 3 and total & 7:
        total -= 3
    io.result = total
    io.result = record.second + record.first


def on_the_sequencer(function, a, b, count):
    names = {"io": Ports(["a", "b"], ["result"]), "table": 2, "record": 0}
    compiled = compile_program(function, names, {"first": 0, "second": 1}, [9, 9, *range(-3, 5)])
    block, results = Sequencer(compiled, dict.fromkeys("ab", signed(32)), {"result": 32}), []

    async def bench(sim):
        sim.set(block.inputs, {"a": a, "b": b})
        for _ in range(4000):
            await sim.tick()
            if sim.get(block.written.result):
                results.append(sim.get(block.outputs.result))
            if len(results) == count:
                return

    simulator = Simulator(block)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return results


@pytest.mark.parametrize("function", [arithmetic, control])
@pytest.mark.parametrize(("a", "b"), [(-(2**31), 2**31 - 1), (1234567891, -98765432), (-77, 2)])
def test_it_gives_what_python_gives(function, a, b, monkeypatch):
    results = []

    class Io:
        result = property(fset=lambda _, value: results.append(value % 2**32))

    Io.a, Io.b = a, b
    memory = {"table": list(range(-3, 5)), "record": SimpleNamespace(first=9, second=9)}
    for name, value in {"io": Io(), **memory}.items():
        monkeypatch.setitem(globals(), name, value)
    function()
    assert on_the_sequencer(function, a, b, len(results)) == results


def remainder():
    io.result = io.a % 3


def late_call():
    io.result = io.a + clipped(1, 2)


@pytest.mark.parametrize("function", [remainder, late_call])
def test_what_it_cannot_run_is_refused_by_name(function):
    with pytest.raises(ValueError, match=f"cannot run `.*` in {function.__name__}"):
        on_the_sequencer(function, 0, 0, 1)


@pytest.mark.parametrize("sf", range(5, 11))
def test_the_receivers_program_fits_the_memory_that_its_descriptor_counts(sf):
    assert 1024 < len(program(ReceiverSpec(sf)).instructions) <= 2048
