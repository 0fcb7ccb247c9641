import numpy as np

from cpmss_rtl.cores.lib.buffer import CreditBuffer


def test_words_leave_in_order_and_credits_run_out_when_it_is_full(run, rng):
    reserved = []

    def reserve(clock, get):
        reserved.append(get("room"))
        return reserved[-1]

    ready = np.concatenate([np.zeros(20), rng.random(80) < 0.6])
    drive = {
        "reserve": reserve,
        "sink.valid": lambda clock, get: clock > 1 and reserved[clock - 2],
        "sink.payload": lambda clock, get: sum(reserved[: max(0, clock - 2)]),
        "source.ready": ready,
    }
    valid, words = run(CreditBuffer(8, 4), 100, drive, "source.valid source.payload")
    assert sum(reserved[:20]) == 4 + 1  # one waits at the output
    left = words[(valid * ready).astype(bool)]
    assert len(left) > 30 and np.array_equal(left, np.arange(len(left)))
