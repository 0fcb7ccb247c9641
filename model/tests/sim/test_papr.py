import numpy as np
import pytest

from cpmss import InputError, Link, Waveform, sim
from cpmss.sim import Scenario
from cpmss.sim.peaks import sampled_power, tabled_power

CIM = Waveform(index_bits=2, psk_bits=2)
FEW = {"frames": 200, "probability": 0.05, "workers": 1}


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(CIM),
        Scenario(Waveform(4, 1), scheme="dsss"),
        Scenario(Waveform(4, 2, pulse="gauss", memory=3, pilot_interval=6)),
    ],
)
def test_one_cpm_user_has_no_peaks(scenario):
    ccdf = sim.papr(scenario, **FEW)
    assert (ccdf.papr0_db, ccdf.levels_db.tolist(), ccdf.exceeded.tolist()) == (0, [0], [0])


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(Link(Waveform(), 3)),
        Scenario(Link(CIM, 2, 0.9), codebooks="separate"),
        Scenario(Link(Waveform(5, 1, mod_index="2/3"), 3), scheme="dsss"),
    ],
)
def test_the_table_gives_what_the_samples_give(scenario):
    size = 2**scenario.waveform.symbol_bits
    sent = np.random.default_rng(1).integers(size, size=(scenario.link.users, 200))
    np.testing.assert_allclose(tabled_power(scenario, sent), sampled_power(scenario, sent))


def test_the_table_joins_overlapping_pulses():
    scenario = Scenario(Link(CIM, 2), scheme="cim-srrc", rolloff=0.2)
    sent = np.random.default_rng(2).integers(16, size=(2, 200))
    # The table counts a symbol from the start of its first pulse, 10 samples before its own.
    power = np.abs(sim.modulate(scenario, sent)[252 - 10 : -10].reshape(199, 252)) ** 2
    expected = power.max(axis=1), power.sum(axis=1)
    np.testing.assert_allclose(np.array(tabled_power(scenario, sent))[:, 1:], expected, rtol=1e-5)


@pytest.mark.parametrize("memory", [1, 2])
def test_the_ccdf_is_that_of_plain_frames(memory):
    link, frames = Link(Waveform(4, 1, 2, memory=memory), 2), 3000
    scenario, sent = Scenario(link), np.random.default_rng(3).integers(8, size=(2, frames * 20))
    power = np.abs(sim.modulate(scenario, sent).reshape(frames, -1)) ** 2
    plain = 10 * np.log10(power.max(axis=1) / power.mean(axis=1))
    ccdf = sim.papr(scenario, frames=frames, frame_symbols=20, probability=0.1, workers=1)
    expected = (plain > ccdf.levels_db[:, None] + 0.0025).mean(axis=1)
    # The two-sample Kolmogorov-Smirnov limit, at a level of 1e-4.
    assert np.abs(ccdf.exceeded - expected).max() < 2.23 * (2 / frames) ** 0.5
    assert ccdf.ci_low <= ccdf.papr0_db <= ccdf.ci_high
    at = ccdf.levels_db.tolist().index(ccdf.papr0_db)
    assert ccdf.exceeded[at] <= 0.1 < ccdf.exceeded[at - 1]


@pytest.mark.parametrize(
    ("scenario", "stated", "tolerance"),
    [
        (Scenario(Link(Waveform(), 2)), 2.55, 0.1),
        (Scenario(Link(CIM, 3)), 4.21, 0.1),
        (Scenario(Link(CIM, 2, 0.9), scheme="cim-srrc"), 6.82, 0.15),
    ],
)
def test_the_papers_values(scenario, stated, tolerance):
    ccdf = sim.papr(scenario, frames=40_000, workers=1)
    assert ccdf.papr0_db == pytest.approx(stated, abs=tolerance)


def test_workers_and_checkpoints_change_nothing(tmp_path):
    scenario, settings = Scenario(Link(CIM, 2)), {"frames": 20_000, "checkpoint": tmp_path / "c"}
    expected = sim.papr(scenario, frames=20_000, workers=1).exceeded
    np.testing.assert_array_equal(sim.papr(scenario, **settings, workers=3).exceeded, expected)
    stored = settings["checkpoint"].read_bytes()
    np.testing.assert_array_equal(sim.papr(scenario, **settings, workers=1).exceeded, expected)
    assert settings["checkpoint"].read_bytes() == stored


def test_too_few_frames_for_the_probability_are_refused():
    with pytest.raises(InputError, match="at least 10,000 frames"):
        sim.papr(Scenario(), frames=9999)
