"""What is said while a stream runs, and how often."""

import logging
import os
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from cpmss.jobs.live import Watch
from cpmss.packet import Tally
from cpmss.recordings import open_recording, reader

RATE = 1000


def watch(caplog, seconds, speed=10.0, each=lambda tally, now: None):
    """The warnings of a stream in blocks of 0.1 s, on a clock that the test turns."""
    tally, now = Tally(), SimpleNamespace(time=0.0)
    recording = SimpleNamespace(warnings=[], misread=False)

    def radio():
        for number in range(round(seconds * 10)):
            now.time = max(now.time, number / 10)
            yield np.zeros(RATE // 10, np.complex64)

    for block in Watch(recording, tally, RATE, lambda: now.time).over(radio()):
        tally.samples += block.size
        now.time += 0.1 / speed
        each(tally, now.time)
    return caplog.messages


def test_an_idle_band_is_mentioned_only_after_a_while_and_only_until_a_packet(caplog):
    assert watch(caplog, 25) == []
    said = watch(caplog, 200, each=lambda tally, now: setattr(tally, "packets", int(now > 35)))
    assert len(said) == 1 and "no preamble" in said[0]


def test_steady_trouble_is_said_at_once_and_then_ever_more_seldom(caplog):
    def fail(tally, now):
        tally.failed_crcs += 1 + (tally.samples % 700 == 0)

    said = watch(caplog, 3600, each=fail)
    assert said[0].startswith("at 0.3 s: 3 packets failed the CRC")
    assert len(said) == 11  # after rests of 10, 20, ..., 320 s, and then of 600 s


def test_clipping_that_begins_late_is_not_lost_in_the_average(caplog):
    def clip(tally, now):
        tally.packets = 1
        tally.clipped_samples += 10 * (1000 < now < 1001)

    (said,) = watch(caplog, 1010, each=clip)
    assert "clipped" in said and said.startswith("at 1000.")


@pytest.mark.parametrize(("speed", "warned"), [(1.1, False), (0.8, True)])
def test_falling_behind_is_said_with_the_speed(caplog, speed, warned):
    said = watch(caplog, 5, speed)
    assert ["0.80 times real time" in each for each in said] == [True] * warned


@pytest.mark.parametrize("blocking", [True, False])
def test_a_pause_is_not_the_end_and_a_long_one_is_said(caplog, monkeypatch, blocking):
    out, into = os.pipe()
    os.set_blocking(out, blocking)
    data = np.random.default_rng(0).normal(127, 9, 20_000).astype("u1").tobytes()

    def radio():
        with os.fdopen(into, "wb", buffering=0) as pipe:
            for number, part in enumerate((data[:100], data[100:9001], data[9001:])):
                deadline = time.monotonic() + 60
                while len(caplog.messages) <= number and time.monotonic() < deadline:
                    time.sleep(0.002)
                pipe.write(part)

    monkeypatch.setattr(reader, "STALL_SECONDS", 0.01)
    with os.fdopen(out) as stdin, caplog.at_level(logging.WARNING):
        monkeypatch.setattr(sys, "stdin", stdin)
        threading.Thread(target=radio).start()
        with open_recording("-", "cu8") as recording:
            assert recording.live and recording.read().size == 10_000
    assert len(caplog.messages) >= 3 and all("stalled" in each for each in caplog.messages)


@pytest.mark.parametrize("installed", [True, False])
def test_falling_behind_without_the_kernels_says_how_to_get_them(caplog, monkeypatch, installed):
    monkeypatch.setattr("cpmss.kernels.in_use", lambda: installed)
    (said,) = watch(caplog, 5, 0.8)
    assert ("pip install '.[fast]'" in said) != installed
