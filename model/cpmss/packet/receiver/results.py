"""What the burst receiver reports: the packets, and a count of what else it saw."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ..format.frame import PacketFormat

#: The share of samples in the corners of the range from which clipping is worth a warning.
_CLIPPING = 0.005


@dataclass(frozen=True)
class Packet:
    """A payload whose CRC holds.

    Attributes:
        start_sample: Where its preamble starts, counted in the samples given to the receiver.
        samples: How many of those it lasts.
        frequency_hz: Its carrier's offset from the channel's centre, halfway through it.
        snr_db: Its power over that of noise and interference in a bandwidth of the chip rate.
        user: 1, or in NOMA 2 for the weaker user.
    """

    payload: bytes
    start_sample: int
    samples: int
    frequency_hz: float
    snr_db: float
    format: PacketFormat
    user: int = 1

    @property
    def sf(self) -> int:
        return self.format.sf

    @property
    def text(self) -> str:
        """The payload in printable ASCII, with escapes as in Python, so safe for a terminal."""
        return self.payload.decode("latin-1").encode("unicode_escape").decode("ascii")

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with the payload in hex."""
        values: dict[str, Any] = asdict(self) | {"payload": self.payload.hex()}
        format = values.pop("format")
        return values | format


@dataclass
class Tally:
    """What a receiver has seen. A failure counts once nothing can mend it any more.

    Attributes:
        invalid_samples: NaN, infinite or beyond 1e30. They were taken as zero.
        clipped_samples: Those with both I and Q at the largest value seen.
        candidates: The searchers' finds that were checked.
        failed_headers: Clear preambles and sync words whose header did not decode.
        unknown_headers: Sound headers of a later version of the format.
        failed_crcs: Payloads that did not decode after a sound header.
        cut_off: Packets that were lost because the stream ended in them.
        swapped: Packets that decode only with I and Q swapped. These are looked for until the
            first proper packet comes, and in a long stream only now and then.
    """

    samples: int = 0
    invalid_samples: int = 0
    clipped_samples: int = 0
    candidates: int = 0
    packets: int = 0
    failed_headers: int = 0
    unknown_headers: int = 0
    failed_crcs: int = 0
    cut_off: int = 0
    swapped: int = 0

    def findings(self) -> list[str]:
        """Whatever went wrong, as phrases that name the likely cause."""
        failures = {
            "failed the CRC, from noise, interference or dropped samples": self.failed_crcs,
            "had a preamble, but a damaged header": self.failed_headers,
            "had the header of a later format; upgrade cpmss": self.unknown_headers,
            "ran past the end of the samples": self.cut_off,
        }
        if self.swapped and not self.packets:  # which explains whatever else was seen
            failures = {}
        failures["came with I and Q swapped; swap them back with --swap-iq"] = self.swapped
        found = [f"{_count(n, 'packet')} {what}" for what, n in failures.items() if n]
        if not (found or self.packets):
            found.append(
                "no preamble was seen; check the SF, the chip rate, the sample rate, the sample "
                "format and the channel's frequency"
            )
        if self.invalid_samples:
            found.append(
                f"{_count(self.invalid_samples, 'NaN or infinite sample')} counted as zero"
            )
        if self.clipped_samples > max(_CLIPPING * self.samples, 10):
            share = self.clipped_samples / self.samples
            found.append(
                f"{share:.1%} of the samples are clipped in I and Q; lower the radio's gain"
            )
        return found


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
