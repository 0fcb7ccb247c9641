"""What lets others check the cores without Python: a Verilog test bench, and a FuseSoC core."""
