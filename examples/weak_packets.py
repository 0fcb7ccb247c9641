"""Write a recording of three packets that lie well below the noise, for `cpmss receive`."""

import sys

import numpy as np

from cpmss import StreamChannel
from cpmss.packet import transmit
from cpmss.recordings import write_blocks

CHIP_RATE, SAMPLE_RATE, SNR_DB = 125e3, 500e3, -12
MESSAGES = {b"Found in the fabric,": -6100, b"12 dB below the noise,": 700, b"and decoded.": 5200}

rng = np.random.default_rng(1)
# Each sender has its own carrier and clock, and starts when it likes.
arriving = [
    StreamChannel(
        delay=rng.uniform(0.02, 0.04), carrier_offset=hertz, clock_ppm=rng.uniform(-20, 20)
    ).propagate(transmit(message), SAMPLE_RATE, rng, tail=0.002)
    for message, hertz in MESSAGES.items()
]
radio = StreamChannel(dc=0.1, bits=8)
samples = radio.capture(np.concatenate(arriving), SAMPLE_RATE, SNR_DB, rng, bandwidth=CHIP_RATE)
write_blocks(sys.argv[1], [samples], samples.size, sample_rate=SAMPLE_RATE)
print(f"\n{len(MESSAGES)} packets at an SNR of {SNR_DB} dB are in {sys.argv[1]}; receiving them:")
