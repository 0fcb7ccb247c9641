"""The `cpmss` extension of SigMF."""

import json

import numpy as np
import pytest

from cpmss import InputError, Link, Waveform
from cpmss.recordings import Metadata, open_recording, write_recording

from .samples import (
    CF32,
    document,
    read,
    save,
    save_pair,
)


def with_extension(version="1.0.0", **fields):
    declared = [{"name": "cpmss", "version": version, "optional": True}]
    meta = json.loads(document(CF32, extensions=declared))
    meta["global"] |= {f"cpmss:{k}": v for k, v in ({"link": Link().to_dict()} | fields).items()}
    return save(save_pair(), json.dumps(meta).encode())


def test_version_1_of_the_extension_stays_readable():
    link = {
        "sf": 5, "index_bits": 2, "psk_bits": 1, "oversampling": 2, "pulse": "rc",
        "mod_index": "1/4", "memory": 2, "phase": "restart", "selection": [0, 2, 5, 9],
        "taps": [3], "pilot_interval": 7, "users": 2, "beta": 0.5,
    }  # fmt: skip
    path = with_extension(
        "1.7.0", link=link, user=2, payload_bytes=2, payloads=["aGk=", "eW8="],
        gains="AACAPwAAAMA=", added_later=True,
    )  # fmt: skip
    with open_recording(path) as recording:
        found = recording.metadata
    waveform = Waveform(5, 2, 1, 2, "rc", "1/4", 2, "restart", (0, 2, 5, 9), (3,), 7)
    assert found.link == Link(waveform, 2, 0.5)
    assert (found.user, found.payload_bytes, found.payloads) == (2, 2, (b"hi", b"yo"))
    assert list(found.gains) == [1 - 2j]


def test_fields_from_a_later_version_1_are_ignored_at_any_depth(tmp_path):
    link = Link(Waveform(5, 3), users=2)
    write_recording(tmp_path / "later", np.full(9, 0.5j), metadata=Metadata(link))
    path = tmp_path / "later.sigmf-meta"
    stored = json.loads(path.read_text())
    stored["global"]["core:extensions"][0]["version"] = "1.7.0"
    stored["global"]["cpmss:new"] = stored["global"]["cpmss:link"]["new"] = {"any": "thing"}
    path.write_text(json.dumps(stored))
    with open_recording(path) as recording:
        assert recording.metadata.link == link


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: with_extension("2.0.0"), "version 2.0.0.*upgrade"),
        (lambda: with_extension(payload_bytes=-1), "cpmss extension.*payload_bytes"),
        (lambda: with_extension(gains="?"), "cpmss extension"),
        (lambda: with_extension(gains="AQCAfwEAgH8="), "gains must be one finite"),
        (lambda: with_extension(link=Link().to_dict() | {"beta": 10**400}), "cpmss extension"),
        (lambda: with_extension(link={"sf": 6}), "cpmss extension.*damaged"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)
