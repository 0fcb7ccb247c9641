"""Large codebooks and long pilot blocks are handled in pieces, which must change no result."""

import sys
import tempfile

import numpy as np
import pytest

import cpmss
from cpmss import Channel, Core, Link, ModelModem, ToolError, Waveform, sim
from cpmss.channel.symbolwise import apply_pieces
from cpmss.device.modem import read_results
from cpmss.fixed.quantiser import quantise
from cpmss.sim import workers as jobs
from cpmss.waveform.codebook import codebook, codeword_chips
from cpmss.waveform.cpm import cpm
from cpmss.waveform.symbols import bit_errors

#: A block is 2.5 pieces long.
LINK = Link(Waveform(9, 2, 2, mod_index="1/3", pilot_interval=640), users=2)
CHANNEL = Channel("rayleigh", 3, carrier_offset=1e-4, phase_noise=0.2, timing_offset=-0.3)


def test_a_large_codebook_is_the_matrix_of_its_modulated_codewords():
    waveform = Waveform(10, 8, oversampling=5, pulse="gauss", mod_index="3/7", memory=3)
    plain, book = cpm(waveform, codeword_chips(waveform)), codebook(waveform)
    assert np.array_equal(book[np.array([255, 3])], plain[[255, 3]])
    assert np.allclose(book.match(plain[:3]), plain[:3] @ plain.conj().T)
    assert np.allclose(book.gram(1)[-2:], plain[-2:] @ plain.conj().T)
    assert "whole" not in vars(book)
    assert np.array_equal(cpmss.templates(waveform), plain)


def test_the_channel_draws_the_same_for_a_packet_in_pieces():
    waveform, rng = Waveform(pilot_interval=3), np.random.default_rng(0)
    samples = cpmss.modulate(waveform, np.arange(9))
    pieces = np.split(samples, [252, 5 * 252])
    parts = zip(*apply_pieces(CHANNEL, waveform, pieces, 12, 10, rng, 2), strict=True)
    for found, whole in zip(parts, CHANNEL.apply(waveform, samples, 10, 0, 2), strict=True):
        assert np.allclose(np.concatenate(found), whole, rtol=0, atol=1e-12)


def test_a_long_pilot_block_gives_the_results_of_one_piece():
    waveform, modem, rng = LINK.waveform, ModelModem(Core(LINK)), np.random.default_rng(0)
    sent = rng.integers(16, size=(2, 514))
    result = cpmss.run(modem, CHANNEL, 8, 514)
    for own, counts in zip(sent, result.users, strict=True):
        user = counts.user
        received, _ = CHANNEL.apply(waveform, cpmss.modulate(LINK, sent), 8, rng, user)
        fixed = quantise(waveform, modem.core.format, received)
        (words,) = modem.detect_words([(fixed.samples, None)], LINK, user)
        whole = read_results(waveform, words, fixed.unit)
        ideal = cpmss.detect(LINK, received, user=user)
        assert counts.bit_errors == bit_errors(own, whole.symbols).sum() > 0
        assert counts.float_bit_errors == bit_errors(own, ideal.symbols).sum()
        assert np.array_equal(modem.detect(received, user=user).correlation, whole.correlation)

    # Two whole pieces, then a third that holds only part of a symbol; and gains for each piece.
    cut, gains = received[: 512 * 2044 + 5], np.exp(1j * np.arange(512))
    fixed = quantise(waveform, modem.core.format, cut[:-5], gains)
    (words,) = modem.detect_words([(fixed.samples, fixed.gains)], LINK, 2)
    found = modem.detect(cut, gains, 2)
    assert found.leftover == 5
    assert np.array_equal(found.correlation, read_results(waveform, words, fixed.unit).correlation)


@pytest.mark.parametrize("method", ["auto", "samples"])
def test_the_simulator_keeps_its_place_in_a_long_pilot_block(method):
    scenario = sim.Scenario(LINK, Channel("rayleigh", timing_offset=0.05))
    (point,) = sim.ber(scenario, 60, max_symbols=640, method=method, workers=1)
    assert (point.symbols, point.bit_errors) == (640, 0)


def test_a_temporary_folder_that_fails_is_named_as_the_cause(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(ToolError, match="set TMPDIR"):
        cpmss.run(ModelModem(Core(LINK)), Channel(), 8, 300)


def test_the_simulator_needs_no_threadpoolctl(monkeypatch):
    expected = sim.ber(sim.Scenario(), 2, workers=1)
    monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    monkeypatch.setattr(jobs, "_one_thread", jobs._one_thread.__wrapped__)
    assert sim.ber(sim.Scenario(), 2, workers=1) == expected
