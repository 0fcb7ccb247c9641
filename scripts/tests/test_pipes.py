"""`transmit` and `receive` between real pipes, with readers and writers that misbehave."""

import json
import os
import select
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cpmss import StreamChannel
from cpmss.packet import PacketFormat, receive, transmit
from cpmss.recordings import open_recording
from cpmss.recordings.encoding import RAW

DATA = b"one.two.ten."
SMALL = "--sf 5 --sample-rate 500k"
LIVE = f"receive - {SMALL} --max-offset 2k"
SENT = transmit(DATA, PacketFormat(5), packet_bytes=4, gap=0.01)
AIR = StreamChannel(delay=0.01).apply(SENT, 500e3, 5, bandwidth=125e3, tail=0.2)
AIR *= 0.2 / AIR.std()
PIPES = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(command, **streams):
    words = [sys.executable, "-m", "cpmss_cli", *command.split()]
    return subprocess.Popen(words, bufsize=0, **PIPES | streams)


def next_from(pipe, count=None):
    """A line, or so many bytes, from a program that is still running."""
    data = b""
    while not data.endswith(b"\n") if count is None else len(data) < count:
        assert select.select([pipe], [], [], 120)[0], f"nothing came after {len(data)} bytes"
        data += (more := pipe.read(1 if count is None else count - len(data)))
        assert more, data
    return data


def test_a_killed_run_leaves_its_payloads_and_marks_and_has_warned_of_clipping():
    with start(f"{LIVE} --format cu8 -o out --annotate out.sigmf-meta") as run:
        loud = (30 * np.tile(AIR, 2)).view(np.float32).clip(-1, 1).view(np.complex64)
        run.stdin.write(RAW["cu8"].encode(loud))
        for _ in range(3):
            next_from(run.stdout)
        assert b"clipped" in next_from(run.stderr)
        run.kill()
    assert Path("out").read_bytes().startswith(DATA)
    assert json.loads(Path("out.sigmf-meta").read_text())["annotations"]


@pytest.mark.parametrize("log", ["stdout", "stderr"])
def test_a_full_log_does_not_end_the_capture(log):
    with Path("/dev/full").open("wb") as full, start(f"{LIVE} -o out", **{log: full}) as run:
        _, said = run.communicate(np.tile(AIR, 4).tobytes() + b"x")
    assert Path("out").read_bytes() == 4 * DATA
    assert log == "stderr" or (run.returncode == 1 and b"No space left" in said)


def test_a_reader_that_leaves_ends_the_run_and_the_file_stays():
    with start(f"{LIVE} -o out") as run:
        run.stdout.close()
        with pytest.raises(BrokenPipeError):
            for _ in range(1000):
                run.stdin.write(AIR.tobytes())
        assert run.wait(120) == 1 and b"Traceback" not in run.stderr.read()
    assert Path("out").read_bytes().startswith(DATA[:4])


def test_json_has_the_packets_of_a_run_that_fails(cli):
    shifted = AIR * np.exp(2j * np.pi * 0.05 * np.arange(AIR.size))
    shifted.real.astype("c8").tofile("a.cf32")
    Path("out").write_bytes(b"old")
    outcome = cli(f"receive a.cf32 {SMALL} --json -o out --append")
    result = json.loads(outcome.out)
    assert outcome.status == 2 and "real-valued" in result["error"]
    assert len(result["packets"]) == 3 and Path("out").read_bytes() == b"old" + DATA


@pytest.mark.parametrize(("true", "flag"), [("cu8", ""), ("cs16", ""), ("cs8", "--format cu8")])
def test_a_pipe_in_another_format_gets_one_warning(true, flag):
    with start(f"{LIVE} {flag}") as run:
        _, said = run.communicate(RAW[true].encode(np.tile(AIR, 2)[: AIR.size // 4 * 8]))
    warning, _summary = said.decode().splitlines()
    assert warning.endswith(f"try --format {true}")


@pytest.mark.parametrize("format", ["cf32", "cs16", "cs8", "cu8"])
def test_a_lost_byte_costs_at_most_one_packet(cli, format):
    data = RAW[format].encode(np.tile(AIR, 3))
    Path("a").write_bytes(data[: len(data) // 3 + 5] + data[len(data) // 3 + 6 :])
    found = cli(f"receive a --format {format} {SMALL} --json").json
    assert len(found["packets"]) >= 8 and any("lost" in each for each in found["warnings"])


def test_a_message_goes_out_at_once_with_its_tail_even_to_a_non_blocking_pipe():
    out, into = os.pipe()
    os.set_blocking(into, False)
    command = f"transmit - -o - {SMALL} --packet-bytes 4 --tail 0.1 --amplitude 1"
    with start(command, stdout=into) as run, os.fdopen(out, "rb", buffering=0) as pipe:
        os.close(into)
        for message in (b"hi", DATA):
            run.stdin.write(message)
            wanted = transmit(message, PacketFormat(5), packet_bytes=4, gap=0.01)
            samples = np.frombuffer(next_from(pipe, 8 * (wanted.size + 50_000)), "c8")
            assert np.allclose(samples, np.r_[wanted, np.zeros(50_000)], atol=1e-6)
        run.stdin.close()
        assert pipe.read() == b"" and b"4 packets" in run.stderr.read()


def test_only_a_pipe_has_a_tail_by_default(cli):
    Path("data").write_bytes(DATA)
    options = f"{SMALL} --packet-bytes 4 --format cs8"
    assert cli(f"transmit data -o a {options} --json").json["samples"] == SENT.size
    with start(f"transmit data -o - {options}") as run:
        assert run.communicate()[0] == Path("a").read_bytes() + bytes(2 * 500_000)


def test_two_users_may_come_from_a_pipe_and_a_file():
    Path("near").write_bytes(b"abcde")
    options = "--scheme noma --second-payload near --packet-bytes 4 --tail 0"
    with start(f"transmit - -o - {SMALL} {options}") as run:
        found = receive(np.frombuffer(run.communicate(DATA)[0], "c8"), 5)
    assert [b"".join(p.payload for p in found if p.user == n) for n in (1, 2)] == [DATA, b"abcde"]


@pytest.mark.parametrize("more", ["", "--scheme cim --device model --sample-rate 530k", "--bt 0.3"])
@pytest.mark.parametrize(("flag", "peak"), [("", 0.9), ("--amplitude 0.25", 0.25)])
def test_what_is_written_has_headroom(cli, more, flag, peak):
    Path("data").write_bytes(DATA)
    assert cli(f"transmit data -o a.cf32 --sf 6 {more} {flag}").status == 0
    with open_recording("a.cf32") as recording:
        found = abs(recording.read().view(np.float32)).max()
    assert (0.7 if "device" in more else 0.999) * peak < found <= np.float32(peak)
