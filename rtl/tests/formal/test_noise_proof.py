import inspect
import types

import pytest

from cpmss_rtl.cores.lib import buffer
from cpmss_rtl.cores.noise import core
from cpmss_rtl.formal import noise
from cpmss_rtl.formal.prover import prove


@pytest.mark.verify
def test_proved_by_induction_and_covered(tmp_path):
    verdict = prove(noise.noise(), tmp_path)
    assert verdict.proved and verdict.covered, verdict.summary


@pytest.mark.verify
@pytest.mark.parametrize(
    ("home", "user", "block", "sound", "broken"),
    [
        (buffer, core, "CreditBuffer", "read.en.eq(vacant)", "read.en.eq(1)"),
        (buffer, core, "CreditBuffer", "self.room.eq(~self.reserved[-1])", "self.room.eq(1)"),
        (core, noise, "Noise", "(taken & enable) |", "(sink.valid & enable) |"),
        (core, noise, "Noise", "Cat(held.last, held.keep)", "Cat(sink.p.last, held.keep)"),
    ],
)
def test_the_proof_fails_on_a_broken_core(home, user, block, sound, broken, tmp_path, monkeypatch):
    source, copy = inspect.getsource(home), types.ModuleType(home.__name__)
    assert source.count(sound) == 1
    copy.__package__ = home.__package__
    exec(source.replace(sound, broken), vars(copy))
    monkeypatch.setattr(user, block, getattr(copy, block))
    assert not prove(noise.noise(), tmp_path).proved
