"""Samples as bytes: interleaved I and Q of one number type."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes
from ..errors import InputError


@dataclass(frozen=True)
class Encoding:
    """How I and Q are each stored. Integers are read so that full scale is 1.

    Attributes:
        order: "<" or ">".
        kind: "f", "i" or "u", as in NumPy.
        width: Bytes, of which 3 is allowed for signed integers.
        bias: How far zero lies from the middle code, which is 0 or 128 or 32768, and so on.
        spare: High bits that only repeat the sign.
    """

    order: str
    kind: str
    width: int
    bias: float = 0
    spare: int = 0

    @property
    def sample_bytes(self) -> int:
        return 2 * self.width

    @property
    def datatype(self) -> str:
        """The name that SigMF gives it."""
        order = "" if self.width == 1 else "_le" if self.order == "<" else "_be"
        return f"c{self.kind}{8 * self.width}{order}"

    @property
    def _dtype(self) -> str:
        return f"{self.order}{self.kind}{self.width}"

    @property
    def _full_scale(self) -> int:
        return 2 ** (8 * self.width - 1 - self.spare)

    @property
    def _zero(self) -> float:
        return self.bias + (self._full_scale if self.kind == "u" else 0)

    def decode(self, data: bytes) -> Complexes:
        """Whole samples as complex64, or as complex128 where that would lose bits."""
        if self.width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            high = slice(1, 4) if self.order == "<" else slice(0, 3)
            padded[:, high] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            stored = padded.view(f"{self.order}i4").ravel() >> 8
        else:
            stored = np.frombuffer(data, self._dtype)
        single = self.width <= (4 if self.kind == "f" else 3)
        with np.errstate(all="ignore"):  # a long double may be too large, or a signalling NaN
            parts = stored.astype(np.float32 if single else np.float64)
        if self.kind != "f":
            parts -= self._zero
            parts /= self._full_scale
        return parts.view(np.complex64 if single else np.complex128)

    def silence(self, samples: int) -> bytes:
        if self.kind != "u":
            return bytes(samples * self.sample_bytes)
        return np.full(2 * samples, self._full_scale, self._dtype).tobytes()

    def encode(self, samples: Complexes) -> bytes:
        """Refuses to clip, except that +1 becomes the highest code."""
        whole, part = ("c8", "f4") if samples.dtype == np.complex64 else ("c16", "f8")
        parts = np.ascontiguousarray(samples, whole).view(part)
        peak = float(max(parts.max(initial=0), -parts.min(initial=0)))
        limit = float(np.finfo(self._dtype).max) if self.kind == "f" else 1
        if peak > limit * (1 + 1e-8):
            raise InputError(
                f"I or Q reaches {peak:.6g}, and {self.datatype} holds at most {limit:.6g}; "
                "scale the samples down"
            )
        if self.kind != "f":
            low = 0 if self.kind == "u" else -self._full_scale
            parts = parts * self._full_scale
            parts += self._zero
            np.rint(parts, out=parts).clip(low, low + 2 * self._full_scale - 1, out=parts)
        return parts.astype(self._dtype, copy=False).tobytes()


CF32 = Encoding("<", "f", 4)
CS16 = Encoding("<", "i", 2)
RAW = {
    "cf32": CF32,
    "cs16": CS16,
    "cs8": Encoding("<", "i", 1),
    "cu8": Encoding("<", "u", 1, -0.5),
    "sc16q11": Encoding("<", "i", 2, spare=4),
}
