"""The point-to-point BER figures."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

from cpmss import Channel, Link, Waveform, theory
from cpmss.report.charts import Panel
from cpmss.sim import Scenario
from cpmss.waveform.parameters import PULSES

from .claims import Claim, Estimate, about_db, crossing, least, near, positive_db
from .lab import AWGN, CHANNELS, CIM, EBN0, IM, RAYLEIGH, Lab, Section, formula, simulated

SNR = "SNR of a sample in dB"
LEVELS = {AWGN: range(25), RAYLEIGH: range(0, 36, 5)}
CIM_SIZES = ((2, 1), (2, 2), (2, 3), (4, 2))
SPREADING_FACTORS = (5, 6, 7)
#: The paper's gains of IM at BER 1e-4, in dB, at those spreading factors.
STATED_GAINS = {"dsss-sep": (3, 3.5, 4.5), "im-sep": (4.5, 5, 6)}
#: How far a formula may be from the simulation, as a share of it, to count as a match.
FORMULA_TOLERANCE = 0.1


def _against_theory(
    lab: Lab, title: str, waveforms: dict[str, Waveform]
) -> tuple[list[Panel], dict[str, Estimate]]:
    """A panel for each channel, and the Eb/N0 at which each waveform reaches 1e-4 in AWGN."""
    panels, needed = [], {}
    for name, channel in CHANNELS.items():
        panel = Panel(f"{title}, SF 6, {name}", EBN0)
        for label, waveform in waveforms.items():
            scenario = Scenario(Link(waveform), channel)
            points = lab.curve(scenario, LEVELS[channel])
            panel.curves += [
                simulated(label, points),
                formula(label, "theory", points, partial(theory.ber, waveform, channel)),
                formula(label, "paper", points, partial(theory.paper_ber, waveform, channel)),
                *lab.device_curves(label, scenario),
            ]
            if channel == AWGN:
                needed[label] = crossing(points, 1e-4)
        panels.append(panel)
    return panels, needed


def _formula_claim(lab: Lab, text: str, waveform: Waveform, channel: Channel, x: float) -> Claim:
    ours = Estimate.of_rate(lab.point(Scenario(Link(waveform), channel), x, 10_000, 2_000_000))
    stated = theory.paper_ber(waveform, channel, x)
    return near(
        f"{text}, {x} dB: formula against simulation", ours, stated, FORMULA_TOLERANCE * stated
    )


def im(lab: Lab) -> Section:
    waveforms = {f"b_c = {bits}": replace(IM, index_bits=bits) for bits in range(1, 5)}
    panels, needed = _against_theory(lab, "IM", waveforms)
    gains = [fewer - more for fewer, more in pairwise(needed.values())]
    return Section(
        "ber_im",
        "IM: BER against Eb/N0",
        "In AWGN the paper's formula is the exact one. In fading it has the SNR of a bit where "
        "that of a symbol belongs.",
        panels,
        [
            _formula_claim(lab, "BER of IM (b_c = 4) in AWGN", IM, AWGN, 5),
            _formula_claim(lab, "BER of IM (b_c = 4) in fading", IM, RAYLEIGH, 10),
            positive_db("Least Eb/N0 that an extra index bit saves at BER 1e-4", least(gains)),
            positive_db("How much less the fourth bit saves than the second", gains[0] - gains[2]),
        ],
    )


def cim(lab: Lab) -> Section:
    waveforms = {str(size): Waveform(index_bits=size[0], psk_bits=size[1]) for size in CIM_SIZES}
    panels, needed = _against_theory(lab, "CIM (b_c, b_m)", waveforms)
    bpsk, qpsk, psk8, wide = needed.values()
    return Section(
        "ber_cim",
        "CIM: BER against Eb/N0",
        "The exact theory integrates over the right correlator's output. The paper's "
        "approximation takes index and PSK errors as independent. Its Eb convention gives a QPSK "
        "symbol twice the energy of a BPSK one; its text does not name the orders it compares.",
        panels,
        [
            _formula_claim(lab, "BER of CIM (2, 2) in AWGN", CIM, AWGN, 8),
            _formula_claim(lab, "BER of CIM (2, 2) in fading", CIM, RAYLEIGH, 20),
            positive_db("Eb/N0 that QPSK needs over BPSK at BER 1e-4", qpsk - bpsk),
            positive_db("Eb/N0 that 8-PSK needs over QPSK", psk8 - qpsk),
            positive_db("Eb/N0 that 4 index bits need over 2", wide - qpsk),
        ],
    )


def pulses(lab: Lab) -> Section:
    panels, claims = [], []
    for name, channel in CHANNELS.items():
        panel = Panel(f"One index bit, SF 6, {name}", EBN0)
        levels, target = (range(0, 25, 2), 0.01) if channel == AWGN else (LEVELS[channel], 0.03)
        for scheme in ("im", "im-sep"):
            needed = []
            for pulse in PULSES:
                scenario = Scenario(
                    Link(Waveform(index_bits=1, pulse=pulse)), channel, scheme=scheme
                )
                symbols = 1_000_000 if scenario.linear else 40_000
                points = lab.curve(scenario, levels, target / 5, 1000, symbols)
                panel.curves.append(simulated(f"{scheme}, {pulse}", points))
                needed.append(crossing(points, target))
            shifts = [other - needed[0] for other in needed[1:]]
            text = f"Most that a pulse moves {scheme} from rec, {name}, BER {target:g}"
            claims.append(about_db(text, max(shifts, key=lambda shift: abs(shift.value))))
        panels.append(panel)
    caption = "Each pulse lasts one chip. A scheme's curves share their noise, and coincide."
    return Section("ber_pulses", "Pulse shapes", caption, panels, claims)


def _snr_curve(lab: Lab, panel: Panel, label: str, scenario: Scenario) -> Estimate:
    """Draw a curve in AWGN, and return the SNR at which it reaches 1e-4."""
    if not scenario.linear:
        points = lab.curve(scenario, range(6, 25), errors=150, symbols=800_000)
    elif scenario.scheme == "cim-srrc":
        points = lab.curve(scenario, LEVELS[AWGN], errors=200, symbols=400_000)
    else:
        points = lab.curve(scenario, LEVELS[AWGN])
    panel.curves += [
        simulated(label, points, "snr_db"),
        *lab.device_curves(label, scenario, axis="snr_db"),
    ]
    return crossing(points, 1e-4, "snr_db")


def _step_claims(scheme: str, needed: list[Estimate], stated: float) -> list[Claim]:
    return [
        about_db(f"SNR that {scheme} saves from SF {sf} to {sf + 1}", short - long, stated)
        for sf, (short, long) in zip(SPREADING_FACTORS, pairwise(needed), strict=False)
    ]


def spreading_factors(lab: Lab) -> Section:
    panel, claims, needed = Panel("IM (b_c = 2) and CIM (2, 2), AWGN", SNR), [], {}
    for waveform in (replace(IM, index_bits=2), CIM):
        scheme = waveform.scheme
        needed[scheme] = [
            _snr_curve(
                lab, panel, f"{scheme}, SF {sf}", Scenario(Link(replace(waveform, sf=sf)), AWGN)
            )
            for sf in SPREADING_FACTORS
        ]
        claims += _step_claims(scheme, needed[scheme], 3)
    claims.append(about_db("SNR of cim over im at SF 6", needed["cim"][1] - needed["im"][1]))
    caption = "Readings are at BER 1e-4."
    return Section("snr_spreading", "BER against SNR: spreading factors", caption, [panel], claims)


def detection(lab: Lab) -> Section:
    panels = [Panel(f"One bit a symbol, SF {sf}, AWGN", SNR) for sf in SPREADING_FACTORS]
    needed = {
        scheme: [
            _snr_curve(lab, panel, scheme, Scenario(Link(Waveform(sf, 1)), AWGN, scheme=scheme))
            for sf, panel in zip(SPREADING_FACTORS, panels, strict=True)
        ]
        for scheme in ("im", "dsss", *STATED_GAINS)
    }
    claims = [
        about_db(f"Gain of im over {scheme}, SF {sf}", needed[scheme][at] - needed["im"][at], gain)
        for scheme, gains in STATED_GAINS.items()
        for at, (sf, gain) in enumerate(zip(SPREADING_FACTORS, gains, strict=True))
    ]
    for scheme in STATED_GAINS:
        claims += _step_claims(scheme, needed[scheme], 2)
    claims.append(about_db("SNR of dsss over im at SF 6", needed["dsss"][1] - needed["im"][1]))
    return Section(
        "snr_detection",
        "BER against SNR: joint and separate detection",
        "A -sep receiver finds hard chips with a coherent Viterbi search, and then despreads. "
        "Readings are at BER 1e-4.",
        panels,
        claims,
    )


def schemes(lab: Lab) -> Section:
    left, right = Panel("IM, SF 6, AWGN", SNR), Panel("Four bits a symbol, SF 6, AWGN", SNR)
    index = [
        _snr_curve(lab, left, f"b_c = {bits}", Scenario(Link(replace(IM, index_bits=bits)), AWGN))
        for bits in range(1, 5)
    ]
    mostly_psk, even, mostly_index = (
        _snr_curve(lab, right, f"cim ({b}, {4 - b})", Scenario(Link(Waveform(6, b, 4 - b)), AWGN))
        for b in (1, 2, 3)
    )
    srrc = _snr_curve(lab, right, "cim-srrc (2, 2)", Scenario(Link(CIM), AWGN, scheme="cim-srrc"))
    _snr_curve(lab, right, "im, b_c = 4", Scenario(Link(IM), AWGN))
    return Section(
        "snr_schemes",
        "BER against SNR: schemes",
        "Readings are at BER 1e-4.",
        [left, right],
        [
            about_db("SNR that each extra index bit costs, from 1 to 4",
                     (index[3] - index[0]) / Estimate(3), 0.5),
            about_db("SNR of cim-srrc over cim", srrc - even),
            positive_db("SNR of cim (3, 1) over (2, 2)", mostly_index - even),
            positive_db("SNR of cim (1, 3) over (3, 1)", mostly_psk - mostly_index),
            positive_db("SNR of im (b_c = 4) over cim (2, 2)", index[3] - even),
        ],
    )  # fmt: skip
