"""The figures of `docs/fabric-transmitter.md`. Each part fails if it misses its target.

python benchmarks/transmitter.py area clock cost
"""

from __future__ import annotations

import argparse
import logging
import sys
from dataclasses import astuple

import numpy as np

from cpmss import Core
from cpmss.fixed.transmitter import (
    BitTrueTransmitter,
    TransmitterSettings,
    TransmitterSpec,
    packet_words,
)
from cpmss.packet import PacketFormat, receive, transmit
from cpmss_cli.console import table
from cpmss_rtl.tools.export import latency, module_name, verilog
from cpmss_rtl.tools.synthesis import ecp5_timing, xc7_area

SPEC, NOMA = TransmitterSpec(7), TransmitterSpec(7, noma=True)
BUILDS = (SPEC, TransmitterSpec(12), NOMA)
CHIP_RATE, SAMPLE_RATE = 125e3, 1.024e6


def design(spec: TransmitterSpec) -> tuple[str, str]:
    return verilog(Core(transmitter=spec), "transmitter"), module_name("transmitter")


def area() -> bool:
    rows = []
    for spec in BUILDS:
        figures = *astuple(xc7_area(*design(spec))), latency(Core(transmitter=spec), "transmitter")
        rows.append([spec.sf, "yes" if spec.noma else "no", *(f"{n:,}" for n in figures)])
    print(table(["SF", "NOMA", "LUTs", "FFs", "DSPs", "RAMB18s", "latency"], rows))
    return xc7_area(*design(SPEC)).luts <= 900


def clock() -> bool:
    rates = []
    for spec in (SPEC, NOMA):
        path = ecp5_timing(*design(spec))
        assert path
        rates.append(1000 / path.ns)
        print(f"{spec}: {rates[-1]:.0f} MHz on the ECP5, through {' > '.join(path.steps)}")
    return min(rates) >= 140


def pair(format: PacketFormat, rng: np.random.Generator) -> tuple[list[bytes], list[np.ndarray]]:
    """32 bytes for each user; and their packet from the core and in floating point, at power 1."""
    data, offset = [rng.bytes(32) for _ in range(format.users)], rng.uniform(-1, 1) * CHIP_RATE / 4
    settings = TransmitterSettings.of(SAMPLE_RATE, CHIP_RATE, offset)
    ours = BitTrueTransmitter(NOMA, settings).send(packet_words(format, data)) @ [1, 1j]
    exact = transmit(data, format, sample_rate=SAMPLE_RATE)
    exact = exact * np.exp(2j * np.pi * offset / SAMPLE_RATE * np.arange(exact.size))
    return data, [each / np.sqrt(np.mean(np.abs(each) ** 2)) for each in (ours, exact)]


def cost(packets: int = 100, ebn0_db: float = 3.0) -> bool:
    """What a matched filter loses in each mode; and what the receiver makes of both, in noise."""
    rng, errors = np.random.default_rng(0), []
    for format in NOMA.formats.values():
        _, (ours, exact) = pair(format, rng)
        errors.append(1 - abs(np.vdot(exact, ours) / ours.size) ** 2)
    loss = -10 * np.log10(1 - max(errors))
    print(f"The worst mode's error is {10 * np.log10(max(errors)):.1f} dB: a loss of {loss:.6f} dB")

    snrs = np.full((packets, 2), np.nan)
    for row in snrs:
        (data,), signals = pair(PacketFormat(), rng)
        sigma = np.sqrt(signals[0].size / 256 / 10 ** (ebn0_db / 10) / 2)
        noise = rng.normal(0, sigma, 2 * (signals[0].size + 60_000)).view(complex)
        for column, signal in enumerate(signals):
            for found in receive(np.pad(signal, 30_000) + noise, sf=7, sample_rate=SAMPLE_RATE):
                row[column] = found.snr_db if found.payload == data else np.nan
    ours, exact = np.isnan(snrs).sum(axis=0)
    difference = np.nanmean(snrs[:, 1] - snrs[:, 0])
    print(
        f"At Eb/N0 = {ebn0_db} dB, {ours} of the core's {packets} packets are lost, and {exact} of "
        f"floating point's; the receiver finds them {difference:.4f} dB weaker"
    )
    return loss < 0.05 and difference < 0.05


if __name__ == "__main__":
    parts = {part.__name__: part for part in (area, clock, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    met = [parts[name]() for name in parser.parse_args().parts]
    sys.exit(not all(met))
