"""The Eb/N0 that the fabric's channels really give: from their tables, and by counting errors."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from cpmss import Channel, Core, FixedFormat, Link, ModelModem, Waveform, run, theory
from cpmss.device.error_rate import copies
from cpmss.device.error_rate.copy_buffer import CopyBuffer
from cpmss.device.error_rate.replay import ReplayTrial
from cpmss.fixed import fades, tester, xoshiro
from cpmss.fixed.ebn0_error import TOLERANCE_DB
from cpmss.fixed.fade_scale import FadeScale
from cpmss.fixed.noise_scale import NoiseScale

AWGN, FADING = Channel(), Channel("rayleigh")
#: Sample bits and input bits.
WIDTHS = [(stream, bits) for stream in (8, 16) for bits in range(4, stream + 1)]
#: The signal is a twentieth of a step at 5 dB.
WEAK = Core(Waveform(9, 2, oversampling=16), FixedFormat(4), sample_bits=8, copies=2)


def build(sf, sample_bits, input_bits, copies=1):
    waveform = Waveform(sf, min(4, sf - 2))
    return Core(waveform, FixedFormat(input_bits), sample_bits=sample_bits, copies=copies)


def buffer(core, channel, ebn0_db, *revision):
    rng, waveform = np.random.default_rng(0), core.waveform
    count = max(2, 2**14 // waveform.symbol_samples)
    sent = rng.integers(2**waveform.symbol_bits, size=(1, count))
    return CopyBuffer.make(core, core.link, 1, "sequential", channel, ebn0_db, sent, rng, *revision)


def noise_core_error(core, channel, ebn0_db):
    rng = np.random.default_rng(0)
    trial = ReplayTrial(ModelModem(core), core.link, "sequential", channel, ebn0_db, rng, int, 8)
    trial._make(np.zeros((1, 8), int), trial.users[0])
    return trial.ebn0_error_db


def old_model(core):
    model = ModelModem(core)
    model.revisions["tester"] = 1
    return model


@pytest.mark.parametrize("revision", [1, 2])
@pytest.mark.parametrize("widths", [(8, 4), (8, 8), (16, 4), (16, 16)])
def test_averaged_over_every_dither_a_copy_hears_the_faded_signal(widths, revision, monkeypatch):
    """The closed form that `tester_error_db` rests on, against the model's own arithmetic."""
    core = replace(build(3, *widths), lanes=1)
    settings = buffer(core, AWGN, 0).broadcast(1, 1, np.random.default_rng(0)).settings
    settings.noise.levels[:] = 0
    # Each of the 2^20 ways in which a word's bits can make the dither.
    coarse, fine = np.divmod(np.arange(2**20, dtype=np.uint32), 2**tester.FINE_BITS)
    words = np.concatenate([np.zeros(tester.DITHER_LEAD, np.uint32), coarse << 24 | fine])
    monkeypatch.setattr(xoshiro, "words", lambda *_: words)
    model = tester.BitTrueTester(settings, core.link, core.format, widths[0], revision=revision)
    shared = model._noise(np.zeros((1, 2**20, 2)))
    place = 2.0 ** -tester.kept_bits(revision)
    for pair, gain in (((3, -100), 77), ((-1, 0), 1), ((11, -7), 40_001)):
        clean = np.broadcast_to(np.array(pair, np.int32), (1, 2**20, 2))
        heard = model._channel(clean, np.array([gain], np.int32), 1, *shared)
        exact = np.array(pair) * gain / 2 ** tester.product_shift(core.format, widths[0])
        floored = (np.floor(exact / place) + 0.5) * place
        assert heard.mean(axis=0) == pytest.approx(floored, abs=2**-16)
        assert heard.var(axis=0) == pytest.approx(1 / 4, abs=2**-9)


def sweep(sfs, widths):
    return [(sf, *pair) for sf, pair in itertools.product(sfs, widths)]


QUICK = sweep((3, 12), [(8, 4), (8, 8), (16, 12)])
EVERY = [
    pytest.param(*each, marks=() if each in QUICK else pytest.mark.verify)
    for each in sweep(range(3, 13), WIDTHS)
]


@pytest.mark.parametrize(("sf", "sample_bits", "input_bits"), EVERY)
def test_both_channels_are_right_wherever_errors_can_be_counted(sf, sample_bits, input_bits):
    """Four bits cannot hold the strong fades of short symbols. A run then says so."""
    core = build(sf, sample_bits, input_bits)
    for ebn0_db in range(-10, 21, 5):
        errors = [buffer(core, AWGN, ebn0_db, revision).ebn0_error_db for revision in (1, 2)]
        errors += [noise_core_error(core, channel, ebn0_db) for channel in (AWGN, FADING)]
        assert np.abs(errors).max() < TOLERANCE_DB, ebn0_db
    for ebn0_db in (-10, 0, 10, 20, 40, 70, 100, 140) if input_bits > 4 or sf > 5 else (-10, 0):
        assert abs(buffer(core, FADING, ebn0_db).ebn0_error_db) < TOLERANCE_DB, ebn0_db


@pytest.mark.parametrize(("core", "ebn0_db"), [(WEAK, 15), (build(3, 8, 4), 25)])
def test_in_fading_the_figure_is_the_shift_that_gives_the_same_ber(core, ebn0_db):
    """Each entry's gain is found from the floored samples, and its BER from theory."""
    made, waveform = buffer(core, FADING, ebn0_db, 1), core.waveform
    values, counts = np.unique(made.samples, return_counts=True)
    heard = np.floor(np.outer(made.scale.fades * (16 * made.scale.unit), values)) / 16 + 1 / 32
    slopes = heard @ (counts * values) / (counts @ values.astype(float) ** 2)
    gains, entries = np.unique(
        slopes * made.scale.steps / made.scale.noise.steps, return_inverse=True
    )
    levels = np.clip(ebn0_db + 20 * np.log10(np.abs(gains) + 1e-9), -100, 200)
    ber = fades.chances() @ np.array([theory.ber(waveform, AWGN, db) for db in levels])[entries]
    real = optimize.brentq(lambda db: math.log(theory.ber(waveform, FADING, db) / ber), -20, 60)
    # This sum leaves out the floor's distortion.
    assert abs(real - ebn0_db) > 0.3 and real - ebn0_db == pytest.approx(
        made.ebn0_error_db, abs=0.01
    )


def errors_match(result, waveform, channel, ebn0_db):
    """Within twice the 95% interval, which is four standard deviations."""
    (user,), ber = result.users, theory.ber(waveform, channel, ebn0_db)
    return 2 * user.ci_low - user.ber < ber < 2 * user.ci_high - user.ber


@pytest.mark.parametrize(
    ("model", "symbols"),
    [
        (ModelModem(WEAK), 1200),
        (old_model(WEAK), 1200),
        pytest.param(ModelModem(replace(WEAK, copies=0)), 10_000, marks=pytest.mark.verify),
        pytest.param(ModelModem(build(12, 8, 4, copies=2)), 10_000, marks=pytest.mark.verify),
        pytest.param(old_model(build(12, 8, 4, copies=2)), 10_000, marks=pytest.mark.verify),
    ],
    ids=["tester", "revision 1", "noise core", "sf 12", "sf 12, revision 1"],
)
def test_a_signal_far_below_a_step_makes_the_errors_of_theory(model, symbols, caplog):
    result = run(model, AWGN, 5, symbols, noise="fabric")
    assert errors_match(result, model.core.waveform, AWGN, 5) and not caplog.text
    uncorrected = buffer(replace(model.core, copies=2), AWGN, 5, 1, False).ebn0_error_db
    assert not errors_match(result, model.core.waveform, AWGN, 5 + uncorrected)


@pytest.mark.parametrize(
    ("model", "channel", "ebn0_db", "fix"),
    [
        (old_model(WEAK), FADING, 0, "cannot correct in fading"),
        (ModelModem(build(3, 8, 4, copies=8)), FADING, 32, "more input bits"),
        (ModelModem(build(3, 8, 4, copies=0)), FADING, 45, "more input bits"),
    ],
    ids=["revision 1", "narrow tester", "narrow noise core"],
)
def test_a_run_whose_channel_is_off_says_by_how_much(model, channel, ebn0_db, fix, caplog):
    waveform = model.core.waveform
    result = run(model, channel, ebn0_db, 2**24 // waveform.symbol_samples, noise="fabric")
    real = ebn0_db + result.ebn0_error_db
    assert f"an Eb/N0 of {real:.1f}"[:-1] in caplog.text and fix in caplog.text
    assert errors_match(result, waveform, channel, real)
    assert not errors_match(result, waveform, channel, ebn0_db)


@pytest.mark.parametrize("copies", [0, 1])
def test_samples_of_the_wrong_size_are_noticed(copies, monkeypatch, caplog):
    quantise = NoiseScale.quantise
    monkeypatch.setattr(
        NoiseScale, "quantise", lambda s, clean, rng: quantise(s, 0.99 * clean, rng)
    )
    result = run(ModelModem(Core(copies=copies)), AWGN, 5, 100, noise="fabric")
    assert result.ebn0_error_db == pytest.approx(20 * math.log10(0.99), abs=TOLERANCE_DB)
    assert "below the 5 dB asked for" in caplog.text


@pytest.mark.parametrize(("core", "touched"), [(WEAK, True), (Core(Link(), copies=2), False)])
def test_stored_counts_of_the_first_tester_are_used_and_warned_of_if_biased(
    core, touched, tmp_path, monkeypatch, caplog
):
    options = {"noise": "fabric", "checkpoint": tmp_path / "kept"}
    with monkeypatch.context() as patch:  # as cpmss 0.3 ran and named it
        name = copies.CopiesTrial._name
        patch.setattr(copies.CopiesTrial, "_name", lambda self, *versions: name(self, 1))
        patch.setattr(FadeScale, "fit_sixteenths", lambda *_: None)
        stored = run(old_model(core), AWGN, 5, 600, **options)
    caplog.clear()
    resumed = run(ModelModem(core), AWGN, 5, 600, **options)
    assert resumed.users == stored.users
    assert resumed.ebn0_error_db == pytest.approx(stored.ebn0_error_db, abs=1e-5)
    assert (f"about {5 + stored.ebn0_error_db:.3f} dB" in caplog.text) == touched
    assert errors_match(stored, core.waveform, AWGN, 5 + stored.ebn0_error_db)


def test_one_revisions_counts_do_not_pass_for_anothers(tmp_path):
    options = {"noise": "fabric", "checkpoint": tmp_path / "kept"}
    old, new = (run(m, FADING, 5, 200, **options) for m in (old_model(WEAK), ModelModem(WEAK)))
    assert new == run(ModelModem(WEAK), FADING, 5, 200, noise="fabric") and new.users != old.users
