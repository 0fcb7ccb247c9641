"""IQ recordings: SigMF, raw, WAV, NumPy and MATLAB files, and pipes."""

from .metadata import Metadata
from .reader import open_recording
from .recording import Recording
from .writer import write_blocks, write_recording

__all__ = ["Metadata", "Recording", "open_recording", "write_blocks", "write_recording"]
