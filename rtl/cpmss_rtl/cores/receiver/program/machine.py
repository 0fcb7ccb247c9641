"""What the program can reach: its ports, its records, and the constants and tables of a build."""

from collections.abc import Iterable
from typing import Any, cast

from amaranth import signed

from cpmss.fixed.receiver.core import COUNTERS
from cpmss.fixed.receiver.spec import (
    BODIES,
    CORRELATION_BITS,
    DEMODULATORS,
    GAIN_BITS,
    HEADER_ENTRIES,
    PATTERN,
    PULSE_FRACTION,
    RECENT,
    STATE_BITS,
    ReceiverSpec,
)
from cpmss.fixed.search_spec import BIN_BITS, SUM_BITS
from cpmss.packet.format.code import Code
from cpmss.packet.format.frame import MAX_PAYLOAD_BYTES, MIN_INDEX_BITS
from cpmss.packet.format.generators import BODY_CODES, HEADER_CODE

from ..picker import SCORE_BITS
from ..viterbi import STEP_BITS

#: A code's words: a pair of taps for each bit of the state, then its step's bits and its memory.
CODE_WORDS = STATE_BITS + 1
#: The longest block, and what the decoder makes of the code's tail.
_BLOCK_BYTES = 1 + MAX_PAYLOAD_BYTES + 4 + 3
_CRC_POLYNOMIAL = 0xEDB88320


def inputs(spec: ReceiverSpec) -> dict[str, Any]:
    """Each is named for the block that drives it, and for that block's port."""
    correlation = signed(CORRELATION_BITS)
    return {
        "intake_pending": 1, "intake_closing": 1, "transfer_symbols": 16, "output_room": 1,
        "candidate_valid": 1, "candidate_time": spec.sf + 2,
        "candidate_frequency": signed(BIN_BITS), "candidate_strength": SUM_BITS,
        "picker_busy": 1, "picker_codeword": spec.sf - 2, "picker_i": correlation,
        "picker_q": correlation, "picker_magnitude": CORRELATION_BITS, "picker_top": SCORE_BITS,
        "picker_total": CORRELATION_BITS + MIN_INDEX_BITS, "picker_score": SCORE_BITS,
        "viterbi_busy": 1, "viterbi_older": 32, "viterbi_newer": 32,
        "viterbi_closest_step": STEP_BITS, "viterbi_closest_state": STATE_BITS,
    }  # fmt: skip


def outputs(spec: ReceiverSpec) -> dict[str, Any]:
    """Likewise. Writing the despreader's `time`, or the loader's `row`, starts that engine."""
    index, pool = spec.sf - 2, range(spec.pool_entries)
    return {
        "intake_finished": 1, "intake_closed": 1, "candidate_taken": 1,
        "output_word": 32, "output_last": 1, "working": 1, "count": len(COUNTERS),
        "despreader_time": range(spec.ring_samples << PULSE_FRACTION), "despreader_phase": 32,
        "despreader_frequency": 32, "despreader_last": index, "despreader_codeword": index,
        "picker_rule": 2, "picker_gain": GAIN_BITS, "picker_row": pool,
        "picker_asked": MIN_INDEX_BITS,
        "loader_row": pool, "loader_last": spec.sf, "loader_metric": 2,
        "loader_cancelled": index + 1,
        "viterbi_taps": 16 + spec.sf, "viterbi_step_bits": 4, "viterbi_step": STEP_BITS,
        "viterbi_barred": STATE_BITS + 1, "viterbi_tail": STATE_BITS,
    }  # fmt: skip


class Demodulator:
    """A record in the data memory. The model's class of this name explains most fields.

    time: From the present period's start.
    base, bits, steps, stride: Where its rows are in the pool; their size, number and order.
    row, place: How many it has written, and where the next goes.
    header: Its first two bytes, the first lowest.
    header_base: Its own room in the pool, for a header. This is never written.
    """

    # `PATTERN`'s costs come first, so that the record is also their array.
    stage: int
    strength: int
    merit: int
    time: int
    slip: int
    phase: int
    frequency: int
    age: int
    amplitude: int
    noise: int
    gain: int
    best: int
    doubt: int
    base: int
    bits: int
    steps: int
    stride: int
    row: int
    place: int
    header: int
    parts: int
    opening_amplitude: int
    start: int
    snr: int
    carrier: int
    header_base: int

    # Declared for mypy alone: the program is compiled, and Python never indexes a record.
    def __getitem__(self, at: int) -> int:
        raise NotImplementedError

    def __setitem__(self, at: int, cost: int) -> None:
        raise NotImplementedError


class Stream:
    """The one record of what belongs to no demodulator.

    origin: The sample at which the present period starts.
    oldest: The next of the recent packets to forget.
    """

    origin: int
    oldest: int


COSTS = len(PATTERN) - 1
FIELDS = {
    **{name: at for at, name in enumerate(Demodulator.__annotations__, COSTS)},
    **{name: at for at, name in enumerate(Stream.__annotations__)},
}


class Build:
    """One build's constants. Arrays and records are their addresses in `data`."""

    def __init__(self, spec: ReceiverSpec) -> None:
        # The stream's record is at 0, so no demodulator is.
        self.spec, self.data = spec, [0] * len(Stream.__annotations__)
        size, first = FIELDS["header_base"] + 1, len(self.data)
        for number in range(DEMODULATORS):
            self._array([0] * (size - 1) + [BODIES * spec.part_entries + number * HEADER_ENTRIES])
        self.demodulators = cast(Iterable[Demodulator], range(first, len(self.data), size))
        self.marks, self.starts = (self._array([0] * RECENT) for _ in range(2))
        self.first_block, self.second_block = (self._array([0] * _BLOCK_BYTES) for _ in range(2))
        self.pattern = self._array(PATTERN)
        self.gears = self._array(
            gear.phase | gear.time << 8 | gear.slip << 12 | gear.frequency << 16
            for gear in spec.gears
        )
        self.crc_nibbles = self._array(map(_crc_nibble, range(16)))
        bodies = (code for bits in range(MIN_INDEX_BITS, spec.sf + 1) for code in BODY_CODES[bits])
        #: The header's, and then the robust and the fast one for each size of symbol.
        self.codes = self._array(
            word for code in (HEADER_CODE, *bodies) for word in code_words(code)
        )

    def _array(self, words: Iterable[int]) -> list[int]:
        address = len(self.data)
        self.data += words
        return cast(list[int], address)


def code_words(code: Code) -> list[int]:
    """A step's symbol comes from the new state's newest bits, and from all of the old state."""
    newest, rest = code.generator[: code.step_bits], code.generator[code.step_bits :]
    new, old = ([*taps, *[0] * STATE_BITS][:STATE_BITS] for taps in (newest, rest))
    return [
        *(a | b << 16 for a, b in zip(new, old, strict=True)),
        code.step_bits | code.memory << 4,
    ]


def _crc_nibble(crc: int) -> int:
    for _ in range(4):
        crc = crc >> 1 ^ _CRC_POLYNOMIAL * (crc & 1)
    return crc


class Count:
    """What to write to `io.count`."""

    SYMBOL, CANDIDATE, PACKET, FAILED_HEADER, UNKNOWN_HEADER, FAILED_CRC, NO_DEMODULATOR = (
        1 << at for at in range(len(COUNTERS))
    )


# The compiler puts the real ones in their places.
io: Any = None
build, spec, stream = cast(Build, None), cast(ReceiverSpec, None), cast(Stream, None)
