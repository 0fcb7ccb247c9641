"""What every command does when the system fails it."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from cpmss_cli import console, main

CPMSS = [sys.executable, "-m", "cpmss_cli"]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("payload").write_bytes(b"hello")


def listing():
    return {file.name: file.read_bytes() for file in Path().iterdir()}


def test_sigterm_leaves_no_partial_file():
    Path("x.cs8").write_bytes(b"old")
    before = listing()
    Path("payload").write_bytes(bytes(10**6))
    command = [*CPMSS, "modulate", "payload", "-o", "x.cs8", "--device", "model"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while not list(Path().glob(".*.partial")):
            assert process.poll() is None
            time.sleep(0.01)
        process.terminate()
        assert process.communicate()[1] == b"terminated\n"
    assert process.returncode == 128 + signal.SIGTERM
    assert listing() == before | {"payload": bytes(10**6)}


def test_a_failed_write_names_its_file_and_keeps_the_old_pair(cli):
    cli("record --symbols 8 -o x")
    before, limits = listing(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        outcome = cli("record --symbols 1000 -o x")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (outcome.status, outcome.err) == (1, "error: x.sigmf-data: File too large\n")
    assert listing() == before


@pytest.mark.parametrize("output", ["-", "x.cf32"])
def test_a_full_standard_output_is_named_once(output):
    with Path("/dev/full").open("wb") as full:
        command = [*CPMSS, "record", "--symbols", "8", "-o", output]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1
    assert done.stderr == b"error: standard output: No space left on device\n"


@pytest.mark.parametrize("ending", ["", ".sigmf", ".cs16"])
def test_a_file_name_that_is_not_utf_8(ending, cli):
    name = Path(os.fsdecode(b"caf\xe9") + ending)
    outcome = cli("record --symbols 8 -o", name)
    assert (outcome.status, "caf\\udce9" in outcome.out) == (0, True)
    assert cli("detect --device model --json", name, "-o", Path(f"{name}.out")).json["ber"] == 0


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(12, "Cannot allocate memory"),
        ImportError("libx.so: failed to map segment from shared object"),
    ],
)
def test_running_out_of_memory_is_one_line(error, cli, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(main, "_run", fail)
    outcome = cli("ber")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert outcome.err.startswith("error: out of memory")


def test_a_mat_file_too_large_for_memory_is_not_called_damaged():
    from scipy.io import savemat

    savemat("x.mat", {"iq": np.zeros(2**23, np.complex64)}, do_compression=True)
    script = (
        "import re, resource, scipy.io, cpmss.recordings; from cpmss_cli.main import main\n"
        "used = int(re.search(r'VmSize:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used * 1024 + 2**25, -1))\n"
        "raise SystemExit(main(['detect', 'x.mat', '--device', 'model']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert done.stderr.startswith("error: out of memory")


@pytest.mark.parametrize("terminal", [False, True])
def test_a_progress_bar_shows_only_on_a_terminal(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with console.progress(10, "steps") as bar:
        bar.start_t = bar.last_print_t = time.time() - 3600
        bar.update(5)
    assert bool(capsys.readouterr().err) == terminal


def test_a_plot_needs_neither_a_home_nor_the_shells_backend():
    Path("sitecustomize.py").write_text("import pwd\npwd.getpwuid = {}.__getitem__\n")
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("HOME", "XDG", "MPL"))}
    variables |= {"MPLBACKEND": "another_projects", "PYTHONPATH": str(Path.cwd())}
    words = ["run", "--device", "model", "--symbols", "9", "--plot", "ber.png"]
    subprocess.run([*CPMSS, *words], env=variables, check=True)
    assert Path("ber.png").read_bytes().startswith(b"\x89PNG")
