"""The AXI4-Lite register map, declared once for the RTL, the driver and the docs."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from .core import Core
from .fixed import AMPLITUDE_FRACTION, amplitude_words
from .link import MAX_USERS, Link
from .waveform import MAX_PILOT_INTERVAL
from .words import Field

MAP_VERSION = 1
ADDRESS_BITS = 8
IDENTITIES = {
    "detector": int.from_bytes(b"CPMD", "big"),
    "modulator": int.from_bytes(b"CPMM", "big"),
}
_BOTH = tuple(IDENTITIES)
_DETECTOR = ("detector",)


@dataclass(frozen=True)
class Register:
    """32 bits. Fields run from the lowest bit up; the rest read as 0.

    `access` is "constant", "setting" (read and write), "command" (write; reads as 0),
    "status" or "counter" (read; wraps at 2**32; only `aresetn` clears it).
    """

    name: str
    offset: int
    access: str
    fields: tuple[Field, ...]
    cores: tuple[str, ...] = _BOTH

    def pack(self, values: dict[str, int]) -> int:
        """The register's value, given its fields by name."""
        word = 0
        for field in reversed(self.fields):
            word = word << field.width | int(values[field.name])
        return word

    def unpack(self, word: int) -> dict[str, int]:
        values = {}
        for field in self.fields:
            word, values[field.name] = divmod(word, 2**field.width)
        return values


def _single(
    name: str, offset: int, access: str, doc: str, width: int = 32, cores: tuple[str, ...] = _BOTH
) -> Register:
    return Register(name, offset, access, (Field(name, width, doc),), cores)


# Field names are unique across the map, so one flat dict can fill any register.
REGISTERS = (
    _single("identity", 0x00, "constant", "ASCII `CPMD` in a detector, `CPMM` in a modulator"),
    _single("version", 0x04, "constant", f"Version of this map and of the words: {MAP_VERSION}"),
    _single("fingerprint", 0x08, "constant", "CRC-32 of all build parameters"),
    Register("waveform", 0x0C, "constant", (
        Field("sf", 8, "Spreading factor"),
        Field("index_bits", 8, "Index bits"),
        Field("oversampling", 8, "Samples a chip"),
        Field("max_psk_bits", 4, "Largest `psk_bits`"),
        Field("max_users", 4, "Most users"),
    )),
    Register("datapath", 0x10, "constant", (
        Field("lanes", 8, "Samples a beat"),
        Field("input_bits", 8, "The detector's sample width"),
        Field("template_bits", 8, "The detector's codebook width"),
        Field("output_bits", 8, "The modulator's sample width"),
    )),
    _single("reset", 0x20, "command", "Write 1 to drop all data in flight; settings stay", 1),
    _single("busy", 0x24, "status", "A packet has begun and its last word has not left", 1),
    _single("psk_bits", 0x28, "setting", "0 for IM; starts at, and is held to, the largest", 3),
    _single("pilot_interval", 0x2C, "setting", "Data symbols after each pilot; 0 for no pilots",
            MAX_PILOT_INTERVAL.bit_length()),
    _single("chain", 0x30, "setting", "1: phase and pilot count run on from packet to packet", 1),
    _single("gain_stream", 0x34, "setting", "1: gains come from `s_axis_gain`; 0: from pilots", 1,
            _DETECTOR),
    _single("cancel", 0x38, "setting", "Users to cancel first: this user's number, less one", 2,
            _DETECTOR),
    *(
        _single(f"amplitude_{user}", 0x3C + 4 * user, "setting",
                f"√P of user {user}, times 2^{AMPLITUDE_FRACTION}", AMPLITUDE_FRACTION, _DETECTOR)
        for user in range(1, MAX_USERS)
    ),
    _single("clock", 0x60, "counter", "Every clock"),
    _single("cycles", 0x64, "counter", "Clocks from a packet's first beat in to its last out"),
    _single("symbols", 0x68, "counter", "Symbols finished, pilots included"),
    _single("input_stalls", 0x6C, "counter", "Clocks within a packet spent waiting for input"),
    _single("output_stalls", 0x70, "counter", "Clocks in which the output was valid and refused"),
    _single("clipped", 0x74, "counter", "Samples beyond the input width", cores=_DETECTOR),
    _single("short_packets", 0x78, "counter", "Packets that ended in mid-symbol", cores=_DETECTOR),
)  # fmt: skip


def register_map(kind: str) -> dict[str, Register]:
    """The registers of the "detector" or the "modulator", by name."""
    return {register.name: register for register in REGISTERS if kind in register.cores}


def constants(core: Core, kind: str) -> dict[str, int]:
    """What the constant fields of a core built from `core` hold."""
    waveform = core.waveform
    return {
        "identity": IDENTITIES[kind],
        "version": MAP_VERSION,
        "fingerprint": core.fingerprint,
        "sf": waveform.sf,
        "index_bits": waveform.index_bits,
        "oversampling": waveform.oversampling,
        "max_psk_bits": waveform.psk_bits,
        "max_users": core.link.users,
        "lanes": core.lanes,
        **asdict(core.format),
    }


def settings(
    kind: str, link: Link, *, user: int = 1, gain_stream: bool = False, chain: bool = False
) -> dict[str, int]:
    """The value of each of a core's setting registers that makes it run `link`."""
    amplitudes = [*amplitude_words(link).tolist(), *[0] * MAX_USERS]
    values = {
        "psk_bits": link.waveform.psk_bits,
        "pilot_interval": link.waveform.pilot_interval,
        "chain": int(chain),
        "gain_stream": int(gain_stream),
        "cancel": int(user) - 1,
        **{f"amplitude_{q}": amplitudes[q - 1] for q in range(1, MAX_USERS)},
    }
    return {name: value for name, value in values.items() if name in register_map(kind)}
