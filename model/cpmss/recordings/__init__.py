"""IQ recordings: SigMF, raw, WAV, NumPy and MATLAB files, and pipes."""

from .detection import detect_recording
from .metadata import Metadata
from .reader import open_recording
from .reception import Reception
from .recording import Recording
from .signals import Written, write_downlink, write_payload
from .writer import write_blocks, write_recording

__all__ = [
    "Metadata", "Reception", "Recording", "Written", "detect_recording", "open_recording",
    "write_blocks", "write_downlink", "write_payload", "write_recording",
]  # fmt: skip
