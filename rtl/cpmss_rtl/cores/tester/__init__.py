"""The tester. Its copies stand in a row, each a clock behind the one before. No signal reaches more
than one of them and none runs back, so a longer row takes no longer path.
"""
