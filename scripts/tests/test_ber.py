import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest

import cpmss
from cpmss import Channel, Link, Waveform, sim
from cpmss_cli import simulation

SHORT = "ber --workers 1 --max-symbols 3000"


@pytest.fixture(autouse=True)
def checkpoints(tmp_path, monkeypatch):
    monkeypatch.setenv("CPMSS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "checkpoints"


def test_json_holds_the_points_and_all_that_made_them(cli, checkpoints):
    result = cli(SHORT, "--ebn0 2,20 --seed 3 --json").json
    assert (result["seed"], result["cpmss"], result["version"]) == (3, cpmss.__version__, 1)
    assert (result["scheme"], result["channel"]["eb_convention"]) == ("im", "information")
    assert Link.from_dict(result["link"]) == Link()
    noisy, clean = result["points"]
    assert noisy["ber"] == noisy["bit_errors"] / noisy["bits"]
    assert noisy["ci_low"] < noisy["ber"] < noisy["ci_high"]
    assert abs(noisy["ber"] - noisy["theory"]) < noisy["ci_high"] - noisy["ci_low"]
    assert (noisy["stopped"], noisy["upper_bound"]) == ("errors", False)
    assert (clean["stopped"], clean["upper_bound"], clean["bit_errors"]) == ("budget", True, 0)
    assert clean["ci_high"] > 1 / 3000
    assert not list(checkpoints.iterdir())


def test_each_option_reaches_the_simulator(cli):
    flags = (
        "--scheme cim-srrc --rolloff 0.3 --users 2 --beta 0.4 --codebooks separate --roles sorted "
        "--detection ml --channel rayleigh --ibo 4 --eb-convention paper --carrier-offset 0.02 "
        "--phase-noise 5 --timing-offset -0.1 --method samples --ebn0 12 --json"
    )
    scenario = sim.Scenario(
        Link(Waveform(index_bits=2, psk_bits=2), 2, 0.4),
        Channel("rayleigh", 4, "paper", 0.02, 5, -0.1),
        scheme="cim-srrc", rolloff=0.3, codebooks="separate", roles="sorted", detection="ml",
    )  # fmt: skip
    (expected,) = sim.ber(scenario, 12, max_symbols=3000, method="samples", workers=1)
    result = cli(SHORT, flags).json
    assert result.items() >= scenario.to_dict().items()
    (point,) = result["points"]
    assert [user["bit_errors"] for user in point["users"]] == [u.bit_errors for u in expected.users]
    assert point["theory"] is None


def test_joint_detection_beats_separate_detection(cli):
    bers = [
        cli(SHORT, "--ebn0 8 --json --scheme", scheme).json["points"][0]["ber"]
        for scheme in ("dsss", "dsss-sep", "im-sep --index-bits 1")
    ]
    assert bers == sorted(bers)


def test_the_table_and_the_files(cli, tmp_path):
    flags = "--users 2 --ebn0 30,4 --taps 1 -o"
    shown = cli(SHORT, flags, tmp_path / "r.CSV", "--plot", tmp_path / "r.svg")
    assert "user 2" in shown.out
    assert "< 1.2e-03" in shown.out
    assert "Eb convention: information" in shown.out
    assert "upper bound" in (tmp_path / "r.svg").read_text()

    printed = cli(SHORT, flags, tmp_path / "r.json", "--json").json
    assert json.loads((tmp_path / "r.json").read_text()) == printed
    rows = list(csv.DictReader((tmp_path / "r.CSV").read_text().splitlines()))
    for row, point in zip(rows, printed["points"], strict=True):
        assert float(row["ci_high"]) == point["ci_high"]
        assert float(row["user2_ber"]) == point["users"][1]["ber"]
        made = [row[key] for key in ("sf", "taps", "users", "seed", "cpmss")]
        assert made == ["6", "1", "2", "0", cpmss.__version__]


@pytest.mark.parametrize("ebn0", ["3", "0:4:16", "200"])
def test_the_plot_draws_the_theory(cli, tmp_path, ebn0):
    assert cli(SHORT, "--ebn0", ebn0, "--plot", tmp_path / "p.svg").status == 0
    assert "exact theory" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o out.txt", ".csv or .json"),
        ("--plot out.txt", ".png"),
        ("--workers 0", "workers"),
        ("--min-errors 0", "min_errors"),
        ("--ebn0 999", "ebn0"),
        ("--scheme dsss --index-bits 3", "one bit a symbol"),
        ("--scheme dsss --detection ml", "IM and CIM"),
        ("--checkpoint .", "file name"),
        ("--dask 127.0.0.1", "tcp://HOST:PORT"),
    ],
)
def test_bad_input_is_refused(cli, flags, cause):
    outcome = cli(SHORT, flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_resumes_and_leaves_no_worker(cli, checkpoints, stop):
    flags = "ber --ebn0 7,8 --min-errors 1e9 --max-symbols 2e6 --json"
    child = subprocess.Popen(
        [sys.executable, "-m", "cpmss_cli", *flags.split(), "--workers", "2"],
        stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    while not any(path.read_text().count("\n") > 2 for path in checkpoints.glob("*.jsonl")):
        assert child.poll() is None
        time.sleep(0.005)
    # Ctrl-C reaches the whole group, and a kill only the parent.
    (os.killpg if stop == signal.SIGINT else os.kill)(child.pid, stop)
    _, said = child.communicate(timeout=60)  # a live worker would hold the pipe open
    assert "Traceback" not in said
    assert stop == signal.SIGKILL or (child.returncode == 130 and "resume" in said)

    resumed = cli(flags, "--workers 1")
    assert "resuming" in resumed.err
    assert resumed.json == cli(flags, "--workers 1").json


@pytest.mark.parametrize(
    "flags",
    [
        "ber --scheme cim --users 2 --ebn0 6,12 --max-symbols 3e5 --json",
        "per --sf 5 --ebn0 2.5 --max-packets 8 --json",
    ],
    ids=["ber", "per"],
)
def test_a_dask_cluster_gives_the_same_counts(cli, tmp_path, flags):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        local_directory=tmp_path,
    ) as cluster:  # fmt: skip
        remote = cli(flags, "--dask", cluster.scheduler_address).json
        assert any("run_chunk" in name for name in cluster.scheduler.task_prefixes)
    assert remote == cli(flags, "--workers 1").json


def test_a_scheduler_that_does_not_answer_is_named(cli, monkeypatch):
    monkeypatch.setattr(simulation, "DASK_TIMEOUT", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = cli(SHORT, f"--dask tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert outcome.status == 1
    assert "no Dask scheduler answers" in outcome.err


def test_with_no_home_folder_it_runs_and_says_how_to_resume(cli, monkeypatch):
    monkeypatch.delenv("CPMSS_CACHE")
    monkeypatch.setattr("cpmss.files.user_cache", lambda: None)
    outcome = cli("ber --max-symbols 10 --workers 1")
    assert outcome.status == 0 and "no home folder" in outcome.err and "--checkpoint" in outcome.err
