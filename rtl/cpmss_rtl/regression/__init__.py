"""The cocotb regression: the cores against the bit-true model, on Verilator or Icarus."""

from .replay import replay_mismatch
from .runner import Outcome, run_regression

__all__ = ["Outcome", "replay_mismatch", "run_regression"]
