"""The searcher through the real driver, on the virtual board."""

import numpy as np
import pytest

from cpmss import Core, DeviceError, ModelModem, SearcherSpec, StreamChannel
from cpmss.fixed.search_spec import SearchSettings
from cpmss.fixed.searcher import BitTrueSearcher
from cpmss.packet import BurstReceiver, PacketFormat, receive, transmit
from cpmss_pynq import ModemOverlay
from cpmss_pynq.virtual import virtual_bitstream

SPEC = SearcherSpec(5, 1 / 4, 2)
EVERY_PEAK = SearchSettings(0, 0, SPEC.bins - 1)


@pytest.fixture
def core():
    return Core(searcher=SPEC)


def noise(*periods):
    rng = np.random.default_rng(0)
    return [rng.normal(0, 500, (round(n * SPEC.period), 2)).astype(np.int16) for n in periods]


def is_exact_on(modem, blocks):
    model = BitTrueSearcher(SPEC, EVERY_PEAK)
    found = list(modem.search_words(blocks, EVERY_PEAK))
    return all(np.array_equal(a, model.search(b)) for a, b in zip(found, blocks, strict=True))


def test_blocks_of_any_length_and_slow_memory_change_no_word(load, board):
    with load(transfer_bytes=3 * 4 * SPEC.period) as modem:
        board.throttle("searcher", input_gap=30, output_gap=2000)
        assert is_exact_on(modem, noise(1, 0, 0.01, 8.5, 70))
        counts = modem.counters["searcher"]
        assert counts["symbols"] == 81 and counts["dropped"] and counts["output_stalls"]


def test_a_quiet_band_ends_every_transfer_at_the_stated_rate(load):
    with load() as modem:
        (words,) = modem.search_words([np.zeros((100 * SPEC.period, 2), np.int16)])
        assert len(words) == 400 and not words["strength"].any()
        assert modem.counters["searcher"]["cycles"] == pytest.approx(
            100 * SPEC.symbol_clocks(), 0.02
        )


@pytest.mark.parametrize("fault", ["stall", "read_error", "missing_tlast", "early_tlast"])
def test_a_fault_is_an_error_and_the_next_stream_is_sound(load, board, fault):
    with load(timeout=0.3) as modem:
        board.inject(fault, "searcher")
        with pytest.raises(DeviceError):
            is_exact_on(modem, noise(8))
        assert is_exact_on(modem, noise(3))


def test_the_self_test_covers_the_searcher(load, monkeypatch):
    sound = BitTrueSearcher.powers
    monkeypatch.setattr(BitTrueSearcher, "powers", lambda *given: sound(*given) + 1)
    with pytest.raises(DeviceError, match="3 of the searcher core's 3 symbols differ"):
        load()


def test_a_bitstream_without_it_loads_and_refuses_only_the_search(core, board):
    with ModemOverlay(virtual_bitstream(core, without=["searcher"]), device=board) as modem:
        assert modem.modulate([1]).size
        with pytest.raises(DeviceError, match="no searcher core"):
            receive(np.ones(50_000, complex), 5, modem=modem)


def test_model_and_virtual_board_give_identical_packets(core, load):
    """A strong packet lies over a weak one, and the caller's blocks change nothing."""
    rng, format, rate = np.random.default_rng(0), PacketFormat(5), 500e3
    sent = {
        b"weak, and first": (0.01, -27e3, 1),
        b"strong": (0.018, 9e3, 20),
        b"last": (0.08, 0, 1),
    }
    arriving = np.zeros(65_000, complex)
    for payload, (delay, hertz, level) in sent.items():
        one = StreamChannel(delay, carrier_offset=hertz).propagate(transmit(payload, format), rate)
        arriving[: one.size] += level * one
    samples = StreamChannel().capture(arriving, rate, -4, rng, bandwidth=125e3)
    with load() as modem:
        receivers = [BurstReceiver(5, modem=each) for each in (modem, ModelModem(core))]
        found = list(receivers[0].stream(np.array_split(samples, 37)))
    assert (
        found == list(receivers[1].stream([samples])) and receivers[0].tally == receivers[1].tally
    )
    assert {packet.payload for packet in found} == set(sent)
