import numpy as np

from cpmss_rtl.cores.bus.axil import AxiLiteSlave


def test_each_write_acts_once_and_is_answered_once(run, rng):
    ready = rng.random(100) < 0.5
    drive = {"bus.awvalid": 1, "bus.wvalid": np.arange(100) >= 5, "bus.bready": ready}
    write, aw, w, valid = run(AxiLiteSlave(), 100, drive, "write bus.awready bus.wready bus.bvalid")
    assert np.array_equal(write, aw) and np.array_equal(write, w)
    assert write.argmax() == 6 and write.sum() > 10
    assert np.array_equal(valid[1:], np.cumsum(write - (valid & ready))[:-1])


def test_each_read_gets_the_word_of_its_address_and_holds_it(run, rng):
    address, ready = rng.integers(64, size=100), rng.random(100) < 0.5
    drive = {
        "bus.arvalid": 1,
        "bus.araddr": address,
        "bus.rready": ready,
        "read_data": 1000 + np.roll(address, 1),
    }
    taken, valid, word = run(AxiLiteSlave(), 100, drive, "bus.arready bus.rvalid bus.rdata")
    answers = word[valid & ready == 1]
    assert valid.argmax() == 2 and taken.sum() - answers.size in (0, 1) and answers.size > 10
    assert np.array_equal(answers, 1000 + address[taken == 1][: answers.size])
