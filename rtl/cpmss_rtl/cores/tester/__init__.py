"""The BER tester. Its copies form a systolic array, each a clock behind the one before. No signal
is broadcast and none runs back, so more copies do not lengthen the critical path.
"""
