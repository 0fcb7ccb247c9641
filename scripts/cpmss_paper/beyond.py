"""What the paper leaves out."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import welch

from cpmss import Link, Waveform, modulate, theory
from cpmss.channel.impairments import rapp
from cpmss.receiver.decisions import DETECTIONS
from cpmss.report.charts import Curve, Panel
from cpmss.sim import Point, Scenario
from cpmss.waveform.parameters import PHASE_MODES

from .claims import Claim, Estimate, crossing
from .lab import AWGN, CHANNELS, CIM, EBN0, IM, Lab, Section, formula, simulated
from .noma import USERS, amplifier

TARGET = 1e-3
LINKS = {
    "im": IM,
    "cim, gain known": CIM,
    "cim, a pilot every 15": replace(CIM, pilot_interval=15),
}
#: Each channel option's name, its unit, and how far to sweep it for each of the links.
IMPAIRMENTS = {
    "carrier_offset": ("Carrier offset", "cycles a symbol", (0.45, 0.15, 0.006)),
    "phase_noise": ("Phase noise", "degrees RMS a symbol", (90, 40, 8)),
    "timing_offset": ("Timing offset", "chips", (0.6, 0.6, 0.6)),
}
SWEEP = (0.2, 0.4, 0.55, 0.75, 1)
SPECTRUM_IBO_DB = 0


def joint_ml(lab: Lab) -> Section:
    panels, claims = [], []
    for name, channel in CHANNELS.items():
        panel = Panel(f"CIM, SF 6, {name}", EBN0)
        levels = range(20) if channel == AWGN else range(0, 41, 5)
        for waveform in (CIM, Waveform(index_bits=4, psk_bits=1)):
            size, measured, exact = (waveform.index_bits, waveform.psk_bits), [], []
            for detection in DETECTIONS:
                scenario = Scenario(Link(waveform), channel, detection=detection)
                points, label = (
                    lab.curve(scenario, levels, TARGET / 2, 3000),
                    f"{size}, {detection}",
                )
                ber = partial(theory.ber, waveform, channel, detection=detection)
                panel.curves += [simulated(label, points), formula(label, "theory", points, ber)]
                measured.append(crossing(points, TARGET))
                exact.append(theory.required_ebn0(waveform, channel, TARGET, detection=detection))
            text = f"Gain of joint ML for CIM {size}, {name}"
            claims += [
                Claim(f"{text}: simulation", measured[0] - measured[1], "dB"),
                Claim(
                    f"{text}: theory",
                    Estimate(round(exact[0] - exact[1], 3)),
                    "dB",
                    basis="closed form",
                ),
            ]
        panels.append(panel)
    return Section(
        "joint_ml",
        "Beyond the paper: joint maximum-likelihood detection",
        "Finding index and PSK symbol together takes K·M more multiplications a symbol. "
        "Readings are at BER 1e-3.",
        panels,
        claims,
    )


def coherent_noma(lab: Lab) -> Section:
    panels, claims = [], []
    for users in USERS:
        panel = Panel(f"{users} users, β 0.25, Rapp amplifier", EBN0, "mean BER")
        for waveform in (IM, CIM):
            scheme, last = waveform.scheme, []
            for detection in DETECTIONS:
                scenario = Scenario(
                    Link(waveform, users), amplifier(scheme, users), detection=detection
                )
                points = lab.curve(scenario, range(10, 51, 5), 0, 1500, 1_000_000)
                label = f"{scheme}, {detection}"
                panel.curves += [simulated(label, points), *lab.device_curves(label, scenario)]
                last.append(Estimate.of_rate(next(p for p in points if p.ebn0_db == 40)))
            text = f"BER of the paper's rule over that of ml at 40 dB: {scheme}, {users} users"
            claims.append(Claim(text, last[0] / last[1], "×"))
        panels.append(panel)
    return Section(
        "coherent_noma",
        "Beyond the paper: a coherent decision for NOMA through the amplifier",
        "When two strong users pick one codeword the amplifier compresses their sum, so "
        "cancellation takes off too much. The paper's rule, the largest |D|, can then pick the "
        "negative remainder over a weaker user. The largest Re(D·g*) ignores it.",
        panels,
        claims,
    )


def _equivalent_ebn0(waveform: Waveform, point: Point) -> list[float]:
    """Where the ideal link has this point's BER, and the two ends of its interval."""
    bers = np.clip([point.ber, point.ci_low, point.ci_high], 1e-9, 0.49)
    return [theory.required_ebn0(waveform, AWGN, ber) for ber in bers]


def _margin(x: np.ndarray, losses: np.ndarray) -> Estimate:
    """The offset at which the loss reaches 1 dB. Small losses grow with its square."""
    value, high, low = (
        float(np.interp(1, np.maximum.accumulate(column), x**2, np.nan, np.nan)) ** 0.5
        for column in losses.T
    )
    return Estimate(value, (high - low) / 2) if np.isfinite(high - low) else Estimate()


def impairments(lab: Lab) -> Section:
    panels, claims = [], []
    for option, (title, unit, reaches) in IMPAIRMENTS.items():
        scale = "linear" if option == "timing_offset" else "log"
        panel = Panel(title, unit, "loss in dB", settings={"xscale": scale, "ylim": (0, 4)})
        for (label, waveform), reach in zip(LINKS.items(), reaches, strict=True):
            ebn0_db = round(theory.required_ebn0(waveform, AWGN, TARGET), 2)
            clean = lab.point(Scenario(Link(waveform), AWGN), ebn0_db, 10_000, 3_000_000)
            x = reach * np.array(SWEEP)
            channels = [replace(AWGN, **{option: offset}) for offset in x]
            points = [
                lab.point(Scenario(Link(waveform), c), ebn0_db, 500, 150_000) for c in channels
            ]
            reached = np.array([_equivalent_ebn0(waveform, point) for point in points])
            losses = _equivalent_ebn0(waveform, clean)[0] - reached
            panel.curves.append(Curve(label, "simulation", x, *losses.T))
            claims.append(Claim(f"{title} that costs 1 dB: {label}", _margin(x, losses), unit))
        panels.append(panel)
    return Section(
        "impairments",
        "Beyond the paper: carrier offset, phase noise and timing offset",
        "SF 6 in AWGN, at the Eb/N0 where the ideal link has BER 1e-3; im has 4 index bits and cim "
        "is (2, 2). The loss is the fall in Eb/N0 that would raise the ideal link's BER as much. A "
        "known gain holds the carrier's phase at the start of each symbol.",
        panels,
        claims,
    )


def spectrum(lab: Lab) -> Section:
    rng, oversampling = np.random.default_rng(lab.work["seed"]), 16
    panels, claims = [], []
    for title, link in (
        ("IM, 1 user", Link(IM)),
        ("IM, 2 users", Link(IM, 2)),
        ("CIM, 2 users", Link(CIM, 2)),
    ):
        panel = Panel(title, "frequency over the chip rate", "power density in dB")
        panel.settings = {"ylim": (-80, 5)}
        sent = rng.integers(16, size=(link.users, 100 if lab.quick else 2000))
        for phase in PHASE_MODES:
            waveform = replace(link.waveform, phase=phase, oversampling=oversampling)
            clean = modulate(replace(link, waveform=waveform), sent)
            for stage, samples in (("before", clean), ("after", rapp(clean, SPECTRUM_IBO_DB))):
                f, density = np.fft.fftshift(
                    welch(samples, oversampling, nperseg=512, detrend=False, return_onesided=False),
                    axes=1,
                )
                density /= density.sum() * (f[1] - f[0])
                shown, label = np.abs(f) <= 4, f"{phase}, {stage} the amplifier"
                y = 10 * np.log10(density[shown])
                panel.curves.append(Curve(label, "computed", f[shown], y, dashed=stage == "after"))
                outside = 10 * np.log10(density[np.abs(f) > 2].sum() / density.sum())
                text = f"Power beyond twice the chip rate: {title}, {label}"
                claims.append(Claim(text, Estimate(round(outside, 1)), "dB"))
        panels.append(panel)
    return Section(
        "spectrum",
        "Beyond the paper: the spectrum of both phase modes",
        f"SF 6, {oversampling} samples a chip, {SPECTRUM_IBO_DB} dB of back-off, each curve scaled "
        "to power 1. The amplifier leaves one user's spectrum as it was, so those curves coincide.",
        panels,
        claims,
    )
