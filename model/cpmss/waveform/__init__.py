"""The air format: sequences, the codebook, CPM, symbols, the link and the transmitter."""

from .link import Link as Link
from .parameters import Waveform as Waveform
