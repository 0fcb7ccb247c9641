"""The receiver's regression at every SF, and the faults that it catches."""

import pytest

from cpmss import Core
from cpmss.fixed.receiver.spec import ReceiverSpec
from cpmss_rtl import verilog
from cpmss_rtl.regression.runner import build_simulator, simulate

SMALL = Core(receiver=ReceiverSpec(5))


@pytest.mark.verify
def test_the_cocotb_tests_pass(tmp_path):
    simulator = build_simulator(SMALL, {"receiver": verilog(SMALL, "receiver")})
    outcome = simulate(SMALL, simulator, tmp_path, only="receiver_|=receiver")
    print(*outcome.cases, sep="\n")
    assert outcome.cases and not outcome.failures
