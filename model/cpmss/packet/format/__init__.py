"""Packets on the air, version 1: the frame, its code and its interleaver."""
