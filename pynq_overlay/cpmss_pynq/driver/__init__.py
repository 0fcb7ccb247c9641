"""The driver. It needs only `cpmss` and `pynq`, and runs a real or a virtual board alike.

It asks which of them it has only to label results, and to choose what `bench` can time.
"""

__all__: list[str] = []
