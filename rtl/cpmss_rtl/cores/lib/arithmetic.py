"""Pipelined integer arithmetic."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from cpmss.arrays import Complexes
from cpmss.fixed.formats import PHASOR_FRACTION

from .pipeline import delay, lookup, pack, register


def iq(width: int) -> data.StructLayout:
    """The layout of a complex number."""
    return data.StructLayout({"i": signed(width), "q": signed(width)})


def make_iq(m: Module, i: Value, q: Value, width: int, name: str) -> Any:
    """A register that holds i + jq."""
    both = Signal(iq(width), name=name, reset_less=True)
    m.d.sync += [both.i.eq(i), both.q.eq(q)]
    return both


def pack_iq(values: Complexes, width: int) -> int:
    """Complex numbers packed into one integer, each I below its Q, the first lowest."""
    return pack(np.ascontiguousarray(values, dtype=complex).ravel().view(float), width)


def signed_width(bound: int) -> int:
    """The bits that hold every value from -bound to bound."""
    return int(bound).bit_length() + 1


def overflows(value: Value, width: int) -> Value:
    top = value[width - 1 :]
    return top.any() & ~top.all()


def saturate(value: Value, width: int) -> Value:
    """`value` saturated to `width` signed bits."""
    limit = Mux(value[-1], 2 ** (width - 1), 2 ** (width - 1) - 1)
    return Mux(overflows(value, width), limit, value[:width]).as_signed()


class _Term(NamedTuple):
    """sign · value · 2**shift, where |value| is at most bound."""

    value: Value
    bound: int
    shift: int
    sign: int


def weighted_sums(
    m: Module, rows: Sequence[Sequence[tuple[Value, int]]], name: str
) -> tuple[list[Value], int]:
    """Σ weight · value for each row, as pipelined shift-and-add trees; and their one latency."""
    levels = [[term for value, weight in row for term in _terms(value, weight)] for row in rows]
    latency = 0
    while any(len(terms) > 1 or (terms and terms[0].sign < 0) for terms in levels):
        latency += 1
        levels = [
            _add_pairs(m, terms, f"{name}{row}_{latency}") for row, terms in enumerate(levels)
        ]
    sums = [t[0].value.shift_left(t[0].shift) if t else Const(0, signed(1)) for t in levels]
    return sums, latency


def _terms(value: Value, weight: int) -> Iterator[_Term]:
    """The fewest shifted terms that add up to weight · value: canonical signed digits (CSD)."""
    weight, shift = int(weight), 0
    while weight:
        if weight & 1:
            # ±3 is two digits either way, and 2 + 1 keeps the adder narrower than 4 - 1.
            sign = weight // 3 if abs(weight) == 3 else 2 - (weight & 3)
            yield _Term(value, 2 ** (len(value) - 1), shift, sign)
            weight -= sign
        weight, shift = weight >> 1, shift + 1


def _add_pairs(m: Module, terms: list[_Term], name: str) -> list[_Term]:
    # Pairing terms of similar shift gives the narrowest adders.
    terms = sorted(terms, key=lambda term: term.shift)
    sums = []
    for at in range(0, len(terms), 2):
        pair = sorted(terms[at : at + 2], key=lambda term: -term.sign)
        shift, sign = min(term.shift for term in pair), pair[0].sign
        total, *other = (term.value.shift_left(term.shift - shift) for term in pair)
        if other:
            total = total + other[0] if pair[1].sign == sign else total - other[0]
        elif len(terms) == 1 and sign < 0:
            total, sign = -total, 1
        bound = sum(term.bound << (term.shift - shift) for term in pair)
        value = register(m, total, f"{name}_{at // 2}", signed(signed_width(bound)))
        sums.append(_Term(value, bound, shift, sign))
    return sums


PRODUCT_LATENCY = 4
MULTIPLY_LATENCY = PRODUCT_LATENCY + 1


def product(m: Module, a: Value, b: Value, name: str) -> Value:
    """a · b on one multiplier.

    It has two registers on each side, so that the inner ones can be placed next to the DSP slice,
    or inside it.
    """
    return delay(m, delay(m, a, 2, f"{name}_a") * delay(m, b, 2, f"{name}_b"), 2, name)


def multiply(m: Module, a: Any, b: Any, name: str, conjugate: bool = False) -> Any:
    """The complex product a · b, or a · conj(b), at full width, on four multipliers."""
    ii, qq, qi, iq_ = (
        product(m, a[x], b[y], f"{name}_{x}{y}") for x, y in ("ii", "qq", "qi", "iq")
    )
    real, imaginary = (ii + qq, qi - iq_) if conjugate else (ii - qq, qi + iq_)
    return make_iq(m, real, imaginary, len(ii) + 1, name)


def square(m: Module, x: Value, name: str) -> tuple[Value, int]:
    """x² and its latency. Adders meet a faster clock than the routes to a DSP slice do.

    With x = b + 2h for its lowest bit b, x² = b · (4h + 1) + 4h², and so on up the bits.
    """
    rows = [Cat(1, 0, x[bit + 1 :]).as_signed() for bit in range(len(x))]
    gated = [
        register(m, Mux(x[n], row, 0), f"{name}_row{n}", row.shape()) for n, row in enumerate(rows)
    ]
    (total,), depth = weighted_sums(m, [[(row, 4**n) for n, row in enumerate(gated)]], name)
    return total[: 2 * len(x) - 1], 1 + depth


def rotate(
    m: Module, value: Any, phasors: Complexes, choice: Value, name: str
) -> tuple[Value, Value, int]:
    """I and Q of value · phasors[choice], and the latency. Multiples of 90° need no DSP."""
    one = 2**PHASOR_FRACTION
    value = delay(m, value, 1, f"{name}_input")
    if not np.isin(phasors, [one, 1j * one, -one, -1j * one]).all():
        width = signed_width(one)
        phasor = lookup(
            m, [pack_iq(p, width) for p in phasors], choice, f"{name}_phasor", iq(width)
        )
        rotated = multiply(m, value, phasor, name)
        return rotated.i, rotated.q, 1 + MULTIPLY_LATENCY

    quarters = np.rint(np.angle(phasors) / (np.pi / 2)) % 4
    quarter = lookup(m, quarters, choice, f"{name}_quarters", 2)
    x, y = Mux(quarter[0], value.q, value.i), Mux(quarter[0], value.i, value.q)
    rotated = make_iq(m, Mux(quarter.xor(), -x, x), Mux(quarter[1], -y, y), len(x) + 1, name)
    return rotated.i.shift_left(PHASOR_FRACTION), rotated.q.shift_left(PHASOR_FRACTION), 2
