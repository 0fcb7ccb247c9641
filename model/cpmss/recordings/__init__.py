"""IQ recordings: SigMF, raw, WAV, NumPy and MATLAB files, and pipes."""

from typing import TYPE_CHECKING

from ..lazy import loader
from .metadata import Metadata
from .reader import open_recording
from .recording import Recording
from .writer import write_blocks, write_recording

if TYPE_CHECKING:
    from ..jobs.detect import detect_recording
    from ..jobs.modulate import Written, write_downlink, write_payload
    from ..jobs.reception import Reception
else:
    __getattr__ = loader(__name__, {
        "jobs.detect": ("detect_recording",),
        "jobs.modulate": ("Written", "write_downlink", "write_payload"),
        "jobs.reception": ("Reception",),
    })  # fmt: skip

__all__ = [
    "Metadata", "Reception", "Recording", "Written", "detect_recording", "open_recording",
    "write_blocks", "write_downlink", "write_payload", "write_recording",
]  # fmt: skip
