"""Run the driver's self-test on the model, and print a digest of each core's words.

On a board the fabric gives those words, so they must be the same on every processor.
"""

import hashlib
import json

from cpmss import Core, Link, ModelModem, SearcherSpec, Waveform
from cpmss.device.cores import descriptors
from cpmss_pynq.driver.selftest import self_test

CORES = (
    Core(Link(Waveform(6, 2, 2), users=2), lanes=2, copies=2),
    Core(Waveform(5, 3), sample_bits=8, max_sf=8, detection="ml", searcher=SearcherSpec(5)),
)
digests = {}


def noting(name, method):
    def call(*arguments, **named):
        for words in method(*arguments, **named):
            digests.setdefault(name, []).append(hashlib.sha256(words.tobytes()).hexdigest())
            yield words

    return call


for core in CORES:
    modem = ModelModem(core)
    for name in (name for name in dir(modem) if name.endswith("_words")):
        setattr(modem, name, noting(name, getattr(modem, name)))
    self_test(modem, descriptors(core))
print(json.dumps(digests))
