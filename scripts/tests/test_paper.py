import base64
import csv
import json
import math
import re
from html import escape
from types import SimpleNamespace

import numpy as np
import pytest

from cpmss import Core, Waveform, theory
from cpmss.device.modem import ModelModem
from cpmss.sim import Scenario
from cpmss_paper import closed_forms, device_runs, reproduction, single_user
from cpmss_paper.claims import Claim, Estimate, about_db, crossing, larger, lowest_point, near
from cpmss_pynq.virtual import virtual_bitstream


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def verdicts(result, start):
    return [claim["verdict"] for claim in result["claims"] if claim["claim"].startswith(start)]


@pytest.mark.verify
def test_a_quick_run_makes_every_figure_and_one_self_contained_report(cli, tmp_path):
    result = cli("paper --quick --workers 1 --json -o", tmp_path).json
    assert json.loads((tmp_path / "results.json").read_text()) == result
    assert [check["verdict"] for check in result["checks"]] == ["agrees", "measured", "agrees"]
    assert len(read_csv(tmp_path / "claims.csv")) == len(result["claims"])
    assert not (tmp_path / "checkpoint.jsonl").exists()

    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    images = re.findall(r'src="data:image/png;base64,([^"]+)"', html)
    assert len(images) == html.count("src=") == 17
    assert not re.search(r'href="[^#]|<script|<link', html)
    for name, image in zip(result["figures"], images, strict=True):
        assert base64.b64decode(image) == (tmp_path / f"{name}.png").read_bytes()
        assert len(read_csv(tmp_path / f"{name}.csv")) > 20
    assert all(escape(claim["claim"]) in html for claim in result["claims"])
    assert "not hardware" in html
    assert "quick run" in html

    for name in (
        "ber_im",
        "ber_cim",
        "noma_linear",
        "noma_amplifier",
        "snr_spreading",
        "coherent_noma",
    ):
        sources = {row["source"] for row in read_csv(tmp_path / f"{name}.csv")}
        assert "virtual" in sources
        assert "model" not in sources
    assert verdicts(result, "|ρ| within a codebook, by the results") == ["differs"]
    assert verdicts(result, "BER of IM (b_c = 4) in fading") == ["differs"]
    assert verdicts(result, "Power of user") == ["agrees"] * 10
    assert verdicts(result, "Gain of im over") == ["unresolved"] * 6

    def bases(start):
        return {claim["basis"] for claim in result["claims"] if claim["claim"].startswith(start)}

    assert bases("PAPR") == {"fitted"} and bases("Gain of im over") == {"simulation"}
    assert bases("Power of user") == bases("Spectral") == bases("|ρ|") == {"closed form"}
    counts = {basis: sum(n.values()) for basis, n in result["verdicts_by_basis"].items()}
    assert (counts["closed form"], counts["fitted"]) == (24, 16)
    assert sum(counts.values()) == sum(result["verdicts"].values())


@pytest.fixture
def one_figure(cli, tmp_path, monkeypatch):
    """Runs the command on the model device, for the IM figure alone."""
    monkeypatch.setattr(reproduction, "STUDIES", (single_user.im,))
    curve = Scenario(single_user.IM, single_user.AWGN), (1, 3, 5)
    monkeypatch.setattr(device_runs, "_experiments", lambda: [curve])
    return lambda *flags: cli("paper --quick --workers 1 --device model -o", tmp_path, *flags)


def test_points_are_labelled_with_the_device_that_made_them(one_figure, tmp_path):
    assert one_figure().status == 0
    sources = {row["source"] for row in read_csv(tmp_path / "ber_im.csv")}
    assert sources == {"simulation", "theory", "paper", "model"}
    assert "virtual board" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_wrong_theory_and_a_wrong_device_each_fail_the_run(one_figure, monkeypatch):
    right_ber, right_words = theory.ber, ModelModem.detect_words

    def wrong_words(*arguments, **rule):
        for words in right_words(*arguments, **rule):
            words["runner_up"][0] ^= 1
            yield words

    monkeypatch.setattr(theory, "ber", lambda w, c, x, **rest: right_ber(w, c, x + 1, **rest))
    monkeypatch.setattr(ModelModem, "detect_words", wrong_words)
    outcome = one_figure("--json")
    assert outcome.status == 1
    against_theory, _, against_model = json.loads(outcome.out)["checks"]
    assert against_theory["verdict"] == against_model["verdict"] == "differs"


def test_an_interrupted_run_keeps_its_work(one_figure, tmp_path, monkeypatch):
    def interrupt(lab):
        raise KeyboardInterrupt

    monkeypatch.setattr(reproduction, "STUDIES", (single_user.im, interrupt))
    assert one_figure().status == 130
    assert not (tmp_path / "report.html").exists()
    monkeypatch.setattr(reproduction, "STUDIES", (single_user.im, closed_forms.efficiency))
    monkeypatch.setattr("cpmss.sim.sweep.count_errors", lambda *_: pytest.fail("ran again"))
    assert one_figure().status == 0


def test_the_documented_bitstream_runs_every_curve_and_another_is_told_so(
    cli, one_figure, tmp_path
):
    built = cli(f"run --device model --symbols 1 --json {device_runs.BUILD_OPTIONS}").json
    assert built["fingerprint"] == device_runs.BUILD.fingerprint
    outcome = one_figure("--bitstream", virtual_bitstream(Core(Waveform(5, 3))))
    assert outcome.status == 0 and "cannot run 1 of the curves" in outcome.err


def test_an_output_that_is_a_file_is_refused(cli, tmp_path):
    (tmp_path / "taken").write_text("mine")
    outcome = cli("paper --quick -o", tmp_path / "taken")
    assert outcome.status == 2
    assert "cannot make the folder" in outcome.err


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (near("", Estimate(3.3, 0.2), 3, 0.4), "agrees"),
        (near("", Estimate(3.0, 0.5), 3, 0.4), "unresolved"),
        (near("", Estimate(3.5, 0.2), 3, 0.4), "unresolved"),
        (near("", Estimate(2.3, 0.2), 3, 0.4), "differs"),
        (near("", Estimate(), 3, 0.4), "unresolved"),
        (about_db("", Estimate(0.3, 0.02), 0.5), "differs"),
        (about_db("", Estimate(-0.3, 0.02)), "agrees"),
        (larger("", Estimate(1.3, 0.2)), "agrees"),
        (larger("", Estimate(1.1, 0.2)), "unresolved"),
        (larger("", Estimate(0.7, 0.2)), "differs"),
        (Claim("", Estimate(1)), "measured"),
    ],
)
def test_verdicts(claim, verdict):
    assert claim.verdict == verdict


def rate(ebn0_db, ber):
    return SimpleNamespace(
        ebn0_db=ebn0_db, ber=ber, bit_errors=ber > 0, ci_low=ber / 1.1, ci_high=ber * 1.1
    )


def test_a_crossing_is_read_between_its_neighbours():
    points = [rate(0, 0.1), rate(10, 0.01), rate(20, 0.001), rate(30, 0)]
    reading = crossing(points, 10**-2.5)
    assert reading.value == pytest.approx(15)
    assert reading.error == pytest.approx(10 * math.log10(1.1) / 2**0.5)
    assert math.isnan(crossing(points, 1e-4).value)


def test_the_lowest_point_is_found_between_the_samples():
    x = np.arange(1, 10) / 10
    assert lowest_point(x, [rate(0, b / 0.33 + 0.33 / b) for b in x]).value == pytest.approx(
        0.33, abs=0.01
    )
    cliff = [rate(0, 1 / b if b < 0.55 else 100) for b in x]
    assert lowest_point(x, cliff) == Estimate(0.5, pytest.approx(0.05))
    assert math.isnan(lowest_point(x, [rate(0, 1 + b) for b in x]).value)


@pytest.mark.verify
def test_the_full_run_reproduces_the_paper(cli, tmp_path):
    result = cli("paper --json -o", tmp_path).json
    assert verdicts(result, "PAPR0 of") == ["agrees"] * 12
    assert verdicts(result, "Gain of im over") == ["agrees"] * 6
    assert result["checks"][1]["ours"] > 90
    print(result["verdicts_by_basis"])
