"""Amaranth cores of the modem, and the tools around them."""
