"""The errors that cpmss raises on purpose. Each message names the cause and the fix."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence


class CpmssError(Exception):
    """Base of every error that is meant for the user."""


class InputError(CpmssError, ValueError):
    """A parameter, option or file that cannot be used."""


class DeviceError(CpmssError, RuntimeError):
    """A board, real or virtual, that did not do its job."""


class ToolError(CpmssError, RuntimeError):
    """An outside tool that is missing or failed."""


def check_int(name: str, value: object, low: int, high: int) -> int:
    """`value` as a plain int, which pynq and JSON need, if it lies in [low, high]."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number <= high:
            return number
    raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")


def check_real(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float, if it lies in [low, high]."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")
