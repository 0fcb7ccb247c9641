"""Spread-spectrum CPM with index modulation: waveform, channels, receivers and core models."""

from .channel import Channel, StreamChannel
from .device.core import Core
from .device.error_rate.experiment import run
from .device.modem import ModelModem, Modem
from .errors import CpmssError, DeviceError, InputError, ToolError
from .fixed.formats import FixedFormat
from .fixed.receiver.spec import ReceiverSpec
from .fixed.search_spec import SearcherSpec
from .fixed.transmitter import TransmitterSpec
from .receiver.detector import Detection, detect
from .waveform import Link, Waveform
from .waveform.codebook import templates
from .waveform.symbols import to_bytes, to_symbols
from .waveform.transmitter import modulate

__version__ = "0.3.0"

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
    "ReceiverSpec",
    "SearcherSpec",
    "StreamChannel",
    "ToolError",
    "TransmitterSpec",
    "Waveform",
    "detect",
    "modulate",
    "run",
    "templates",
    "to_bytes",
    "to_symbols",
]
