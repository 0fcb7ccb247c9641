import csv

import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CPMSS_CACHE", str(tmp_path / "cache"))


def test_two_im_users_peak_where_their_amplitudes_add(cli):
    result = cli("papr --users 2 --workers 1 --json").json
    assert result["papr0_db"] == pytest.approx(2.55, abs=0.1)  # (√0.8 + √0.2)² in dB
    assert (result["frames"], result["frame_symbols"], result["seed"]) == (100_000, 100, 0)
    shares = [step["exceeded"] for step in result["ccdf"]]
    assert shares == sorted(shares, reverse=True)


@pytest.mark.parametrize("scheme", ["im", "cim", "dsss", "dsss-sep", "im-sep", "cim-srrc"])
def test_only_srrc_gives_one_user_peaks(cli, scheme):
    result = cli("papr --frames 100 --probability 0.01 --workers 1 --json --scheme", scheme).json
    assert result["papr0_db"] > 3 if scheme == "cim-srrc" else result["papr0_db"] == 0
    assert result["ci_high"] is None


def test_the_table_and_the_files(cli, tmp_path):
    flags = "papr --scheme cim --users 3 --frames 1e4 --workers 1"
    shown = cli(flags, "-o", tmp_path / "c.csv", "--plot", tmp_path / "c.png")
    result = cli(flags, "--json").json
    assert f"PAPR0 = {result['papr0_db']:.2f} dB" in shown.out
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert [float(row["papr_db"]) for row in rows] == [step["papr_db"] for step in result["ccdf"]]
    assert (rows[0]["users"], rows[0]["seed"]) == ("3", "0")


def test_too_few_frames_are_refused(cli):
    outcome = cli("papr --frames 100")
    assert outcome.status == 2
    assert "at least 10,000 frames" in outcome.err


def test_ber_and_papr_with_equal_options_keep_their_own_work(cli, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setenv("CPMSS_CACHE", str(tmp_path))
    monkeypatch.setattr("cpmss.sim.sweep.count_errors", interrupt)
    assert cli("ber --workers 1").status == 130
    (kept,) = tmp_path.glob("checkpoints/*")
    outcome = cli("papr --workers 1")
    assert outcome.status == 0 and "resuming" not in outcome.err and kept.exists()
