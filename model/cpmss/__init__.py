"""Spread-spectrum CPM with index modulation: waveform, channels and receivers."""

from .channel import Channel
from .codebook import templates
from .core import Core
from .errors import CpmssError, DeviceError, InputError, ToolError
from .experiment import run
from .fixed import FixedFormat
from .link import Link
from .modem import ModelModem, Modem
from .receiver import Detection, detect
from .symbols import to_bytes, to_symbols
from .transmitter import modulate
from .waveform import Waveform

__version__ = "0.1.0"

__all__ = [
    "Channel",
    "Core",
    "CpmssError",
    "Detection",
    "DeviceError",
    "FixedFormat",
    "InputError",
    "Link",
    "ModelModem",
    "Modem",
    "ToolError",
    "Waveform",
    "detect",
    "modulate",
    "run",
    "templates",
    "to_bytes",
    "to_symbols",
]
