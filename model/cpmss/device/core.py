"""`Core`: the parameters that are fixed when the Verilog is generated."""

from __future__ import annotations

import json
import zlib
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from ..errors import InputError, check_choice, check_int
from ..fixed.formats import FixedFormat
from ..fixed.receiver.spec import ReceiverSpec
from ..fixed.search_spec import SearcherSpec
from ..fixed.transmitter import TransmitterSpec
from ..receiver.decisions import DETECTIONS
from ..waveform import Link, Waveform

CORRELATORS = ("hadamard", "bank")
LANES = (1, 2, 4, 8)
MAX_COPIES = 1024
FILE_FORMAT = "cpmss-core"
#: Version 2 adds `_OPTIONS` and the searcher, and 3 adds `_CORES`. A build is stored as the
#: first version that can describe it.
FILE_VERSIONS = (1, 2, 3)
_OPTIONS = {"sample_bits": 16, "max_sf": 0, "max_index_bits": 0, "detection": "sequential"}
#: The fields that add a core, with their values in a build that lacks it. None is in `fingerprint`.
_CORES = {"copies": 0, "transmitter": None, "receiver": None}
#: The fields that hold a core's own parameters, or None.
_SPECS = {"searcher": SearcherSpec, "transmitter": TransmitterSpec, "receiver": ReceiverSpec}
#: The waveform's fields that no register can change.
_BUILT_IN = (
    "sf", "index_bits", "oversampling", "pulse", "mod_index", "memory", "phase", "selection",
    "taps",
)  # fmt: skip


@dataclass(frozen=True)
class Core:
    """The parameters of one build: everything that is fixed when its Verilog is generated.

    Despite its name, this describes a set of cores. Every build has a detector, a modulator and a
    noise core. `searcher`, `copies`, `transmitter` and `receiver` each add one more.

    Attributes:
        link: The link to build for. Registers can lower its users and PSK bits, and set any power
            ratio and pilot interval.
        format: The fixed-point widths.
        lanes: Samples a clock: 1, 2, 4 or 8. More than P take several chips a clock. The default,
            0, takes the most up to 4 that divide P or, for 8-bit samples, the most possible.
        correlator: "hadamard", a fast Walsh-Hadamard transform, or "bank", a correlator for each
            codeword. The default, "auto", takes "hadamard" if it applies.
        sample_bits: Bits of I and of Q on the sample streams: 16, or 8, which also limits the
            format's input and output widths to 8.
        max_sf: If not 0, registers choose any SF from 3 to this, and the index bits.
        max_index_bits: The most index bits that registers can choose. The default, 0, takes
            `max_sf` - 2.
        detection: "ml" adds the coherent decision to the paper's, which is "sequential".
        searcher: If not None, the build also has a searcher, which finds packets.
        copies: If not 0, the build also has a BER tester, with this many copies of the detector.
        transmitter: If not None, the build also has a transmitter, which makes whole packets.
        receiver: If not None, the build also has a receiver, which decodes whole packets.
    """

    link: Link = field(default_factory=Link)
    format: FixedFormat = field(default_factory=FixedFormat)
    lanes: int = 0
    correlator: str = "auto"
    _: KW_ONLY
    sample_bits: int = 16
    max_sf: int = 0
    max_index_bits: int = 0
    detection: str = "sequential"
    searcher: SearcherSpec | None = None
    copies: int = 0
    transmitter: TransmitterSpec | None = None
    receiver: ReceiverSpec | None = None

    def __post_init__(self) -> None:
        put = partial(object.__setattr__, self)
        put("link", Link.of(self.link))
        check_choice("detection", self.detection, DETECTIONS)
        for name, kind in _SPECS.items():
            if not isinstance(spec := getattr(self, name), kind | None):
                raise InputError(f"{name} must be a {kind.__name__} or None, not {spec!r}")
        put("copies", check_int("copies", self.copies, 0, MAX_COPIES))
        check_choice("sample_bits", self.sample_bits, (8, 16))
        put("sample_bits", bits := check_int("sample_bits", self.sample_bits, 8, 16))
        widths = {
            name: min(getattr(self.format, name), bits) for name in ("input_bits", "output_bits")
        }
        put("format", replace(self.format, **widths))

        obstacle = _hadamard_obstacle(self.waveform)
        if self.correlator == "auto":
            put("correlator", "bank" if obstacle else "hadamard")
        check_choice("correlator", self.correlator, CORRELATORS)
        if self.correlator == "hadamard" and obstacle:
            raise InputError(f"the hadamard correlator needs {obstacle}; use the bank correlator")

        if self.max_sf or self.max_index_bits:
            put("max_sf", sf := check_int("max_sf", self.max_sf or self.waveform.sf, 3, 12))
            put(
                "max_index_bits",
                check_int("max_index_bits", self.max_index_bits or sf - 2, 1, sf - 2),
            )
            self._check_switchable(obstacle)

        usable = [lanes for lanes in LANES if not self._lanes_obstacle(lanes)]
        dividing = [n for n in LANES[:3] if self.waveform.oversampling % n == 0]
        lanes = self.lanes or (usable if bits == 8 else dividing)[-1]
        check_choice("lanes", lanes, LANES)
        put("lanes", check_int("lanes", lanes, 1, LANES[-1]))
        if lanes not in usable:
            nearest = min(usable, key=lambda n: abs(n - lanes))
            raise InputError(f"{lanes} lanes {self._lanes_obstacle(lanes)}; use {nearest}")

    def _check_switchable(self, obstacle: str | None) -> None:
        if self.correlator != "hadamard":
            why = f", which needs {obstacle}" if obstacle else ""
            raise InputError(f"max_sf needs the hadamard correlator{why}; build for one SF instead")
        if self.waveform.taps is not None:
            raise InputError("taps belong to one SF; leave out either the taps or max_sf")
        for name in ("sf", "index_bits"):
            if (wanted := getattr(self.waveform, name)) > (most := getattr(self, f"max_{name}")):
                raise InputError(
                    f"{name} = {wanted} is above max_{name} = {most}; raise that to {wanted}"
                )

    def _lanes_obstacle(self, lanes: int) -> str | None:
        oversampling = self.waveform.oversampling
        if oversampling % lanes == 0:
            return None
        if lanes % oversampling:
            return f"do not divide the oversampling of {oversampling}, nor hold whole chips"
        if self.correlator != "hadamard":
            return "are several chips a clock, which only the hadamard correlator takes"
        for mode in reversed(self.modes):
            if (beats := mode.symbol_samples // lanes) <= mode.codewords:
                fewer = f", and enough for {(beats - 1).bit_length() - 1} index bits" * (beats > 2)
                return (
                    f"leave a symbol at SF {mode.sf} only {beats} clocks, too few to search "
                    f"{mode.codewords} codewords{fewer}"
                )
        return None

    @property
    def waveform(self) -> Waveform:
        return self.link.waveform

    @property
    def largest(self) -> Waveform:
        """The waveform that sizes the hardware."""
        return self.modes[-1]

    @cached_property
    def modes(self) -> tuple[Waveform, ...]:
        """For each SF that registers can choose, lowest first, the waveform with most codewords."""
        if not self.max_sf:
            return (self.waveform,)
        sizes = ((sf, min(sf - 2, self.max_index_bits)) for sf in range(3, self.max_sf + 1))
        return tuple(replace(self.waveform, sf=sf, index_bits=bits) for sf, bits in sizes)

    @property
    def beat_chips(self) -> int:
        """The chips in a beat, or 1 if a chip takes several beats."""
        return max(1, self.lanes // self.waveform.oversampling)

    @property
    def symbol_beats(self) -> int:
        """The clocks that one of the link's symbols takes, rounded down."""
        return self.waveform.symbol_samples // self.lanes

    @property
    def has_gain_port(self) -> bool:
        """Whether the detector can use a channel gain; for one IM user, only `ml` can."""
        return self.link.needs_gain(self.link.users, self.detection)

    @property
    def fingerprint(self) -> int:
        """A CRC of the detector's and modulator's parameters. Frozen, since bitstreams hold it."""
        values = replace(self.link, waveform=self.largest).to_dict()
        recipe = [values[name] for name in (*_BUILT_IN, "psk_bits", "users")]
        recipe += [self.format.input_bits, self.format.template_bits, self.format.output_bits]
        recipe += [self.lanes, self.correlator, *self._options.items()]
        return zlib.crc32(json.dumps(recipe).encode())

    @property
    def _options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _OPTIONS if getattr(self, key) != _OPTIONS[key]}

    def check_runs(self, link: Link | Waveform, detection: str = "sequential") -> None:
        """Raise InputError for a link or a detection rule that this build cannot be set to."""
        check_choice("detection", detection, DETECTIONS)
        built = replace(self.link, waveform=self.largest).to_dict() | {"detection": self.detection}
        wanted = Link.of(link).to_dict() | {"detection": detection}
        lowered = ("psk_bits", "users", *(("sf", "index_bits") if self.max_sf else ()))
        wrong = [name for name in _BUILT_IN if wanted[name] != built[name] and name not in lowered]
        wrong += [name for name in lowered if wanted[name] > built[name]]
        wrong += ["detection"] * (detection not in ("sequential", self.detection))
        if wrong:
            name = wrong[0]
            raise InputError(
                f"this modem was built with {name} = {built[name]} and cannot run "
                f"{name} = {wanted[name]}; build it again for that link"
            )

    def to_json(self) -> str:
        added = self._options | ({"searcher": asdict(self.searcher)} if self.searcher else {})
        cores = {key: getattr(self, key) for key in _CORES if getattr(self, key) != _CORES[key]}
        stored = {
            "format": FILE_FORMAT,
            "version": 3 if cores else 2 if added else 1,
            "link": self.link.to_dict(),
            "widths": asdict(self.format),
            "lanes": self.lanes,
            "correlator": self.correlator,
            **added,
            **cores,
        }
        return json.dumps(stored, indent=2, default=asdict) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Core:
        try:
            stored = json.loads(text)
            if stored["format"] != FILE_FORMAT or stored["version"] not in FILE_VERSIONS:
                raise InputError(
                    f"these parameters are {stored['format']} version {stored['version']}, and "
                    f"this cpmss reads {FILE_FORMAT} up to {FILE_VERSIONS[-1]}; upgrade cpmss"
                )
            link, widths = Link.from_dict(stored["link"]), FixedFormat(**stored["widths"])
            options = {key: stored[key] for key in _OPTIONS | _CORES if key in stored}
            options |= {key: kind(**stored[key]) for key, kind in _SPECS.items() if key in stored}
            return cls(link, widths, stored["lanes"], stored["correlator"], **options)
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
