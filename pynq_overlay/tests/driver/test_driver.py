"""Streaming through the driver, against the bit-true model."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import cpmss
from cpmss import Channel, DeviceError, Link, ModelModem
from cpmss.fixed.words import FLAG_SHORT
from cpmss_pynq.driver.control import Control

KINDS = pytest.mark.parametrize("kind", ["detector", "modulator"])


def on(*names):
    return pytest.mark.parametrize("core", names, indirect=True)


def symbol_bytes(core):
    return 4 * core.waveform.symbol_samples


@on("im", "noma", "bank")
@KINDS
@pytest.mark.parametrize("pilot_interval", [0, 1, 5])
def test_splitting_changes_no_word(core, load, traffic, kind, pilot_interval):
    packet = traffic(kind, 60, pilot_interval=pilot_interval)
    for symbols in (1, 2, 3, 7, 1000):
        modem = load(transfer_bytes=symbols * symbol_bytes(core))
        assert packet.is_exact_on(modem), symbols
        assert packet.is_exact_on(modem, cuts=[0, 1, 6, 6, 7, 31, 60]), symbols


@KINDS
def test_each_block_gets_an_answer_of_its_own(core, load, traffic, kind):
    packet, cuts = traffic(kind, 30, pilot_interval=4), [0, 4, 4, 21]
    found = packet.stream(load(transfer_bytes=5000), cuts)
    expected = packet.stream(ModelModem(core), cuts)
    for ours, models in zip(found, expected, strict=True):
        assert type(ours) is np.ndarray and ours.dtype == models.dtype
        np.testing.assert_array_equal(ours, models)


@on("noma", "bank")
def test_arrays_round_trip_through_an_unknown_gain_by_pilots(core, load):
    waveform = replace(core.waveform, pilot_interval=7)
    symbols = np.random.default_rng(1).integers(2**waveform.symbol_bits, size=3000)
    with load() as modem:
        samples = modem.modulate(symbols, waveform)
        found = modem.detect(samples * 3e-4 * np.exp(2j), link=waveform)
    np.testing.assert_allclose(samples, cpmss.modulate(waveform, symbols), atol=1e-4)
    np.testing.assert_array_equal(found.symbols, symbols)


def test_nothing_in_gives_nothing_out(load):
    modem = load()
    assert modem.modulate([]).size == 0
    assert modem.detect([], gains=1).symbols.size == 0
    assert modem.detect(np.ones(10, complex), gains=1).leftover == 10


@pytest.mark.parametrize("extra", [1, 3, 4, 251])
def test_a_packet_may_end_inside_a_symbol_or_a_beat(core, load, traffic, extra):
    packet, modem = traffic(count=5), load()
    blocks = [(packet.samples[: 4 * 252 + extra], packet.gains)]
    (found,), (expected,) = (m.detect_words(blocks, core.link) for m in (modem, ModelModem(core)))
    np.testing.assert_array_equal(found, expected)
    assert found["flags"][-1] == FLAG_SHORT
    assert modem.counters["detector"]["short_packets"] == 1


def test_strided_samples_are_sent_in_order(core, load, traffic):
    packet = traffic(count=9)
    packet.samples, packet.gains = (
        np.asfortranarray(packet.samples),
        np.asfortranarray(packet.gains),
    )
    assert packet.is_exact_on(load())


@on("three users")
def test_registers_reach_smaller_links_without_a_new_build(core, load):
    modem = load()
    for psk_bits, users, beta, pilots in [(0, 1, 0.25, 0), (1, 3, 0.1, 0), (2, 2, 0.4, 3)]:
        link = Link(replace(core.waveform, psk_bits=psk_bits, pilot_interval=pilots), users, beta)
        assert cpmss.run(modem, Channel("rayleigh"), 15, 200, link=link).mismatches == 0


@on("three users")
def test_three_users_take_over_3_9_samples_a_clock_from_dma_to_dma(load):
    result = cpmss.run(load(), Channel("rayleigh", ibo_db=3.6), 20, 3000)
    assert result.mismatches == 0
    assert 3.9 <= result.samples_per_clock <= 4


@pytest.mark.verify
@on("noma")
def test_no_mismatch_in_a_million_symbols(load):
    modem = load()
    result = cpmss.run(modem, Channel("rayleigh", ibo_db=3), 15, 10**6, seed=1)
    print(result)
    assert result.mismatches == 0
    assert modem.counters["detector"]["symbols"] == 2 * 10**6


def test_counters_total_all_calls_and_leave_out_the_self_test(core, load, traffic):
    modem, packet = load(transfer_bytes=10 * symbol_bytes(core)), traffic(count=25)
    packet.samples[:7] = 30_000
    for _ in range(2):
        list(packet.stream(modem))
    totals = modem.counters["detector"]
    assert (totals["symbols"], totals["samples"]) == (50, 50 * 252)
    assert totals["clipped"] == 2 * np.count_nonzero(abs(packet.samples + 0.5).max(axis=1) > 2048)
    assert totals["cycles"] > 50 * core.symbol_beats
    assert not modem.counters["modulator"]


def test_counters_may_wrap(load, traffic, monkeypatch):
    modem, read = load(), Control.read

    def nearly_wrapped(self, name):
        return (read(self, name) + (-50 if name == "symbols" else 0)) % 2**32

    monkeypatch.setattr(Control, "read", nearly_wrapped)
    assert traffic(count=600).is_exact_on(modem)
    assert modem.counters["detector"]["symbols"] == 600


def test_a_long_stream_reuses_its_buffers_and_needs_no_more_memory(core, load, board, traffic):
    modem, packet = load(transfer_bytes=50 * symbol_bytes(core)), traffic(count=100)

    def peak(blocks):
        stream = ((packet.samples.copy(), packet.gains) for _ in range(blocks))
        tracemalloc.start()
        assert sum(map(len, modem.detect_words(stream, core.link))) == 100 * blocks
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    allocations = board.memory.allocations
    assert peak(100) < peak(5) + packet.samples.nbytes
    assert board.memory.allocations == allocations
    modem.close()
    assert board.memory.used == 0


def test_the_next_block_is_prepared_and_the_last_used_while_one_is_in_flight(core, load, traffic):
    modem, packet, events = load(), traffic(count=10), []

    def note(event):
        busy = not modem.detector_dma.mmio.read(0x34) & 2  # S2MM's status register, bit Idle
        events.append((event, busy))

    def blocks():
        for number in range(3):
            if number:
                note(f"prepare {number}")
            # Longer than the clocks that pass in one look at the status.
            yield np.tile(packet.samples, (100, 1)), np.tile(packet.gains, (100, 1))

    for number, _ in enumerate(modem.detect_words(blocks(), core.link)):
        note(f"use {number}")
    in_flight = [("prepare 1", True), ("use 0", True), ("prepare 2", True), ("use 1", True)]
    assert events == [*in_flight, ("use 2", False)]


def test_the_modulator_can_feed_the_detector_as_both_stream(core, load):
    modem = load(transfer_bytes=2**16)
    blocks = np.random.default_rng(2).integers(16, size=(5, 1000))
    found = modem.detect_blocks(modem.modulate_blocks(blocks), 1, link=core.waveform)
    np.testing.assert_array_equal(np.concatenate([part.symbols for part in found]), blocks.ravel())


@KINDS
def test_a_new_packet_takes_over_from_an_unfinished_one(load, traffic, kind):
    modem, packet = load(), traffic(kind, pilot_interval=3)
    old = packet.stream(modem, cuts=[10, 20, 30])
    next(old)
    new = packet.stream(modem, cuts=[40, 50, 60])
    first = next(new)
    with pytest.raises(DeviceError, match="given another packet"):
        next(old)
    np.testing.assert_array_equal(np.concatenate([first, *new]), packet.expected)


def test_dropping_a_stream_frees_its_buffers(load, board, traffic):
    modem, packet = load(), traffic()
    stream = packet.stream(modem, cuts=[10, 20])
    next(stream)
    assert board.memory.used
    del stream
    gc.collect()
    assert board.memory.used == 0
    assert packet.is_exact_on(modem)
