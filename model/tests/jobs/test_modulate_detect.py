"""The calls behind `modulate`, `detect` and `record`."""

import numpy as np
import pytest

import cpmss
from cpmss import Link, Waveform
from cpmss.recordings import detect_recording, write_downlink, write_payload

PAYLOAD = np.random.default_rng(0).bytes(128)


def test_one_python_call_each_with_any_modem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link = Link(Waveform(5, 3, 1, pilot_interval=4))
    modem = cpmss.ModelModem(cpmss.Core(link, cpmss.FixedFormat(6)))
    written = write_payload("x.cs8", PAYLOAD, modem=modem)
    assert (written.files, written.symbols, written.samples) == (("x.cs8",), 256, 320 * 124)
    assert detect_recording("x.cs8", modem=modem).payload == PAYLOAD
    write_downlink("y", Link(link.waveform, 2), symbols=20, user=2)
    found = detect_recording("y")
    assert (found.user, found.payload_bytes, found.bit_errors) == (2, 10, 0)
    with pytest.raises(cpmss.InputError, match="contradicts"):
        detect_recording("y", link)
