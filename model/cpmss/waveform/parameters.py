"""The parameters of the air format."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

from ..errors import InputError, check_choice, check_int
from .sequences import m_sequence

PULSES = ("rec", "rc", "src", "gauss")
PHASE_MODES = ("continuous", "restart")
SELECTIONS = ("seeded", "alternate")
MAX_PSK_BITS = 4
MAX_PILOT_INTERVAL = 1023
#: K·N·P, the samples in a codebook: 512 MiB if `templates` writes them all out.
MAX_CODEBOOK_SAMPLES = 2**25


@dataclass(frozen=True)
class Waveform:
    """One user's signal: IM-CPM-SS if `psk_bits` is 0, else CIM-CPM-SS.

    Attributes:
        sf: Spreading factor; a codeword has 2**sf - 1 chips.
        index_bits: Bits that choose the codeword, at most sf - 2.
        psk_bits: Bits that rotate the codeword's phase.
        oversampling: Samples a chip.
        pulse: Frequency pulse: "rec", "rc", "src" or "gauss".
        mod_index: Modulation index h, as a Fraction, a number or text such as "1/2".
        memory: Length of the pulse in chips.
        phase: "continuous" runs one CPM over a packet; "restart" starts each symbol at 0.
        selection: "seeded", "alternate", or one left shift of the m-sequence a codeword.
        taps: Feedback taps as `scipy.signal.max_len_seq` takes them; None for its defaults.
        pilot_interval: Data symbols after each pilot; 0 for no pilots.
    """

    sf: int = 6
    index_bits: int = 4
    psk_bits: int = 0
    oversampling: int = 4
    pulse: str = "rec"
    mod_index: Fraction = Fraction(1, 2)
    memory: int = 1
    phase: str = "continuous"
    selection: str | tuple[int, ...] = "seeded"
    taps: tuple[int, ...] | None = None
    pilot_interval: int = 0

    def __post_init__(self) -> None:
        for name, low, high in (
            ("sf", 3, 12),
            ("index_bits", 1, 10),
            ("psk_bits", 0, MAX_PSK_BITS),
            ("oversampling", 1, 32),
            ("memory", 1, 4),
            ("pilot_interval", 0, MAX_PILOT_INTERVAL),
        ):
            object.__setattr__(self, name, check_int(name, getattr(self, name), low, high))
        if self.index_bits > self.sf - 2:
            raise InputError(
                f"{self.index_bits} index bits do not fit SF {self.sf}: a codebook holds no "
                f"adjacent shifts, so use at most SF - 2 = {self.sf - 2} index bits, or raise SF"
            )
        if self.codewords * self.symbol_samples > MAX_CODEBOOK_SAMPLES:
            raise InputError(
                f"the codebook would hold {self.codewords * self.symbol_samples:,} samples and "
                f"the limit is {MAX_CODEBOOK_SAMPLES:,}; lower the oversampling or the index bits"
            )
        check_choice("pulse", self.pulse, PULSES)
        check_choice("phase", self.phase, PHASE_MODES)
        object.__setattr__(self, "mod_index", _mod_index(self.mod_index))
        if isinstance(self.selection, str):
            check_choice("selection", self.selection, SELECTIONS)
        else:
            object.__setattr__(self, "selection", self._checked_shifts())
        if self.taps is not None:
            object.__setattr__(self, "taps", self._checked_taps())

    def _checked_shifts(self) -> tuple[int, ...]:
        shifts = _whole_numbers("shift", self.selection, 0, self.chips - 1)
        for shift in shifts:
            if (shift + 1) % self.chips in shifts:
                raise InputError(
                    f"shifts {shift} and {(shift + 1) % self.chips} are adjacent, so their "
                    "codewords correlate at about 1/π; keep shifts at least 2 apart"
                )
        if len(set(shifts)) != len(shifts) or len(shifts) != self.codewords:
            raise InputError(
                f"{self.index_bits} index bits need {self.codewords} different shifts, "
                f"but the selection lists {len(shifts)}, of which {len(set(shifts))} differ"
            )
        return shifts

    def _checked_taps(self) -> tuple[int, ...]:
        taps = tuple(sorted(set(_whole_numbers("tap", self.taps, 1, self.sf - 1)), reverse=True))
        m_sequence(self.sf, taps)  # refuses taps whose period is too short
        return taps

    @property
    def scheme(self) -> str:
        return "cim" if self.psk_bits else "im"

    @property
    def chips(self) -> int:
        """N, the chips in a codeword."""
        return 2**self.sf - 1

    @property
    def codewords(self) -> int:
        """K, the size of the codebook."""
        return 2**self.index_bits

    @property
    def symbol_bits(self) -> int:
        return self.index_bits + self.psk_bits

    @property
    def symbol_samples(self) -> int:
        return self.chips * self.oversampling

    @property
    def block_symbols(self) -> int:
        """A pilot and its data symbols; 1 without pilots."""
        return self.pilot_interval + 1

    @property
    def data_share(self) -> Fraction:
        """The share of the symbols on the air that are not pilots."""
        return Fraction(self.pilot_interval or 1, self.block_symbols)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. `Waveform(**values)` reads them back."""
        return {**asdict(self), "mod_index": str(self.mod_index)}


def _mod_index(value: object) -> Fraction:
    text = str(value)
    try:
        # Fraction would spend minutes on an exponent such as 1e999999999.
        h = Fraction(0 if "e" in text.lower() else text)
    except (ValueError, ZeroDivisionError):
        h = Fraction(0)
    if not 0 < h <= 4 or h.denominator > 1000:
        raise InputError(
            f"mod_index must be a fraction such as 1/2, above 0 and at most 4, with a "
            f"denominator up to 1000, not {text!r}"
        )
    return h


def _whole_numbers(name: str, values: Any, low: int, high: int) -> tuple[int, ...]:
    if not hasattr(values, "__len__") or len(values) == 0:
        raise InputError(f"give a list of {name}s, not {values!r}")
    return tuple(check_int(f"each {name}", value, low, high) for value in values)
