"""From plain Python to the sequencer's instructions.

A program is a set of functions of whole numbers, none of which calls itself. It may use:

- assignment, `if`, `while`, `break`, `continue` and `return`;
- `for` over a `range` whose end stays, with a variable that serves only such loops;
- `+ - * & | ^ << >> ~`, `min`, `max` and `abs`;
- `//` by a power of two, or where masks show that `divide` reads all of both sides;
- `multiply` and `divide`, which take one instruction but read only a part of their operands;
- as conditions, `and`, `or`, `not`, and one comparison;
- calls, each before any other part of its expression that needs an instruction;
- `x[i]` and `x.field`, where `x` is an address in the data memory;
- `io.name` for a port, and any other global for its value when the program is compiled.

Each result is Python's own, wrapped to 32 bits in two's complement. All else is refused.
Each function has registers of its own, above those of all that it calls, so there is no stack.
"""

import ast
import builtins
import inspect
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

from .instructions import (
    ALWAYS,
    COMPARISON,
    DATA_WORDS,
    DIVIDEND_BITS,
    IMMEDIATE_BITS,
    INSTRUCTION,
    NEGATIVE,
    POSITIVE,
    REGISTERS,
    ZERO,
    Op,
    Program,
    divide,
    multiply,
)

_OPERATORS: dict[type, tuple[Op, Callable[[int, int], int]]] = {
    ast.Add: (Op.ADD, operator.add),
    ast.Sub: (Op.SUB, operator.sub),
    ast.Mult: (Op.MUL, operator.mul),
    ast.FloorDiv: (Op.DIV, operator.floordiv),
    ast.BitAnd: (Op.AND, operator.and_),
    ast.BitOr: (Op.OR, operator.or_),
    ast.BitXor: (Op.XOR, operator.xor),
    ast.LShift: (Op.SHL, operator.lshift),
    ast.RShift: (Op.SHR, operator.rshift),
}
_INSTRUCTIONS: dict[Any, Op] = {min: Op.MIN, max: Op.MAX, multiply: Op.MUL, divide: Op.DIV}
_SYMMETRIC = (Op.ADD, Op.AND, Op.OR, Op.XOR, Op.MIN, Op.MAX, Op.LOAD)
_COMPARISONS = {
    ast.Lt: NEGATIVE, ast.LtE: NEGATIVE | ZERO, ast.Eq: ZERO,
    ast.Gt: POSITIVE, ast.GtE: POSITIVE | ZERO, ast.NotEq: NEGATIVE | POSITIVE,
}  # fmt: skip


@dataclass(frozen=True)
class Register:
    number: int


@dataclass(eq=False)
class Label:
    address: int = -1


#: One that is never written, and the one in which a function returns its value.
NOTHING, RESULT = Register(0), Register(1)
#: Those that all functions share, for the parts of an expression.
SCRATCH = range(COMPARISON + 1, COMPARISON + 7)


class Ports(NamedTuple):
    """The names of a sequencer's ports, in order."""

    inputs: Sequence[str]
    outputs: Sequence[str]


def compile_program(
    main: Callable[[], None], names: Mapping[str, Any], fields: Mapping[str, int], data: list[int]
) -> Program:
    """`names` take the place of globals, `fields` are offsets in records, and `data` is memory."""
    unit, start = _Unit(names, fields, list(data)), Label()
    unit.code.append((Op.BRANCH, ALWAYS, NOTHING, start))
    start.address = unit.function(main).entry.address
    if len(unit.data) > DATA_WORDS:
        raise ValueError(f"the program needs {len(unit.data)} words of data, of {DATA_WORDS}")
    if any(not -(2**31) <= word < 2**32 for word in data):
        raise ValueError("a word of the program's data needs more than 32 bits")
    words = []
    for op, d, a, b in unit.code:
        if d not in range(REGISTERS):
            raise ValueError(f"{op.name} reaches only {REGISTERS} fields or ports, and not {d}")
        number = b.number if isinstance(b, Register) else getattr(b, "address", b)
        parts = {"op": op, "d": d, "a": a.number, "immediate": not isinstance(b, Register)}
        words.append(INSTRUCTION.const({**parts, "b": number}).as_bits())
    return Program(tuple(words), tuple(word % 2**32 for word in unit.data))


def _names(tree: ast.AST) -> list[ast.Name]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name)]


def _is_counted(loop: Any, function: ast.AST) -> bool:
    """Whether its variable can be its counter, which stops one step past Python's last value."""
    name, inside = loop.target.id, [each for part in loop.body for each in _names(part)]
    changed = {each.id for each in inside if isinstance(each.ctx, ast.Store)}
    end = {each.id for each in getattr(loop.iter, "args", []) if isinstance(each, ast.Name)}
    loops = (each for each in ast.walk(function) if isinstance(each, ast.For))
    counted = {n for each in loops if ast.unparse(each.target) == name for n in _names(each)}
    outside = any(each.id == name and each not in counted for each in _names(function))
    return not (outside or name in changed | end or changed & end)


def _within(node: ast.expr, least: int, bits: int, added: int = 0) -> bool:
    """Whether its form shows that an expression is at least `least`, and fits in `bits`."""
    match node:
        case ast.Constant(int(value)):
            return least <= value + added < 2**bits
        case ast.BinOp(_, ast.BitAnd(), ast.Constant(int(mask))):
            return least <= added and mask + added < 2**bits
        case ast.BinOp(left, ast.Add(), ast.Constant(int(value))):
            return _within(left, least, bits, added + value)
    return False


@dataclass
class _Unit:
    """What a program's functions share."""

    names: Mapping[str, Any]
    fields: Mapping[str, int]
    data: list[int]
    code: list[tuple[Op, int, Register, Any]] = field(default_factory=list)
    functions: dict[Any, "_Function"] = field(default_factory=dict)
    constants: dict[int, int] = field(default_factory=dict)

    def function(self, source: Any) -> "_Function":
        if source not in self.functions:
            self.functions[source] = _Function(self, source)
        return self.functions[source]


class _Function:
    """Compiles one function, after those that it calls.

    An expression gives a `Register`, or else its value, where that is known already.
    """

    def __init__(self, unit: _Unit, source: Any) -> None:
        self._unit, self._name = unit, source.__name__
        self._globals = vars(builtins) | source.__globals__ | dict(unit.names)
        (tree,) = ast.parse(inspect.getsource(source)).body
        assert isinstance(tree, ast.FunctionDef)
        self._tree, names = tree, _names(tree)
        used = filter(inspect.isfunction, (self._globals.get(node.id) for node in names))
        callees = [unit.function(each) for each in used if each not in _INSTRUCTIONS]
        parameters = [each.arg for each in tree.args.args]
        assigned = [node.id for node in names if isinstance(node.ctx, ast.Store)]
        self.end: int = max((each.end for each in callees), default=SCRATCH.stop)
        self.link = self._own()
        self._locals = {name: self._own() for name in dict.fromkeys(parameters + assigned)}
        self.parameters = [self._locals[name] for name in parameters]
        self._free = SCRATCH.start
        self._loops: list[tuple[Label, Label]] = []
        self.entry = self._place(Label())
        self._block(tree.body)
        if not isinstance(tree.body[-1], ast.Return):
            self._jump(self.link)

    def _refusal(self, node: ast.AST) -> ValueError:
        return ValueError(f"the sequencer cannot run `{ast.unparse(node)}` in {self._name}")

    def _emit(self, op: Op, d: int, a: Any, b: Any) -> None:
        a, b = self._register(a), self._operand(b)
        self._unit.code.append((op, d, a, b))

    def _jump(self, target: Any, signs: int = ALWAYS, value: Any = NOTHING) -> None:
        self._emit(Op.BRANCH, signs, value, target)

    def _place(self, label: Label) -> Label:
        label.address = len(self._unit.code)
        return label

    def _own(self) -> Register:
        if self.end == REGISTERS:
            raise ValueError(f"{self._name} and its callees need more than {REGISTERS} registers")
        self.end += 1
        return Register(self.end - 1)

    def _temporary(self) -> Register:
        if self._free not in SCRATCH:
            raise ValueError(f"an expression in {self._name} is too deep; name a part of it")
        self._free += 1
        return Register(self._free - 1)

    def _operand(self, value: Any) -> Any:
        """A number that is too wide for an instruction comes from the data memory."""
        if isinstance(value, Register | Label):
            return value
        if not (isinstance(value, Integral) and -(2**31) <= int(value) < 2**31):
            raise ValueError(f"{value!r} in {self._name} is no signed number of 32 bits")
        if abs(value := int(value)) < 2 ** (IMMEDIATE_BITS - 1):
            return value
        unit = self._unit
        if value not in unit.constants:
            unit.constants[value] = len(unit.data)
            unit.data.append(value)
        return self._operate(Op.LOAD, NOTHING, unit.constants[value])

    def _register(self, value: Any) -> Register:
        value = self._operand(value) or NOTHING
        return value if isinstance(value, Register) else self._operate(Op.ADD, NOTHING, value)

    def _operate(self, op: Op, a: Any, b: Any, into: Register | None = None) -> Register:
        if op in _SYMMETRIC and isinstance(b, Register) and not isinstance(a, Register):
            a, b = b, a
        into = into or self._temporary()
        self._emit(op, into.number, a, b)
        return into

    def _move(self, value: Any, into: Register) -> None:
        if value != into:
            self._operate(Op.ADD, NOTHING, value, into)

    def _value(self, node: ast.expr, into: Register | None = None) -> Any:
        """Compile an expression, whose last instruction may write `into`."""
        first, code = self._free, self._unit.code
        value = self._compute(node, into)
        if isinstance(value, Register) and first < value.number < SCRATCH.stop:
            # Its parts' registers are free again, and the first of them can hold the whole.
            op, _, a, b = code.pop()
            code.append((op, first, a, b))
            self._free, value = first + 1, Register(first)
        return value

    def _compute(self, node: ast.expr, into: Register | None) -> Any:
        match node:
            case ast.Constant(value):
                return 0 if value is None else value
            case ast.Name(name):
                return self._locals[name] if name in self._locals else self._globals[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                (code, fold), a, b = _OPERATORS[type(op)], self._value(left), self._value(right)
                if not (isinstance(a, Register) or isinstance(b, Register)):
                    return fold(a, b)
                if code == Op.MUL:
                    return self._multiply(a, b, into)
                if code == Op.DIV and isinstance(b, int) and b > 0 and b.bit_count() == 1:
                    return self._operate(Op.SHR, a, b.bit_length() - 1, into)
                divisible = _within(left, 0, DIVIDEND_BITS) and _within(right, 1, IMMEDIATE_BITS)
                backwards = code in (Op.SHL, Op.SHR) and not isinstance(b, Register) and b < 0
                if backwards or (code == Op.DIV and not divisible):
                    raise self._refusal(node)
                return self._operate(code, a, b, into)
            case ast.UnaryOp(ast.USub(), operand):
                return self._value(ast.BinOp(ast.Constant(0), ast.Sub(), operand), into)
            case ast.UnaryOp(ast.Invert(), operand):
                return self._value(ast.BinOp(operand, ast.BitXor(), ast.Constant(-1)), into)
            case ast.Subscript(array, index):
                return self._operate(Op.LOAD, self._value(array), self._value(index), into)
            case ast.Attribute(owner, name):
                base = self._value(owner)
                if isinstance(base, Ports):
                    return self._operate(Op.IN, NOTHING, base.inputs.index(name), into)
                if isinstance(base, int):
                    return self._operate(Op.LOAD, NOTHING, base + self._unit.fields[name], into)
                if isinstance(base, Register):
                    return self._operate(Op.LOAD, base, self._unit.fields[name], into)
                return getattr(base, name)
            case ast.Call(function, arguments, []):
                return self._call(node, self._value(function), map(self._value, arguments), into)
        raise self._refusal(node)

    def _multiply(self, a: Any, b: Any, into: Register | None) -> Register:
        """MUL reads only a part of `b`, so one that may be wider is taken in two halves."""
        if not isinstance(a, Register):
            a, b = b, a
        if not isinstance(b := self._operand(b), Register):
            return self._operate(Op.MUL, a, b, into)
        low, high = self._operate(Op.AND, b, 0xFFFF), self._operate(Op.SHR, b, 16)
        for half in (low, high):
            self._operate(Op.MUL, a, half, half)
        return self._operate(Op.ADD, low, self._operate(Op.SHL, high, 16, high), into or low)

    def _call(
        self, node: ast.expr, function: Any, given: Iterable[Any], into: Register | None
    ) -> Register:
        in_use, arguments = self._free != SCRATCH.start, list(given)
        if function is abs:
            negated = self._operate(Op.SUB, NOTHING, arguments[0])
            return self._operate(Op.MAX, arguments[0], negated, into)
        if function in _INSTRUCTIONS and len(arguments) == 2:
            a, b = arguments
            return self._operate(_INSTRUCTIONS[function], a, b, into)
        if in_use or not inspect.isfunction(function):
            raise self._refusal(node)
        callee, back = self._unit.function(function), Label()
        for value, parameter in zip(
            [*arguments, back], [*callee.parameters, callee.link], strict=True
        ):
            self._move(value, parameter)
        self._jump(callee.entry)
        self._place(back)
        self._free = SCRATCH.start
        self._move(RESULT, into := into or self._temporary())
        return into

    def _branch(self, test: ast.expr, when: bool, target: Label) -> None:
        """Go to `target` if the truth of `test` is `when`."""
        self._free = SCRATCH.start
        match test:
            case ast.UnaryOp(ast.Not(), operand):
                return self._branch(operand, not when, target)
            case ast.BoolOp(op, [*firsts, last]):
                decisive, past = isinstance(op, ast.Or), Label()
                for each in firsts:
                    self._branch(each, decisive, target if when == decisive else past)
                self._branch(last, when, target)
                self._place(past)
                return None
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
                signs, a, b = _COMPARISONS[type(op)], self._value(left), self._value(right)
                value = self._operate(Op.SUB, a, b, Register(COMPARISON)) if b else a
            case _:
                signs, value = NEGATIVE | POSITIVE, self._value(test)
        return self._jump(target, signs if when else ALWAYS ^ signs, value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._move(value, self._locals[name])
            case ast.Subscript(array, index):
                self._emit(Op.STORE, 0, self._value(ast.BinOp(array, ast.Add(), index)), value)
            case ast.Attribute(owner, name):
                base = self._value(owner)
                if isinstance(base, Ports):
                    self._emit(Op.OUT, base.outputs.index(name), NOTHING, value)
                else:
                    self._emit(Op.STORE, self._unit.fields[name], base, value)
            case _:
                raise self._refusal(target)

    def _block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self._free = SCRATCH.start
            self._statement(statement)
        self._free = SCRATCH.start

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self._value(value, RESULT)
            case ast.Assign([ast.Name(name)], value):
                self._move(self._value(value, self._locals[name]), self._locals[name])
            case ast.Assign(targets, value):
                result = self._value(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AugAssign(target, op, value):
                self._statement(ast.Assign([target], ast.BinOp(target, op, value)))
            case ast.Return(returned):
                if returned:
                    self._move(self._value(returned, RESULT), RESULT)
                self._jump(self.link)
            case ast.Continue() | ast.Break():
                self._jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.If(test, body, otherwise):
                other, past = Label(), Label()
                self._branch(test, False, other)
                self._block(body)
                if otherwise:
                    self._jump(past)
                self._place(other)
                self._block(otherwise)
                self._place(past)
            case ast.While(test, body, []):
                self._loop(body, [], lambda top: self._branch(test, True, top))
            case ast.For(ast.Name() as variable, values, body, []) if _is_counted(node, self._tree):
                self._count(variable, values, body)
            case _:
                raise self._refusal(node)

    def _count(self, variable: ast.Name, values: ast.expr, body: list[ast.stmt]) -> None:
        match values:
            case ast.Call(ast.Name("range"), [end]):
                start, stop, step = 0, self._value(end), 1
                if isinstance(stop, Register) and stop.number in SCRATCH:
                    self._move(stop, stop := self._own())
            case _ if isinstance(known := self._value(values), range) and known.step > 0:
                start, stop, step = known.start, known.stop, known.step
            case _:
                raise self._refusal(values)
        counter = self._locals[variable.id]
        self._move(start, counter)
        advance = ast.AugAssign(variable, ast.Add(), ast.Constant(step))

        def repeat(top: Label) -> None:
            self._jump(top, NEGATIVE, self._operate(Op.SUB, counter, stop, Register(COMPARISON)))

        self._loop(body, [advance], repeat)

    def _loop(
        self, body: list[ast.stmt], advance: list[ast.stmt], repeat: Callable[[Label], None]
    ) -> None:
        top, again, test, past = Label(), Label(), Label(), Label()
        if not all(isinstance(each, ast.Pass) for each in body):
            self._jump(test)
        self._loops.append((again, past))
        self._place(top)
        self._block(body)
        self._loops.pop()
        self._place(again)
        self._block(advance)
        self._place(test)
        repeat(top)
        self._place(past)
