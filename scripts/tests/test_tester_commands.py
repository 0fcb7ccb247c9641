"""`--copies`, in each command that takes it."""

import json
from dataclasses import replace

import pytest

from cpmss import ModelModem
from cpmss.device.error_rate.counts import UserResult
from cpmss.device.error_rate.experiment import RunResult
from cpmss_cli.run_report import standing

SMALL = "--sf 5 --oversampling 1 --sample-bits 8"
RUN = f"run --device model --noise fabric {SMALL} --channel rayleigh"


def test_a_run_counts_all_copies_together(cli, tmp_path):
    plot = tmp_path / "ber.png"
    result = cli(f"{RUN} --copies 3 --ebn0 5,10 --symbols 1000 --json --plot", plot).json
    assert (result["copies"], result["symbols"], result["samples"]) == (3, 2004, 2004 * 31)
    assert result["tester"] and result["replayed"] == [] and plot.exists()
    assert cli(f"{RUN} --symbols 10 --json").json["copies"] == 1


def test_max_fills_the_board_that_is_named(cli):
    job = "run --device model --noise fabric --sample-bits 8 --symbols 1 --json"
    result = cli(f"{job} --copies max --board pynq-z2").json
    assert result["symbols"] == result["copies"] >= 16


def test_the_run_says_what_it_replays_and_when_it_leaves_the_copies_idle(cli):
    outcome = cli(f"{RUN} --copies 2 --symbols 100 --phase-noise 1")
    assert "The phase noise is the host's, replayed" in outcome.out
    outcome = cli("run --device model --copies 2 --symbols 10")
    assert outcome.status == 0 and "only --noise fabric uses the --copies" in outcome.err


@pytest.mark.parametrize(
    ("fault", "status", "heading"),
    [("interrupt", 130, "So far:"), ("disk", 1, "So far:"), ("copy", 1, "fault has spoilt:")],
)
def test_a_run_that_ends_early_shows_its_counts_and_resumes(
    fault, status, heading, cli, tmp_path, monkeypatch
):
    job, kept = f"{RUN} --copies 2 --symbols 3000 --json", tmp_path / "kept"
    sound, calls = ModelModem.broadcast_words, iter(range(1000))

    def faulty(modem, *arguments):
        late = next(calls) == 4
        if late and fault != "copy":
            raise KeyboardInterrupt if fault == "interrupt" else OSError("no space left")
        for words in sound(modem, *arguments):
            words["value"][-1] |= late * 2**31
            yield words

    with monkeypatch.context() as patch:
        patch.setattr(ModelModem, "broadcast_words", faulty)
        outcome = cli(job, "--checkpoint", kept)
    assert outcome.status == status and heading in outcome.err and "95% interval" in outcome.err
    assert f"resumes from {kept}" in outcome.err
    assert ("copy 2 of the tester's 2" in outcome.err) == (fault == "copy")
    assert cli(job, "--checkpoint", kept).json == cli(job).json


def test_a_checkpoint_of_a_later_version_is_left_alone(cli, tmp_path):
    kept, text = tmp_path / "kept", json.dumps({"format": "cpmss-checkpoint", "version": 2})
    kept.write_text(text)
    outcome = cli(f"{RUN} --copies 2 --checkpoint", kept)
    assert outcome.status == 2 and "upgrade cpmss" in outcome.err and kept.read_text() == text


def test_a_plot_that_cannot_be_written_is_refused_before_the_run(cli, tmp_path):
    (tmp_path / "ber.png").mkdir()
    outcome = cli(f"{RUN} --copies 2 --symbols 1e15 --plot", tmp_path / "ber.png")
    assert outcome.status and "ber.png" in outcome.err


def test_the_time_left_follows_from_the_errors_so_far():
    point = RunResult(10, 10**9, (UserResult(1, 4 * 10**9, 25),), None)
    assert standing(point, 100, 10**11, 1e7) == "10 dB: 25 errors, about 5 min left"
    silent = replace(point, users=(UserResult(1, 4 * 10**9, 0),))
    assert standing(silent, 100, 10**11, 1e7) == "10 dB: 0 errors, at most 2.8 h left"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --copies 0", "a whole number from 1, or max"),
        ("run --copies 2000", "copies must be"),
        ("run --copies max", "name its --board too"),
        ("run --checkpoint kept", "--noise fabric on a build with --copies"),
        ("synth --core tester --sample-bits 8 --board pynq-z2 --copies 99", "; use --copies 1"),
        ("regress --copies many", "a whole number from 1, or max"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, cause):
    outcome = cli(arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err and outcome.err.count("\n") == 1


@pytest.mark.verify
def test_regress_runs_the_testers_tests(cli, tmp_path):
    job = "regress --sf 3 --index-bits 1 --copies 2 --only tester --json --junit"
    result = cli(job, tmp_path / "junit.xml").json
    assert (result["passed"], result["failed"]) == (9, 0)


@pytest.mark.verify
def test_synth_says_when_it_multiplies(cli):
    job = "synth --core tester --sample-bits 8 --lanes 4 --copies"
    assert cli(f"{job} 20 --json").json["dsps"] == 20 * cli(f"{job} 1 --json").json["dsps"]
    assert "what a second adds" in cli(f"{job} 20").out
