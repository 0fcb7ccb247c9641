"""The PYNQ driver."""
