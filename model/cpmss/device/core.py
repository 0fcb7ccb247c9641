"""What is fixed when a modem is built."""

from __future__ import annotations

import json
import zlib
from dataclasses import asdict, dataclass, field
from fractions import Fraction

from ..errors import InputError, check_choice, check_int
from ..fixed.formats import FixedFormat
from ..waveform import Link, Waveform

CORRELATORS = ("hadamard", "bank")
LANES = (1, 2, 4)
FILE_FORMAT = "cpmss-core"
FILE_VERSION = 1
#: The waveform's fields that no register can change.
_BUILT_IN = (
    "sf", "index_bits", "oversampling", "pulse", "mod_index", "memory", "phase", "selection",
    "taps",
)  # fmt: skip


@dataclass(frozen=True)
class Core:
    """The build parameters of a detector and its modulator.

    Attributes:
        link: The link to build for. Registers can lower its users and PSK bits, and set any
            power ratio and pilot interval.
        format: The fixed-point widths.
        lanes: Samples a clock: 1, 2 or 4. The default, 0, takes the most that divide P.
        correlator: "hadamard" or "bank". The default, "auto", takes "hadamard" if it applies.
    """

    link: Link = field(default_factory=Link)
    format: FixedFormat = field(default_factory=FixedFormat)
    lanes: int = 0
    correlator: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", Link.of(self.link))
        oversampling = self.waveform.oversampling
        dividing = [lanes for lanes in LANES if oversampling % lanes == 0]
        lanes = self.lanes or dividing[-1]
        check_choice("lanes", lanes, LANES)
        object.__setattr__(self, "lanes", check_int("lanes", lanes, 1, LANES[-1]))
        if lanes not in dividing:
            raise InputError(
                f"{lanes} lanes do not divide the oversampling of {oversampling}; "
                f"use {' or '.join(map(str, dividing))}"
            )
        obstacle = _hadamard_obstacle(self.waveform)
        if self.correlator == "auto":
            object.__setattr__(self, "correlator", "bank" if obstacle else "hadamard")
        check_choice("correlator", self.correlator, CORRELATORS)
        if self.correlator == "hadamard" and obstacle:
            raise InputError(f"the hadamard correlator needs {obstacle}; use the bank correlator")

    @property
    def waveform(self) -> Waveform:
        return self.link.waveform

    @property
    def symbol_beats(self) -> int:
        """The clocks that one symbol takes."""
        return self.waveform.symbol_samples // self.lanes

    @property
    def has_gain_port(self) -> bool:
        """Whether the detector can use a channel gain; one IM user cannot."""
        return self.link.needs_gain(self.link.users)

    @property
    def fingerprint(self) -> int:
        """A CRC of all that shapes the hardware. Bitstreams hold it, so its recipe is frozen."""
        values = self.link.to_dict()
        recipe = [values[name] for name in (*_BUILT_IN, "psk_bits", "users")]
        recipe += [self.format.input_bits, self.format.template_bits, self.format.output_bits]
        return zlib.crc32(json.dumps([*recipe, self.lanes, self.correlator]).encode())

    def check_runs(self, link: Link | Waveform) -> None:
        """Refuse a link that this build's registers cannot reach."""
        built, wanted = self.link.to_dict(), Link.of(link).to_dict()
        wrong = [name for name in _BUILT_IN if wanted[name] != built[name]]
        wrong += [name for name in ("psk_bits", "users") if wanted[name] > built[name]]
        if wrong:
            name = wrong[0]
            raise InputError(
                f"this modem was built with {name} = {built[name]} and cannot run "
                f"{name} = {wanted[name]}; build it again for that link"
            )

    def to_json(self) -> str:
        stored = {
            "format": FILE_FORMAT,
            "version": FILE_VERSION,
            "link": self.link.to_dict(),
            "widths": asdict(self.format),
            "lanes": self.lanes,
            "correlator": self.correlator,
        }
        return json.dumps(stored, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Core:
        try:
            stored = json.loads(text)
            if (stored["format"], stored["version"]) != (FILE_FORMAT, FILE_VERSION):
                raise InputError(
                    f"these parameters are {stored['format']} version {stored['version']}, and "
                    f"this cpmss reads {FILE_FORMAT} version {FILE_VERSION}; upgrade cpmss"
                )
            link, widths = Link.from_dict(stored["link"]), FixedFormat(**stored["widths"])
            return cls(link, widths, stored["lanes"], stored["correlator"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"the stored core parameters are damaged ({error}); generate them again"
            ) from None


def _hadamard_obstacle(waveform: Waveform) -> str | None:
    if waveform.mod_index != Fraction(1, 2):
        return f"h = 1/2, where each chip turns the phase by a quarter, not {waveform.mod_index}"
    if waveform.memory != 1:
        return f"pulses of one chip, which do not overlap, not L = {waveform.memory}"
    if waveform.selection != "seeded":
        return "the seeded selection, whose codewords are linear in the index"
    return None
