"""Making Verilog, and the programs that simulate and synthesise it."""
