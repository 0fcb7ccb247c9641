"""The driver. It needs only `cpmss` and `pynq`, and never asks which board it has."""

__all__: list[str] = []
