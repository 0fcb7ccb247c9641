"""The studies that need no simulation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cpmss import Link, Waveform, sim
from cpmss.report.charts import Curve, Heatmap, Panel
from cpmss.sim import Scenario
from cpmss.waveform.codebook import gram
from cpmss.waveform.cpm import cpm
from cpmss.waveform.sequences import m_sequence

from .claims import Claim, Estimate, larger, near, resting_on
from .lab import CIM, IM, Lab, Section

#: The paper counts the operations for this many symbols.
SYMBOLS = 500


def _all_shifts(waveform: Waveform) -> np.ndarray:
    """The correlations between all N shifts of the m-sequence, once modulated."""
    chips = 1 - 2 * m_sequence(waveform.sf)
    z = cpm(waveform, [np.roll(chips, -shift) for shift in range(waveform.chips)])
    return z @ z.conj().T / waveform.symbol_samples


def correlation(lab: Lab) -> Section:
    rho, codebook = _all_shifts(IM), np.abs(gram(IM))
    limit = _all_shifts(Waveform(sf=8, oversampling=16))[0, 1].imag
    wrong = Estimate(np.triu(codebook, 1).max())
    usable: list[int] = []
    for shift in range(IM.chips):
        if (np.abs(rho[shift, usable]) < 1.001 / IM.chips).all():
            usable.append(shift)
    return Section(
        "correlation",
        "The codebook's correlation matrix",
        "Neighbouring shifts correlate strongly, so a codebook holds no two of them.",
        [
            Heatmap("All 63 shifts, SF 6", "shift", "|ρ|", np.abs(rho)),
            Heatmap("The codebook of 16", "codeword", "|ρ|", codebook),
        ],
        resting_on("closed form", [
            near("|Im ρ| of adjacent shifts tends to 1/π (ours: SF 8, P 16)",
                 Estimate(abs(limit)), 1 / np.pi, 0.005),
            near("The appendix's |Im ρ| of adjacent shifts, at SF 6 and P 4",
                 Estimate(abs(rho[0, 1].imag)), 64 / 504 / np.tan(np.pi / 8), 1e-6),
            near("|ρ| within a codebook, by the theorem: 1/N", wrong, 1 / 63, 1e-6),
            near("|ρ| within a codebook, by the results section: 1/(NP)", wrong, 1 / 252, 1e-3),
            near("Usable codewords at SF 6", Estimate(len(usable)), 31, 0),
        ]),
    )  # fmt: skip


def _scenario(scheme: str, index_bits: int) -> Scenario:
    waveform = CIM if scheme.startswith("cim") else IM
    bits = 1 if scheme.startswith("dsss") else index_bits
    return Scenario(Link(replace(waveform, index_bits=bits)), scheme=scheme)


def efficiency(lab: Lab) -> Section:
    sizes, xlabel = range(1, 5), "index bits (log2 of the codewords)"
    axis = {"xticks": sizes}
    rate = Panel("Spectral efficiency, SF 6", xlabel, "bit/s/Hz", settings=axis)
    for label in ("cim, cim-srrc", "im, im-sep", "dsss, dsss-sep"):
        scenarios = [_scenario(label.partition(",")[0], bits) for bits in sizes]
        y = [sim.spectral_efficiency(scenario) for scenario in scenarios]
        rate.curves.append(Curve(label, "computed", sizes, y))
    work = Panel(f"Complexity, {SYMBOLS} symbols", xlabel, "complex multiplications")
    work.settings |= axis
    for scheme in ("cim", "im", "im-sep"):
        y = [SYMBOLS * sim.multiplications(_scenario(scheme, bits)) for bits in sizes]
        work.curves.append(Curve(scheme, "computed", sizes, y, dashed=scheme == "im"))

    def cost(scheme: str, bits: int) -> Estimate:
        return Estimate(sim.multiplications(_scenario(scheme, bits)))

    claims: list[Claim] = []
    for scheme, bits in (("dsss", 1), ("im", 2), ("cim", 4)):
        ours = Estimate(sim.spectral_efficiency(_scenario(scheme, 2)))
        claims.append(near(f"Spectral efficiency of {scheme}, {bits}/63", ours, bits / 63, 1e-9))
    saving = Estimate(100 * sim.energy_saving(Scenario(Link(CIM))))
    claims.append(near("Energy that CIM (2, 2) saves over dsss", saving, 50, 0, "%"))
    # The paper's short forms take N as 2^SF, which is 1.6% more.
    for scheme, count in (("im", 2**8 * 4), ("cim", 2**8 * 4 + 4), ("im-sep", 2**9 * 4 + 2**6)):
        text = f"Multiplications a symbol for {scheme}, 4 codewords"
        claims.append(near(text, cost(scheme, 2), count, 0.02 * count))
    claims += [
        larger("Cost of im-sep over im, 2 codewords", cost("im-sep", 1) / cost("im", 1)),
        larger("Cost of im over im-sep, 16 codewords", cost("im", 4) / cost("im-sep", 4)),
    ]
    return Section(
        "efficiency",
        "Spectral efficiency and complexity",
        "Closed forms, with QPSK for CIM. Slicing adds so little that cim and im coincide on the "
        "right. The counts are for a bank of correlators; the Hadamard correlator needs far fewer.",
        [rate, work],
        resting_on("closed form", claims),
    )
