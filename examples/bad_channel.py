"""Pass a recording through a bad channel to a cheap radio: bad_channel.py SENT HEARD."""

import sys

from cpmss import StreamChannel
from cpmss.recordings import open_recording, write_recording

CHIP_RATE, SNR_DB = 125e3, -10
CHANNEL = StreamChannel(delay=0.02, carrier_offset=-6100, clock_ppm=20, dc=0.1, bits=8)

with open_recording(sys.argv[1]) as recording:
    sent, rate = recording.read(), recording.sample_rate
# The SNR is that of a signal of power 1.
heard = CHANNEL.apply(sent / abs(sent).max(), rate, SNR_DB, bandwidth=CHIP_RATE, tail=0.005)
write_recording(sys.argv[2], heard, sample_rate=rate)
print(
    f"The channel: an SNR of {SNR_DB} dB, a carrier {CHANNEL.carrier_offset} Hz off, a clock "
    f"{CHANNEL.clock_ppm} ppm off, and an 8-bit radio with DC"
)
