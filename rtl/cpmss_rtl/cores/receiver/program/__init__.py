"""What the receiver's sequencer runs. These functions are compiled, and never called.

`sequencer.compiler` says which Python they may use, and `machine` what they can reach.
"""
