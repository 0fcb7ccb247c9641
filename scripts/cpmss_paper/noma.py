"""The BER of the NOMA downlink, in Rayleigh fading."""

from __future__ import annotations

from dataclasses import replace

from cpmss import Channel, Link
from cpmss.report.charts import Curve, Panel
from cpmss.sim import Point, Scenario

from .claims import (
    TOLERANCE_SHARE,
    Claim,
    Estimate,
    about_db,
    crossing,
    larger,
    lowest_point,
    near,
    positive_db,
)
from .lab import CIM, EBN0, IM, RAYLEIGH, Lab, Section, simulated
from .peak_power import STATED_PAPR

#: The symbols that each scheme may spend on a point; those that make samples get fewer.
BUDGETS = {"im": 500_000, "cim": 500_000, "cim-srrc": 60_000, "im-sep": 15_000}
USERS = (2, 3)
LEVELS = range(0, 41, 5)
BETAS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.7, 0.9)
STATED_BETA = 0.25
#: The Eb/N0 in dB at which the paper sweeps β, and at which we compare error rates.
REFERENCE_DB = 30


def amplifier(scheme: str, users: int) -> Channel:
    """The paper backs each scheme off by its own PAPR0."""
    return replace(RAYLEIGH, ibo_db=STATED_PAPR[users, STATED_BETA][scheme.removesuffix("-sep")])


def _scenario(scheme: str, users: int, channel: Channel = RAYLEIGH) -> Scenario:
    return Scenario(Link(IM if scheme.startswith("im") else CIM, users), channel, scheme=scheme)


def _point(lab: Lab, scenario: Scenario, ebn0_db: float = REFERENCE_DB) -> Point:
    return lab.point(scenario, ebn0_db, 1500, BUDGETS[scenario.scheme])


def _curve(lab: Lab, panel: Panel, label: str, scenario: Scenario) -> list[Point]:
    points = [_point(lab, scenario, ebn0_db) for ebn0_db in LEVELS]
    panel.curves += [simulated(label, points), *lab.device_curves(label, scenario)]
    return points


def _best_beta(lab: Lab, panel: Panel, label: str, scenario: Scenario) -> Estimate:
    """Draw the BER against β, and return where it is least."""
    links = [replace(scenario.link, beta=beta) for beta in BETAS]
    points = [_point(lab, replace(scenario, link=link)) for link in links]
    panel.curves.append(Curve.of_rates(label, BETAS, points))
    return lowest_point(BETAS, points)


def _beta_claim(text: str, best: Estimate) -> Claim:
    return near(f"Best β for {text}", best, STATED_BETA, TOLERANCE_SHARE * STATED_BETA)


def _beta_panel(title: str) -> Panel:
    return Panel(f"{title}, Eb/N0 {REFERENCE_DB} dB (paper convention)", "β", "mean BER")


def power_allocation(lab: Lab) -> Section:
    panels = [_beta_panel(f"{users} users") for users in USERS]
    claims = [
        _beta_claim(f"{s}, {users} users", _best_beta(lab, panel, s, _scenario(s, users)))
        for users, panel in zip(USERS, panels, strict=True)
        for s in BUDGETS
    ]
    return Section(
        "noma_beta",
        "NOMA: BER against β",
        "Four bits a symbol, one shared codebook, and users who keep their roles, with mean "
        "channel gains of 1, 2 and 3. The curves share their noise.",
        panels,
        claims,
    )


def linear(lab: Lab) -> Section:
    panels, needed = [], {}
    for users in USERS:
        panels.append(Panel(f"{users} users, β 0.25, no amplifier", EBN0, "mean BER"))
        for scheme in BUDGETS:
            points = _curve(lab, panels[-1], scheme, _scenario(scheme, users))
            needed[scheme, users] = crossing(points, 1e-3)
    # The sweep's budget leaves this one reading too rough for a verdict.
    srrc = lab.curve(_scenario("cim-srrc", 2), range(30, 41, 5), 1e-3, 1500, 400_000)
    im, cim = needed["im", 2], needed["cim", 2]
    return Section(
        "noma_linear",
        "NOMA without the amplifier",
        "Readings are at BER 1e-3. This Eb convention gives an IM symbol twice the energy of a "
        "CIM symbol.",
        panels,
        [
            about_db("Lead of im over cim, 2 users", cim - im, 1.5),
            about_db("Lead of im over cim-srrc, 2 users", crossing(srrc, 1e-3) - im, 1.5),
            about_db("Lead of cim over im-sep, 2 users", needed["im-sep", 2] - cim),
            positive_db("Lead of im over im-sep, 2 users", needed["im-sep", 2] - im),
            positive_db("Lead of cim over im-sep, 3 users", needed["im-sep", 3] - needed["cim", 3]),
        ],
    )


def amplified(lab: Lab) -> Section:
    panels, claims, growth = [], [], {}
    for users in USERS:
        panel, bers = Panel(f"{users} users, β 0.25, Rapp amplifier", EBN0, "mean BER"), {}
        for scheme in BUDGETS:
            channel = amplifier(scheme, users)
            label = f"{scheme}, IBO {channel.ibo_db:g} dB"
            points = _curve(lab, panel, label, _scenario(scheme, users, channel))
            bers[scheme] = Estimate.of_rate(points[LEVELS.index(REFERENCE_DB)])
            clean = Estimate.of_rate(_point(lab, _scenario(scheme, users)))
            growth[scheme, users] = bers[scheme] / clean
        for scheme in ("im", "cim", "im-sep"):
            text = f"Growth in BER of cim-srrc over that of {scheme}, {users} users"
            claims.append(larger(text, growth["cim-srrc", users] / growth[scheme, users]))
        for scheme in ("im", "cim"):
            text = f"BER of cim-srrc over that of {scheme}, {users} users"
            claims.append(larger(text, bers["cim-srrc"] / bers[scheme]))
        panels.append(panel)
    for scheme in ("im", "cim"):
        text = f"Growth in BER of {scheme} with 3 users over that with 2"
        claims.append(larger(text, growth[scheme, 3] / growth[scheme, 2]))
    return Section(
        "noma_amplifier",
        "NOMA through the amplifier",
        "Each scheme is backed off by the paper's PAPR0, and the noise is referred to the power "
        "before back-off. Growth is the BER with the amplifier over the BER without; readings are "
        f"at {REFERENCE_DB} dB.",
        panels,
        claims,
    )


def variants(lab: Lab) -> Section:
    each, three = Panel("Each of 3 CIM users, β 0.25", EBN0), _scenario("cim", 3)
    points = _curve(lab, each, "mean", three)
    for user in (1, 2, 3):
        rates, label = [point.users[user - 1] for point in points], f"user {user}"
        each.curves += [
            Curve.of_rates(label, LEVELS, rates),
            *lab.device_curves(label, three, user),
        ]

    conventions, needed = Panel("Eb conventions, 2 users, β 0.25", "Eb/N0 in dB", "mean BER"), {}
    for label, scheme, convention in (
        ("im, either convention", "im", "paper"),
        ("cim, paper convention", "cim", "paper"),
        ("cim, information convention", "cim", "information"),
    ):
        scenario = _scenario(scheme, 2, replace(RAYLEIGH, eb_convention=convention))
        needed[scheme] = crossing(_curve(lab, conventions, label, scenario), 1e-3)
    text = "Lead of cim over im when Eb counts all bits, 2 users, BER 1e-3"
    claims = [Claim(text, needed["im"] - needed["cim"], "dB")]

    roles, codebooks = _beta_panel("Roles, CIM"), _beta_panel("Codebooks, CIM")
    for users in USERS:
        usual = _scenario("cim", users)
        separate = replace(usual, codebooks="separate")
        _best_beta(lab, roles, f"{users} users, fixed", usual)
        best = _best_beta(lab, roles, f"{users} users, sorted", replace(usual, roles="sorted"))
        _best_beta(lab, codebooks, f"{users} users, shared", usual)
        _best_beta(lab, codebooks, f"{users} users, separate", separate)
        ratio = Estimate.of_rate(_point(lab, usual)) / Estimate.of_rate(_point(lab, separate))
        claims += [
            _beta_claim(f"cim, {users} users sorted at each fade", best),
            larger(f"BER with shared over separate codewords, {users} users, β 0.25", ratio),
        ]
    return Section(
        "noma_variants",
        "NOMA: users, Eb conventions, roles and codebooks",
        "The paper's text sorts the users by gain and suggests separate codewords for each, but "
        "its best β appears only with fixed roles and a shared codebook.",
        [each, conventions, roles, codebooks],
        claims,
    )
