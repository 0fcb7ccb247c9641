"""MATLAB's and Octave's files."""

import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from cpmss import InputError, ToolError

from ..samples import (
    PARTS,
    SIGNAL,
    assert_holds_signal,
    load,
    read,
    save,
)


def save_v73(name, **arrays):
    """As MATLAB does: a text header, reversed dimensions, and complex values as records."""
    with h5py.File(name, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        todo = list(arrays.items())
        for key, array in todo:
            if isinstance(array, dict):  # a struct is a group
                todo += [(f"{key}/{field}", value) for field, value in array.items()]
                continue
            stored = values = np.atleast_2d(array).T
            if values.dtype.kind == "c":
                stored = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if not values.size:
                stored = np.array(values.shape, np.uint64)
            dataset = file.create_dataset(key, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
            if not values.size:
                dataset.attrs["MATLAB_empty"] = 1
    save(name, b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + load(name)[128:])


def save_v5(name, **arrays):
    savemat(name, arrays)


@pytest.mark.parametrize("write", [save_v5, save_v73])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_mat_among_other_variables(shape, write):
    write("x.mat", fs=1e6, gain=1 + 2j, t=np.arange(9.0), rx=SIGNAL.reshape(shape))
    assert_holds_signal("x.mat")


@pytest.mark.parametrize("write", [save_v5, save_v73])
def test_mat_that_cannot_be_used_as_it_is(write):
    write("x.mat", tx=SIGNAL[:5], rx=SIGNAL[:9])
    with pytest.raises(InputError, match=r"several complex arrays \([rt]x, [rt]x\).*--variable"):
        read("x.mat")
    assert np.array_equal(read("x.mat", variable="rx"), SIGNAL[:9])
    with pytest.raises(InputError, match=r"no array 'y'; it has .*rx 1x9"):
        read("x.mat", variable="y")
    for array, cause in (
        (np.ones(9), "real-valued"),
        (np.zeros(0), "empty"),
        (SIGNAL[:6].reshape(2, 3), "no complex row or column, only x 2x3"),
    ):
        write("x.mat", x=array)
        with pytest.raises(InputError, match=cause):
            read("x.mat")


@pytest.mark.parametrize("write", [save_v5, save_v73])
@pytest.mark.parametrize(
    "arrays",
    [
        {"cap": {"fs": 1e6, "rx": {"iq": SIGNAL}}},
        {"iq": SIGNAL, "setup": {"taps": SIGNAL[:9]}},
        {"Q": SIGNAL.imag, "I": SIGNAL.real, "t": np.arange(SIGNAL.size)},
        {"cap": {"adcIm": SIGNAL.imag[:, None], "adcRe": SIGNAL.real}},
        {"x": PARTS / 128},
        {"x": PARTS.T / 128},
    ],
)
def test_mat_structs_and_separate_parts(arrays, write):
    write("x.mat", **arrays)
    assert_holds_signal("x.mat")


@pytest.mark.parametrize("write", [save_v5, save_v73])
def test_mat_variables_that_need_naming(write):
    write("x.mat", a=SIGNAL.imag, b=SIGNAL.real, c=np.ones(3))
    with pytest.raises(InputError, match=r"cannot tell which.*--variable I,Q"):
        read("x.mat")
    assert np.array_equal(read("x.mat", variable="b,a"), SIGNAL)
    with pytest.raises(InputError, match="of one length"):
        read("x.mat", variable="b,c")
    write("x.mat", tx={"iq": SIGNAL[:5]}, rx={"iq": SIGNAL})
    with pytest.raises(InputError, match=r"several complex arrays \([rt]x.iq, [rt]x.iq\)"):
        read("x.mat")
    for variable in ("rx", "rx.iq"):
        assert np.array_equal(read("x.mat", variable=variable), SIGNAL)


def test_mat_cells():
    savemat("x.mat", {"c": np.array(["text", SIGNAL], object)})
    assert np.array_equal(read("x.mat", variable="c{2}"), SIGNAL)
    with h5py.File("y.mat", "w") as file:
        file["#refs#/a"] = SIGNAL[None]
        file.create_dataset("c", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
    assert np.array_equal(read("y.mat", variable="c{1}"), SIGNAL)


def test_octaves_hdf5_and_a_board_without_h5py(monkeypatch):
    with h5py.File("x.mat", "w") as file:
        file["rx/type"] = np.bytes_("complex matrix")
        file["rx/value"] = np.rec.fromarrays([SIGNAL.real, SIGNAL.imag], names="real,imag")[None]
    assert_holds_signal("x.mat", variable="rx")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ToolError, match=r"needs h5py.*-v7"):
        read("x.mat")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: save("x.mat", b"# Created by Octave 8.4.0\n# name: rx\n"), "Octave.*-v7"),
        (lambda: save("x.mat", b"Octave-1-L\0"), "Octave.*-v7"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)
