"""Whatever `receive_recording` has decoded is kept, and its host keeps its signals."""

import json
import resource
import signal
from pathlib import Path

import numpy as np
import pytest

from cpmss import InputError
from cpmss.files import growing_output
from cpmss.packet import PacketFormat, receive_recording, transmit
from cpmss.recordings import Recording

DATA = b"one.two.ten."
SENT = transmit(DATA, PacketFormat(5), packet_bytes=4, gap=0.01)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").write_bytes(b"old")


class Radio(Recording):
    """Gives these blocks, and raises any that is an error."""

    def __init__(self, *blocks):
        super().__init__("radio", "cf32", None)
        self.given, self.sample_rate = blocks, 500e3

    def _blocks(self, offset):
        for block in self.given:
            if isinstance(block, Exception):
                raise block
            yield block


def receive(*blocks, **options):
    return receive_recording(Radio(*blocks), 5, output="out", max_offset=2000, **options)


def marked():
    return len(json.loads(Path("a.sigmf-meta").read_text())["annotations"])


def test_input_that_turns_bad_loses_nothing_before_it():
    with pytest.raises(InputError, match="torn") as caught:
        receive(SENT, InputError("torn"), annotate="a.sigmf-meta", plot="a.png")
    assert Path("out").read_bytes() == DATA and marked() == 3 and Path("a.png").exists()
    assert b"".join(packet.payload for packet in caught.value.received.packets) == DATA


def test_each_payload_is_on_the_disk_before_it_is_announced():
    seen = []
    receive(SENT, on_packet=lambda *_: seen.append(Path("out").read_bytes()))
    assert seen == [DATA[:4], DATA[:8], DATA]


def test_a_listener_that_fails_ends_the_run_but_not_the_packets_in_hand():
    def leave(*_):
        raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        receive(np.r_[SENT, 0 * SENT], AssertionError("read on"), on_packet=leave)
    assert Path("out").read_bytes() == DATA


@pytest.mark.parametrize("append", [False, True])
@pytest.mark.parametrize(
    ("blocks", "options"),
    [
        ([], {}),
        ([InputError("torn")], {}),
        ([np.ones(9000, np.complex64)], {}),
        ([SENT], {"plot": "a.bmp"}),
        ([SENT], {"annotate": "out/a.sigmf-meta"}),
        ([SENT], {"chip_rate": 1e9}),
    ],
)
def test_a_refusal_before_any_packet_leaves_an_earlier_file(blocks, options, append):
    with pytest.raises(InputError):
        receive(*blocks, append=append, **options)
    assert list(Path().iterdir()) == [Path("out")] and Path("out").read_bytes() == b"old"


def test_appending_keeps_what_was_there_and_replacing_does_not():
    receive(SENT, append=True)
    receive(SENT[:999], append=True)
    assert Path("out").read_bytes() == b"old" + DATA
    receive(SENT[:999])
    assert Path("out").read_bytes() == b""


def test_a_full_disk_leaves_whole_records():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="out"), growing_output("out") as add:
        add(b"12345678")
        resource.setrlimit(resource.RLIMIT_FSIZE, (12, limits[1]))
        try:
            add(b"abcdefgh")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path("out").read_bytes() == b"12345678"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_the_host_gets_its_signal_once_the_outputs_are_whole(number):
    got = []

    def handler(number, frame):
        got.append((number, marked()))

    def interrupt(packet, seconds):
        if packet.payload == DATA[:4]:
            signal.raise_signal(number)

    before = signal.signal(number, handler)
    try:
        blocks = np.r_[SENT, 0 * SENT], AssertionError("read on")
        received = receive(*blocks, annotate="a.sigmf-meta", on_packet=interrupt)
    finally:
        assert signal.signal(number, before) is handler
    assert got == [(number, 3)] and received.signal == number
