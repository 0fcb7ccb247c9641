"""The block design of each board, and the files that take it through Vivado and onto one."""
