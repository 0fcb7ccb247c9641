"""The compiler and the sequencer together, against Python running the same functions."""

import linecache
from itertools import product
from types import SimpleNamespace

import pytest
from amaranth import signed
from amaranth.sim import Simulator

from cpmss.fixed.receiver.spec import ReceiverSpec
from cpmss_rtl.cores.receiver.program.main import program
from cpmss_rtl.cores.receiver.sequencer.compiler import Ports, compile_program
from cpmss_rtl.cores.receiver.sequencer.instructions import divide, multiply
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


def compiled(function):
    names = {"io": Ports(["a", "b"], ["result"]), "table": 2, "record": 0}
    fields = {"first": 0, "second": 1, "far": 64}
    return compile_program(function, names, fields, [9, 9, *range(-3, 5)])


def on_the_sequencer(function, a, b, count):
    block, results = (
        Sequencer(compiled(function), dict.fromkeys("ab", signed(32)), {"result": 32}),
        [],
    )

    async def bench(sim):
        sim.set(block.inputs, {"a": a, "b": b})
        for _ in range(4000 + 100 * count):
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


def function_of(lines):
    """A function whose source `inspect` can find."""
    source = ["def written():\n", *(f"    {line}\n" for line in lines)]
    linecache.cache["<written>"] = (0, None, source, "<written>")
    scope = {"__name__": __name__, "multiply": multiply, "divide": divide}
    exec(compile("".join(source), "<written>", "exec"), scope)
    return scope["written"]


@pytest.mark.parametrize(
    "source",
    [
        "io.result = io.a // io.b",
        "io.result = io.a // 3",
        "io.result = io.a // -2",
        "io.result = (io.a & 255) // (io.b & 255)",
        "io.result = (io.a & 0x1000000) // 3",
        "io.result = (io.a & 255) // 0x40001",
        "io.result = io.a << -1",
        "io.result = min(io.a, 0x80000000)",
        "io.result = io.a * 0.0",
        "record.far = 1",
        "for n in range(3): pass|io.result = n",
        "for n in range(3): n += 1",
        "end = 3|for n in range(end): end = 1",
    ],
)
def test_what_would_differ_from_python_is_refused(source):
    with pytest.raises(ValueError, match=r"in written|only 64 fields"):
        compiled(function_of(source.split("|")))


EDGES = [
    *(0, 1, -1, 2, 3, -7, 31, 32, 200000, 2**31 - 1, -(2**31)),
    *(sign * 2**bits - less for bits in (17, 24) for sign in (1, -1) for less in (0, 1)),
]
VALUES = [
    *(f"{{}} {op} {{}}" for op in ("+", "-", "*", "//", "&", "|", "^", "<<", ">>")),
    *(f"{call}({{}}, {{}})" for call in ("min", "max", "multiply", "divide")),
    *("-{} ^ ~{}", "abs({}) + {}", "({} & 0xFFFFFF) // (({} & 0x3FFFE) + 1)"),
]
CONDITIONS = [f"{{}} {op} {{}}" for op in ("<", "<=", "==", "!=", ">=", ">")]


def cases(form):
    """For each pair of edges, as variables and as constants: the lines, and Python's result."""
    for a, b, (left, right) in product(EDGES, EDGES, ("ab", "aB", "Ab")):
        spelling = {"a": "a", "b": "b", "A": f"({a})", "B": f"({b})"}
        text = form.format(spelling[left], spelling[right])
        try:  # every shift of 32 or more gives the same word, and Python's would fill the memory
            exact = form.format(f"({a})", f"({min(b, 99) if '<<' in form else b})")
            result = int(eval(exact, {"multiply": multiply, "divide": divide})) % 2**32
        except (ZeroDivisionError, ValueError):
            continue
        choice = [f"if {text}: io.result = 1", "else: io.result = 0"]
        yield (
            [f"a = {a}", f"b = {b}", *(choice if form in CONDITIONS else [f"io.result = {text}"])],
            result,
        )


@pytest.mark.parametrize("count", [10, pytest.param(None, marks=pytest.mark.verify)])
@pytest.mark.parametrize("form", VALUES + CONDITIONS)
def test_each_operator_is_right_at_the_edges_or_is_refused(form, count, rng):
    every, kept = list(cases(form)), []
    for at in rng.permutation(len(every)):
        try:
            compiled(function_of(every[at][0]))
            kept.append(every[at])
        except ValueError:  # a quotient, or a constant such as -(-2**31)
            assert "//" in form or form.startswith("-"), every[at]
        if len(kept) == count:
            break
    assert len(kept) >= 10
    for start in range(0, len(kept), 100):
        sources, results = zip(*kept[start : start + 100], strict=True)
        function = function_of([line for source in sources for line in source])
        found = on_the_sequencer(function, 0, 0, len(results))
        assert list(zip(sources, found, strict=True)) == kept[start : start + 100]


@pytest.mark.parametrize(
    ("source", "result"),
    [
        ("a = 3|io.result = a * 200000", 600000),
        ("io.result = io.b // 2", -4),
        ("a = 33|io.result = (io.b >> a) + (io.b << a)", -1),
        ("if io.a > io.b: io.result = 1|io.result = 0", 1),
        ("if io.a > -1: io.result = 1|io.result = 0", 1),
    ],
)
def test_what_one_narrow_instruction_would_get_wrong(source, result):
    function = function_of(source.split("|"))
    assert on_the_sequencer(function, 2**31 - 1, -7, 1) == [result % 2**32]


@pytest.mark.parametrize("sf", range(5, 11))
def test_the_receivers_program_fits_the_memory_that_its_descriptor_counts(sf):
    assert 1024 < len(program(ReceiverSpec(sf)).instructions) <= 2048
