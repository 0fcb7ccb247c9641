"""A self-checking Verilog test bench and a FuseSoC core, to check the cores without Python."""
