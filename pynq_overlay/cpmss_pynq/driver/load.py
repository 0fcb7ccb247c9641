"""Detecting that another bitstream has been loaded since ours."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from cpmss import DeviceError

from .library import pynq


class Load:
    """One programming of a `pynq.Device`. Make it as soon as the programming has ended.

    It reads no register, since an address at which nothing answers would hang the processor.
    """

    def __init__(self, device: Any) -> None:
        self.device, self._timestamp = device, device.timestamp
        # Another program's load shows only in pynq's record, which it writes anew.
        folder = Path(pynq.pl_server.global_state.STATE_DIR)
        self._records = {path: _written(path) for path in folder.glob("global_pl_state*.json")}

    def is_current(self) -> bool:
        same = (_written(path) in (time, None) for path, time in self._records.items())
        return self.device.timestamp == self._timestamp and all(same)

    def check(self) -> None:
        if not self.is_current():
            raise DeviceError("another bitstream has been loaded since; open the modem again")


def _written(path: Path) -> int | None:
    """When pynq's record was written; None if it was cleared, which leaves the fabric alone."""
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None
