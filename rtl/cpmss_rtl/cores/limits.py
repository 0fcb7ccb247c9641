"""The largest cores that will be generated. The model has no such limits."""

import math

from cpmss import Core, InputError, Waveform

MAX_BANK_CODEWORDS = 256
MAX_BANK_SAMPLES = 2**20
MAX_MODULATOR_SAMPLES = 2**17


def phase_steps(waveform: Waveform) -> int:
    """How many phases, evenly spread, the finished chips and the PSK symbol can add up to."""
    return math.lcm((waveform.mod_index / 2).denominator, 2**waveform.psk_bits)


def check_buildable(core: Core, kind: str) -> None:
    w = core.waveform
    if kind == "modulator":
        samples = phase_steps(w) * 2 ** (w.memory + 1) * w.oversampling
        if samples > MAX_MODULATOR_SAMPLES:
            raise InputError(
                f"the modulator's table would hold {samples:,} samples and the limit is "
                f"{MAX_MODULATOR_SAMPLES:,}; use a modulation index with a smaller denominator"
            )
    elif core.correlator == "bank" and (
        w.codewords > MAX_BANK_CODEWORDS or w.codewords * w.symbol_samples > MAX_BANK_SAMPLES
    ):
        raise InputError(
            f"the bank correlator takes up to {MAX_BANK_CODEWORDS} codewords and "
            f"{MAX_BANK_SAMPLES:,} codebook samples, not {w.codewords} and "
            f"{w.codewords * w.symbol_samples:,}; use fewer index bits, or the model device"
        )
