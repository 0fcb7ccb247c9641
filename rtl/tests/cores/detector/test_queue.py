import numpy as np

from cpmss_rtl.cores.detector.queue import ResultQueue


def test_results_leave_in_order_with_their_flags_and_credits_bound_them(run, rng):
    spent = []

    def reserve(clock, get):
        if clock < 80 and get("room"):
            spent.append(clock)
        return clock in spent

    ready = (rng.random(130) < 0.6) & (np.arange(130) >= 20)
    drive = {
        "reserve": reserve,
        "flags.valid": lambda clock, _: clock - 1 in spent,
        "flags.payload": np.arange(130),
        "result.valid": lambda clock, _: clock - 4 in spent,
        "result.payload": np.arange(130),
        "source.ready": ready,
    }
    watch = "source.valid source.p.flags source.p.result busy"
    valid, flags, result, busy = run(ResultQueue(8, 8, 4), 130, drive, watch)
    left, at = valid & ready == 1, np.array(spent)
    assert np.array_equal(flags[left], at + 1) and np.array_equal(result[left], at + 4)
    assert valid.argmax() == 4 + ResultQueue.latency
    assert np.sum(at < 20) == 4 + 1, "the memory and the output register each hold their share"
    assert busy[1:80].all() and not busy[-1]
