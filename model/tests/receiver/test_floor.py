import re
from dataclasses import replace

import numpy as np
import pytest

import cpmss
from cpmss import Channel, Core, Link, ModelModem, Waveform
from cpmss.receiver.floor import error_floor
from cpmss.waveform.symbols import bit_errors

SYMBOLS = 20_000


def noiseless_ber(link):
    """By modulating and detecting, which the floor's sums do not."""
    sent = np.random.default_rng(0).integers(
        2**link.waveform.symbol_bits, size=(link.users, SYMBOLS)
    )
    samples = cpmss.modulate(link, sent)
    found = [cpmss.detect(link, samples, 1, user + 1).symbols for user in range(link.users)]
    return bit_errors(sent, np.array(found)).mean(axis=1) / link.waveform.symbol_bits


@pytest.mark.parametrize(
    "link",
    [
        Link(Waveform(6, 2, 3, oversampling=1), 2),
        Link(Waveform(7, 5, 4, oversampling=1), 3),
        Link(Waveform(5, 3, oversampling=1), 3, beta=0.7),
    ],
)
def test_the_floor_is_measured_and_the_beta_that_is_named_has_none(link, caplog):
    floor = np.array(error_floor(link))
    # A symbol's share of wrong bits is at most 1, so its variance is at most its mean.
    assert np.all(np.abs(noiseless_ber(link) - floor) <= 5 * np.sqrt(floor / SYMBOLS))
    cpmss.run(ModelModem(Core(link)), Channel(), 30, 10)
    beta = float(re.search(r"error floor.* β = (\S+) has none", caplog.text)[1])
    assert floor.any() and not noiseless_ber(replace(link, beta=beta)).any()


@pytest.mark.parametrize("users", [1, 2, 3, 4])
@pytest.mark.parametrize("waveform", [Waveform(), Waveform(index_bits=2, psk_bits=2)])
def test_the_default_links_have_none(waveform, users):
    assert not any(error_floor(Link(waveform, users)))
