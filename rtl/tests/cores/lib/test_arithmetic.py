import numpy as np
import pytest
from amaranth import signed
from amaranth.lib.wiring import In

from cpmss_rtl.cores.lib import arithmetic
from cpmss_rtl.cores.lib.arithmetic import iq
from cpmss_rtl.cores.lib.block import Block
from cpmss_rtl.cores.lib.pipeline import register

#: Every value of four bits of I and of Q.
ALL = (np.arange(-8, 8)[:, None] + 1j * np.arange(-8, 8)).ravel()


@pytest.mark.parametrize("weights", [(1, 0), (-1, -1), (3, -3), (7, -106), (0, 0)])
def test_weighted_sums(run, weights):
    block = Block(x=In(iq(4)))
    rows = [[(block.x.i, weights[0]), (block.x.q, weights[1])], [(block.x.i, 11)]]
    (block.a, block.b), latency = arithmetic.weighted_sums(block.m, rows, "sum")
    a, b = run(block, ALL.size + latency, {"x": ALL}, "a b")
    assert np.array_equal(a[latency:], weights[0] * ALL.real + weights[1] * ALL.imag)
    assert np.array_equal(b[latency:], 11 * ALL.real)


@pytest.mark.parametrize("conjugate", [False, True])
def test_multiply(run, conjugate):
    block, latency = Block(a=In(iq(4)), b=In(iq(4))), arithmetic.MULTIPLY_LATENCY
    block.product = arithmetic.multiply(block.m, block.a, block.b, "product", conjugate)
    b = ALL[np.arange(ALL.size) * 37 % ALL.size]
    (product,) = run(block, ALL.size + latency, {"a": ALL, "b": b}, "product")
    assert np.array_equal(product[latency:], ALL * (b.conj() if conjugate else b))


@pytest.mark.parametrize("order", [4, 8])
def test_rotate(run, rng, order):
    phasors = np.round(2**14 * np.exp(2j * np.pi * np.arange(order) / order))
    block, choice = Block(x=In(iq(4)), choice=In(range(order))), rng.integers(order, size=ALL.size)
    block.i, block.q, latency = arithmetic.rotate(block.m, block.x, phasors, block.choice, "out")
    i, q = run(block, ALL.size + latency, {"x": ALL, "choice": choice}, "i q")
    assert np.array_equal((i + 1j * q)[latency:], ALL * phasors[choice])


def test_saturate(run):
    block, x = Block(x=In(signed(7))), np.arange(-64, 64)
    block.held = register(block.m, arithmetic.saturate(block.x, 4), "held")
    (held,) = run(block, x.size + 1, {"x": x}, "held")
    assert np.array_equal(held[1:], x.clip(-8, 7))
