"""Options, declared once for both the command line and the TOML file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

MAX_POINTS = 1000
#: As in rtl_sdr, a small m is mega too: nothing here is given in millihertz.
_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}
_HERTZ = re.compile(r"(?i)([-+]?[\d.]+)\s*([kmg]?)(hz|hz/s|sps|s/s|cps|chips?/s)?")


def whole(text: str) -> int:
    """An integer, which may be written as 1e6."""
    try:
        return int(text)
    except ValueError:
        value = number(text)
    if not value.is_integer():
        raise ValueError("give a whole number")
    return int(value)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("give a number")
    return value


def hertz(text: str) -> float:
    """A rate or a frequency, which may be written as 1.024M, 125k or 125 kHz."""
    match = _HERTZ.fullmatch(text.strip())
    try:
        return number(f"{match[1]}e{_PREFIXES[match[2].lower()]}" if match else text)
    except ValueError:
        raise ValueError("give a number, such as 125000, 125e3, 125k or 1.024M") from None


def megahertz(text: str) -> float:
    """As `hertz`, but a bare number is in megahertz already."""
    return hertz(text) / (1e6 if text.strip()[-1:].isalpha() else 1)


def share(text: str) -> float:
    """A number, which may be written as 1/4."""
    above, slash, below = text.partition("/")
    if slash and not number(below):
        raise ValueError("give a share such as 1/4 or 0.25")
    return number(above) / (number(below) if slash else 1)


def whole_list(text: str) -> tuple[int, ...]:
    return tuple(whole(part) for part in text.split(","))


def sweep(text: str) -> tuple[float, ...]:
    """One value, a list `0,2,4`, or a range `0:2:10` that includes its end."""
    if ":" not in text:
        return tuple(number(part) for part in text.split(","))
    parts = [number(part) for part in text.split(":")]
    if len(parts) != 3 or parts[1] == 0 or (parts[2] - parts[0]) / parts[1] < 0:
        raise ValueError("write a range as START:STEP:STOP, such as 0:2:10")
    start, step, stop = parts
    steps = (stop - start) / step + 1e-9
    if steps >= MAX_POINTS:
        raise ValueError(f"a range holds at most {MAX_POINTS} points; take a larger step")
    return tuple(round(start + step * i, 9) for i in range(int(steps) + 1))


def switch(text: str) -> bool:
    """The parser of an option that takes no value on the command line."""
    if text.lower() not in ("true", "false"):
        raise ValueError("give true or false")
    return text.lower() == "true"


def spell(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(spell, value))
    return f"{value:g}" if isinstance(value, float) else "default" if value is None else str(value)


def _selection(text: str) -> str | tuple[int, ...]:
    return text.lower() if text[:1].isalpha() else whole_list(text)


def _copies(text: str) -> int | str:
    if text.strip().lower() == "max":
        return "max"
    with suppress(ValueError):
        if (count := whole(text)) > 0:
            return count
    raise ValueError("give a whole number from 1, or max")


@dataclass(frozen=True)
class Option:
    """`--name` on the command line, `name` in the TOML file; a positional one has neither form.

    `parse` turns text into the value, or raises ValueError with the fix.
    """

    name: str
    help: str
    parse: Callable[[str], Any] = str
    default: Any = None
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    short: str | None = None
    positional: bool = False
    required: bool = False

    @property
    def key(self) -> str:
        return self.name.replace("-", "_")

    def read(self, text: str) -> Any:
        if self.choices:
            text = text.strip().lower()
            if text not in self.choices:
                raise ValueError(f"choose from {', '.join(self.choices)}")
        return self.parse(text)


class Options:
    """A command's values as attributes. `given` holds those that the user set."""

    def __init__(
        self, declared: Iterable[Option], given: dict[str, Any], command: str = ""
    ) -> None:
        self.given, self.command = given, command
        self._values = {option.key: option.default for option in declared} | given

    def __getattr__(self, key: str) -> Any:
        try:
            return self.__dict__["_values"][key]
        except KeyError:
            raise AttributeError(key) from None


CONFIG = Option("config", "a TOML file of these options, which flags override", metavar="FILE")
JSON = Option("json", "print one JSON object and nothing else", switch, False)
SEED = Option("seed", "seed of all randomness", whole, 0, metavar="N")
SCHEME = Option(
    "scheme",
    "im is index modulation alone; cim adds a PSK symbol",
    default="im",
    choices=("im", "cim"),
)
WAVEFORM = (
    Option("sf", "spreading factor, 3 to 12", whole, 6, metavar="N"),
    Option(
        "index-bits",
        "codeword index bits, up to SF - 2 (default: 4 for IM, 2 for CIM, or all that fit)",
        whole,
        metavar="N",
    ),
    Option("psk-bits", "CIM's PSK bits, 1 to 4 (default: 2)", whole, metavar="N"),
    Option("oversampling", "samples a chip", whole, 4, metavar="P"),
    Option("pulse", "frequency pulse", default="rec", choices=("rec", "rc", "src", "gauss")),
    Option("mod-index", "modulation index", default="1/2", metavar="H"),
    Option("memory", "pulse length in chips, 1 to 4", whole, 1, metavar="L"),
    Option(
        "phase",
        "the CPM phase between symbols",
        default="continuous",
        choices=("continuous", "restart"),
    ),
    Option("selection", "codebook: seeded, alternate, or shifts as 0,2,5,9", _selection, "seeded"),
    Option(
        "taps", "m-sequence taps, as SciPy's max_len_seq takes them", whole_list, metavar="LIST"
    ),
    Option("pilot-interval", "data symbols after each pilot; 0 for none", whole, 0, metavar="N"),
)
NOMA = (
    Option("users", "NOMA users, 1 to 4", whole, 1, metavar="N"),
    Option("beta", "NOMA power ratio: each user's power over the one before", number, 0.25),
)
LINK = (SCHEME, *WAVEFORM, *NOMA)
CHANNEL = (
    Option("channel", "fading", default="awgn", choices=("awgn", "rayleigh")),
    Option(
        "ibo", "input back-off of a Rapp amplifier (default: no amplifier)", number, metavar="DB"
    ),
    Option(
        "eb-convention",
        "which bits Eb counts; paper counts only the PSK bits of CIM",
        default="information",
        choices=("information", "paper"),
    ),
    Option("carrier-offset", "CFO as a fraction of the symbol rate", number, 0.0, metavar="CYCLES"),
    Option("phase-noise", "RMS phase drift in one symbol", number, 0.0, metavar="DEGREES"),
    Option("timing-offset", "how late the signal arrives", number, 0.0, metavar="CHIPS"),
)
DETECTION = Option(
    "detection",
    "the paper's rule, or ml: coherent maximum likelihood, which needs the channel gain",
    default="sequential",
    choices=("sequential", "ml"),
)
CORE = (
    Option(
        "correlator",
        "a fast Walsh-Hadamard transform, or a correlator for each codeword; "
        "default: hadamard where it applies",
        choices=("hadamard", "bank"),
    ),
    Option(
        "lanes",
        "samples a clock (default: the most up to 4 that divide P; for 8-bit samples, the most)",
        int,
        choices=("8", "4", "2", "1"),
    ),
    Option("sample-bits", "bits of I and of Q on the sample streams", int, 16, choices=("16", "8")),
    Option("max-sf", "build so that registers choose any SF from 3 to this", whole, metavar="N"),
    Option(
        "max-index-bits",
        "with --max-sf N, the most index bits that registers can choose (default: N - 2)",
        whole,
        metavar="N",
    ),
    DETECTION,
    Option("input-bits", "the detector's sample width, 4 to 16", whole, 12, metavar="N"),
    Option("template-bits", "the detector's codebook width, 2 to 12", whole, 4, metavar="N"),
    Option("output-bits", "the modulator's sample width, 4 to 16", whole, 16, metavar="N"),
)
TRANSFORMS = Option(
    "transforms",
    "parallel Hadamard engines in the searcher (default: 1)",
    int,
    choices=("1", "2", "4", "8"),
)
SEARCHER = (
    Option(
        "searcher",
        "add the preamble acquisition core; the next three options imply it",
        switch,
        False,
    ),
    Option("search-sf", "the packet cores' SF, 5 to 10 (default: --sf, or 7)", whole, metavar="N"),
    Option(
        "search-range",
        "the CFO searched each way, as a fraction of the chip rate such as 1/4 or 0.25 "
        "(default: 1/4, halved for each SF above 8)",
        share,
        metavar="SHARE",
    ),
    TRANSFORMS,
)
COPIES = Option(
    "copies",
    "add the BER tester, with this many parallel detectors; max fills the --board",
    _copies,
    metavar="N|max",
)
#: `--copies`, with a `--board` for a command that has no other use for one.
TESTER = (COPIES, Option("board", "the board that the copies must fit", metavar="NAME"))
ENCODE = Option(
    "encode",
    "fabric is the transmitter core, which makes whole packets",
    default="host",
    choices=("host", "fabric"),
)
DECODE = Option(
    "decode",
    "fabric is the receiver core, which decodes whole packets",
    default="host",
    choices=("host", "fabric"),
)
#: The options of the packet cores. The searcher's also apply to the transmitter and receiver.
PACKET_CORES = (
    *SEARCHER,
    ENCODE,
    Option("encode-noma", "let the transmitter core send NOMA too", switch, False),
    DECODE,
)


def output(what: str, metavar: str = "FILE", required: bool = True) -> Option:
    return Option("output", what, metavar=metavar, short="-o", required=required)
