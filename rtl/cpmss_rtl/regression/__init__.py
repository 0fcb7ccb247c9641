"""The cocotb regression: both cores against the bit-true model, on Verilator or Icarus."""

from .runner import Outcome, run_regression

__all__ = ["Outcome", "run_regression"]
