"""What lets others check the cores without Python: a Verilog test bench, and a FuseSoC core."""

from .files import testbench_files

__all__ = ["testbench_files"]
