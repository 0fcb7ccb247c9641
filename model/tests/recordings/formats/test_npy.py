"""Arrays that NumPy saved."""

import numpy as np
import pytest

from cpmss import InputError

from ..samples import (
    PARTS,
    SIGNAL,
    assert_holds_signal,
    load,
    pipe_in,
    read,
    save,
)


@pytest.mark.parametrize("dtype", ["<c8", ">c16", np.clongdouble])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_npy(shape, dtype):
    np.save("x.npy", SIGNAL.astype(dtype).reshape(shape))
    assert_holds_signal("x.npy")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "array",
    [
        (PARTS * 256).astype("i2"),
        (PARTS + 128).astype("u1").T,
        (PARTS / 128).astype(">f4").T[None],
        (PARTS * 256).astype("i2").view([("re", "i2"), ("im", "i2")]),
    ],
)
def test_npy_pairs(array, order, monkeypatch):
    assert_holds_signal(npy(np.asarray(array, order=order)))
    pipe_in(monkeypatch, load("x.npy"))
    assert np.array_equal(read("-"), SIGNAL)


def npy(array):
    np.save("x.npy", array)
    return "x.npy"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: npy(SIGNAL[:0]), "is empty"),
        (lambda: npy(PARTS[:, 0]), "real-valued.*int"),
        (lambda: npy(SIGNAL.real + 0j), "real-valued.*Q is always zero"),
        (lambda: npy(np.array([1j, np.inf])), "sample 1 of x.npy is NaN or infinite"),
        (lambda: npy(SIGNAL.reshape(2, -1)), "one complex row or column"),
        (lambda: npy(np.array([{}, {}])), "holds object"),
        (
            lambda: save("x.npy", load(npy(np.ones((11, 11), "c8"))).replace(b"11", b"-1")),
            "damaged",
        ),
        (lambda: npy(np.ones((9, 3))), "two real columns"),
        (lambda: save("x.npy", load(npy(PARTS.T.copy()))[:-1]), "cut short"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_header_from_python_2():
    assert_holds_signal(save("x.npy", load(npy(SIGNAL)).replace(b"0,), } ", b"0L,), }")))
