"""What is said of a recording that does not keep to one sample rate."""

from __future__ import annotations


def rate_change(name: str, old: float, new: float, sample: int) -> str:
    return (
        f"the sample rate of {name} changes from {old:,.10g} to {new:,.10g} at sample {sample:,}, "
        "but all of it is read at one rate; split it there, or read it again with --sample-rate"
    )
