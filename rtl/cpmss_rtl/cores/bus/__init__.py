"""AXI4-Lite, the register file and AXI4-Stream."""
