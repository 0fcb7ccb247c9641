"""Signs that bytes are being read in the wrong encoding. They only ever give a warning."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints, Reals
from .encoding import CF32, CS16, RAW, Encoding

#: The bytes that a test needs, and the most that it looks at.
LEAST_BYTES, MOST_BYTES = 2**12, 2**14


def likelier_encoding(data: bytes, encoding: Encoding) -> str | None:
    """A phrase for what the bytes look like, if they are not plausible in `encoding`."""
    data = data[: min(len(data), MOST_BYTES) // 48 * 48]  # whole samples of any width
    if encoding.width not in (1, 2, 4) or (encoding.width == 4 and encoding != CF32):
        return None
    if _has_constant_envelope(data, encoding):
        return None
    constant = [name for name, other in RAW.items() if _has_constant_envelope(data, other)]
    width = _width(data, encoding)
    if constant or width != encoding.width:
        name = constant[0] if constant else {4: "cf32", 2: "cs16"}.get(width) or _eight_bit(data)
    elif width < 4 and not encoding.spare and _avoids_zero(data, encoding):
        if width > 1:
            other = "unsigned" if encoding.kind == "i" else "signed"
            return f"{other} 16-bit samples; convert them, or state their type in SigMF"
        name = "cu8" if encoding.kind == "i" else "cs8"
    else:
        return None
    return f"{name}; try --format {name}"


def float_share(rows: Ints) -> float:
    """The share of floats of one plausible size, zeros aside. Each is a row, lowest byte first."""
    tops = (rows[rows[:, -2] | rows[:, -1] << 1 > 0, -1] & 0x7F).astype(int)  # of the exponent
    if tops.size <= len(rows) / 8:
        return np.nan
    middle = np.partition(tops, tops.size // 2)[tops.size // 2]
    return float(np.mean(abs(tops - middle) <= 15)) if 8 <= middle <= 0x76 else 0.0


def _width(data: bytes, encoding: Encoding) -> int:
    """The bytes in an I or Q value, from each byte position's statistics; if unclear, as given."""
    rows = np.frombuffer(data, np.uint8).reshape(-1, 4)
    if encoding == CF32:
        # Stray bytes give all sorts of absurd floats, unlike the NaNs that mark a gap.
        words, tops = rows.view("<u4").ravel(), rows[:, 3] & 0x7F
        huge, tiny = np.unique(words[tops > 0x76]), words[(tops < 8) & (words << 1 > 0)]
        if huge.size < 8 and tiny.size < 0.9 * words.size:
            return 4
    elif float_share(rows) > 0.98 and not float_share(rows[:, :2]) > 0.8:
        return 4
    pairs = np.frombuffer(data, np.uint8).reshape(-1, 2)
    if encoding.order == ">":
        pairs = pairs[:, ::-1]
    low, high = (_entropy(lane) for lane in pairs.T)
    if encoding.width == 1:
        return 2 if low > high + 1 and high > 0.3 else 1
    # The high byte of a weak 16-bit signal only repeats the sign of the low one.
    weak = np.mean((pairs[:, 1] == 0) | (pairs[:, 1] == 255)) > 0.98
    alike = abs(low - high) < 0.3 and not weak
    if encoding == CF32:
        return 1 if alike else 2
    spread = [np.bincount(lane, minlength=256) / len(lane) for lane in pairs.T]
    return 1 if alike and 1 < high < 7.5 and abs(spread[0] - spread[1]).sum() < 0.6 else 2


def _eight_bit(data: bytes) -> str:
    signed, unsigned = (abs(_parts(data, RAW[name])).mean() for name in ("cs8", "cu8"))
    return "cs8" if signed < unsigned else "cu8"


def _avoids_zero(data: bytes, encoding: Encoding) -> bool:
    """Wrong signedness moves values near zero to the rails. Clipping leaves some in between."""
    sizes = abs(_parts(data, encoding))
    shoulders = np.mean((sizes > 0.75) & (sizes < 1 - 2.0 ** (1.5 - 8 * encoding.width)))
    return bool(shoulders > 0.05 and 5 * np.mean(sizes < 0.25) < shoulders)


def _has_constant_envelope(data: bytes, encoding: Encoding) -> bool:
    """Whether this gives a clean, strong signal of constant amplitude, which chance never does."""
    if encoding not in (CF32, CS16) and encoding.width > 1:
        return False
    parts = _parts(data, encoding).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        if not (abs(parts) <= 1).all():
            return False
    sizes = np.hypot(*parts.T)
    rotates = np.mean(abs(parts) < sizes.mean() / 2) > 0.1  # unlike values stuck at a rail
    return bool(rotates and sizes.mean() > 0.2 and sizes.std() < 0.01 * sizes.mean())


def _parts(data: bytes, encoding: Encoding) -> Reals:
    return encoding.decode(data).view(np.float32)


def _entropy(values: Ints) -> float:
    shares = np.bincount(values) / len(values)
    return float(-(shares[shares > 0] @ np.log2(shares[shares > 0])))
