"""Packed samples, eight lanes, run-time SF and the coherent rule, through the driver."""

from dataclasses import replace

import numpy as np
import pytest

import cpmss
from cpmss import Channel, Core, Link, ModelModem, Waveform

EVERYTHING = Core(Link(Waveform(5, 2, 2), 2), sample_bits=8, max_sf=7, detection="ml")


@pytest.fixture
def core():
    return EVERYTHING


def test_sf_index_bits_and_rule_switch_from_call_to_call(load):
    modem, model = load(), ModelModem(EVERYTHING)
    for sf, bits, rule in ((7, 5, "ml"), (3, 1, "sequential"), (6, 1, None), (4, 2, "sequential")):
        link = Link(Waveform(sf, bits, sf % 3, pilot_interval=sf % 2 * 4), 2)
        result = cpmss.run(modem, Channel("rayleigh", 3), 15, 301, link=link, detection=rule)
        assert result.mismatches == 0 and result.users[1].bit_errors > 0
        symbols = np.arange(33) % 2**link.waveform.symbol_bits
        assert np.array_equal(modem.modulate(symbols, link), model.modulate(symbols, link))


@pytest.mark.parametrize("kind", ["detector", "modulator"])
def test_transfers_may_end_inside_a_beat(load, traffic, kind):
    assert traffic(kind, 41, pilot_interval=3).is_exact_on(load(transfer_bytes=800), [1, 2, 9])


def test_eight_lanes_take_over_7_9_samples_a_clock_from_dma_to_dma(core, load):
    link = replace(core.link, waveform=Waveform(6, 4))
    assert 7.9 <= cpmss.run(load(), Channel(), 6, 2000, link=link).samples_per_clock < 8


def test_samples_beyond_8_bits_saturate_and_are_counted(core, load, traffic):
    modem, packet = load(), traffic(count=4)
    blocks = [(packet.samples * np.int16(3), packet.gains)]
    (found,), (expected,) = (m.detect_words(blocks, core.link) for m in (modem, ModelModem(core)))
    assert np.array_equal(found, expected)
    beyond = ((blocks[0][0] > 127) | (blocks[0][0] < -128)).any(axis=1).sum()
    assert modem.counters["detector"]["clipped"] == beyond > 0
