"""The paper's closed forms for spectral efficiency, energy saving and complexity."""

from __future__ import annotations

from .scenario import Scenario


def spectral_efficiency(scenario: Scenario) -> float:
    """One user's bits a second for each hertz, with the chip rate as the bandwidth."""
    waveform = scenario.waveform
    return float(waveform.data_share * waveform.symbol_bits / waveform.chips)


def energy_saving(scenario: Scenario) -> float:
    """The share of CIM's bits that the index carries, which the paper counts as free; else 0."""
    waveform = scenario.waveform
    return waveform.index_bits / waveform.symbol_bits if waveform.psk_bits else 0.0


def multiplications(scenario: Scenario) -> float:
    """The complex multiplications that detect one symbol of one user, as the paper counts them.

    That is a bank of correlators, or a Viterbi search of the untilted trellis. A real
    multiplication counts as a quarter.
    """
    waveform = scenario.waveform
    if scenario.linear:
        slicing = 2**waveform.psk_bits if waveform.psk_bits else 0
        candidates = waveform.codewords if scenario.detection == "ml" else 1
        return waveform.codewords * waveform.symbol_samples + candidates * slicing
    h = waveform.mod_index
    branches = (h / 2).denominator * 2**waveform.memory
    codewords = 1 if scenario.antipodal else waveform.codewords
    return branches * waveform.symbol_samples + codewords * waveform.chips / 4
