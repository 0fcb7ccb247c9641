"""The bit-true searcher, against closed forms and the floating-point search."""

import json

import numpy as np
import pytest

from cpmss import Core, InputError, ModelModem, SearcherSpec, modulate
from cpmss.device.cores import descriptor, descriptors
from cpmss.device.register_files import register_files
from cpmss.fixed.search_spec import CANDIDATES, FALSE_RATE, NOISE_SUM, SearchSettings
from cpmss.fixed.searcher import BitTrueSearcher
from cpmss.packet.receiver.device_search import DeviceSearcher, quantised
from cpmss.packet.receiver.search import HadamardSearcher


def noise(spec, periods, seed=0):
    parts = np.random.default_rng(seed).normal(0, 0.5**0.5, (periods * spec.period, 2))
    return parts @ [1, 1j]


def preamble(spec, periods, delay, at):
    signal = np.roll(modulate(spec.waveform, [0] * (periods + 1)), delay)[spec.period :]
    return signal * np.exp(2j * np.pi * at / spec.bin_cells / 4 * np.arange(signal.size))


@pytest.mark.parametrize("sf", range(5, 11))
def test_a_strong_preamble_saturates_and_is_still_placed_exactly(sf):
    spec = SearcherSpec(sf, 8 / 2**sf)
    words = BitTrueSearcher(spec).search(quantised(15 * preamble(spec, 20, 46, -13)))
    assert words[-CANDIDATES].tolist() == (19 * spec.period + 46, -13, 4095)


@pytest.mark.parametrize("level", [3, 100, 8000, 10**6])
def test_noise_gives_few_candidates_at_any_level(level):
    spec, periods = SearcherSpec(5), 1000
    searcher = BitTrueSearcher(spec)
    found = np.count_nonzero(
        searcher.search(quantised(noise(spec, periods) * level / 2048))["strength"]
    )
    assert searcher.sums.mean() == pytest.approx(NOISE_SUM, rel=0.03)
    # The rate counts cells, and neighbours that cross together give one candidate.
    assert FALSE_RATE / 4 < found / periods < FALSE_RATE + 4 * (FALSE_RATE / periods) ** 0.5


def test_a_step_in_the_noise_and_impulses_raise_no_candidates():
    spec = SearcherSpec(6, 1 / 8)
    samples = noise(spec, 60) / 500
    samples[round(30.4 * spec.period) :] *= 1000
    samples[1000:5000:777] = 15
    words = BitTrueSearcher(spec).search(quantised(samples))
    assert words["strength"].max() < 1.2 * spec.settings().threshold


def test_a_strong_preamble_leaves_room_for_a_weak_one_and_stops_when_it_does():
    spec = SearcherSpec(7)
    both = preamble(spec, 16, 100, 40) + preamble(spec, 16, 300, -7) / 4
    words = BitTrueSearcher(spec).search(quantised(np.r_[both, np.zeros(2 * spec.period)]))
    last, after = words[-3 * CANDIDATES :][:CANDIDATES], words[-CANDIDATES:]
    found = {(time % spec.period, at) for time, at, _ in last.tolist()}
    assert {(100, 40), (300, -7)} <= found and not after["strength"].any()


def test_the_device_and_floating_point_agree_on_a_weak_preamble():
    spec = SearcherSpec(7)
    samples = noise(spec, 64)
    samples[20 * spec.period :][: 16 * spec.period] += preamble(spec, 16, 222, 51) / 8
    device = DeviceSearcher(ModelModem(Core(searcher=spec)), 7, 1 / 4)
    for searcher in (device, HadamardSearcher(7, 1 / 4)):
        found = searcher.push(samples.astype(np.complex64)) + searcher.finish()
        best = max(found, key=lambda candidate: candidate.strength)
        assert (best.time % spec.period, best.frequency * 256) == (222, 51)


def test_the_time_is_unwrapped_after_2_to_the_32_samples():
    spec = SearcherSpec(5, 0)
    device, model = DeviceSearcher(ModelModem(Core(searcher=spec)), 5, 0), BitTrueSearcher(spec)
    device._symbols = model.symbols = start = 2**32 // spec.period - 2
    found = device._read(model.search(quantised(preamble(spec, 5, 10, 0))))
    assert [c.time for c in found] == [(start + n) * spec.period + 10 for n in range(5)]


def test_a_build_stores_its_searcher_and_one_without_is_as_it_was():
    plain, core = Core(), Core(searcher=SearcherSpec(9, 0.03, 4))
    assert Core.from_json(core.to_json()) == core and core.searcher.max_offset == 31 / 1024
    assert "searcher" not in plain.to_json() and "searcher" not in descriptors(plain)
    assert core.fingerprint == plain.fingerprint
    specs = SearcherSpec(), SearcherSpec(8), SearcherSpec(7, 0.2), SearcherSpec(transforms=2)
    assert len({descriptor(Core(searcher=s), "searcher").fingerprint for s in specs}) == 4


def test_its_samples_keep_16_bits_in_a_build_with_packed_ones():
    described = register_files(Core(sample_bits=8, searcher=SearcherSpec()))["cpmss_registers.json"]
    widths = {word["name"]: word["width"] for word in json.loads(described)["words"]}
    assert (widths["sample"], widths["radio_sample"]) == (16, 32)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SearcherSpec(11), "sf must be a whole number from 5 to 10"),
        (lambda: SearcherSpec(7, 31250), "share of the chip rate"),
        (lambda: SearcherSpec(10, 0.2), "at most 0.1245 of the chip rate"),
        (lambda: SearcherSpec(transforms=3), "one of 1, 2, 4, 8"),
        (lambda: SearcherSpec(7, 0.1).settings(0.2), "wider --search-range"),
        (lambda: SearchSettings(4096, 0, 0), "threshold must be"),
        (lambda: Core(searcher=True), "must be a SearcherSpec"),
        (lambda: descriptor(Core(), "searcher"), "has no searcher"),
        (lambda: ModelModem(Core()).search_words([]), "has no searcher"),
        (lambda: DeviceSearcher(ModelModem(Core(searcher=SearcherSpec())), 8, 0), "SF 7 alone"),
        (lambda: list(ModelModem(Core(searcher=SearcherSpec())).search_words([[1j]])), "int16"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
