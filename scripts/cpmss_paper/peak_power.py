"""The PAPR of the NOMA downlink."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from cpmss import Link
from cpmss.report.charts import Curve, Panel
from cpmss.sim import Ccdf, Scenario
from cpmss.sim.peaks import LEVELS_PER_DB

from .claims import Claim, Estimate, about_db, least, near, positive_db, resting_on
from .lab import CIM, IM, Lab, Section

#: The paper's PAPR0 in dB for each number of users and β; for cim-srrc, the least over roll-off.
STATED_PAPR = {
    (2, 0.25): {"im": 2.55, "cim": 3.03, "cim-srrc": 6.20},
    (2, 0.9): {"im": 3.01, "cim": 3.62, "cim-srrc": 6.82},
    (3, 0.25): {"im": 3.60, "cim": 4.21, "cim-srrc": 7.30},
    (3, 0.9): {"im": 4.62, "cim": 5.46, "cim-srrc": 8.51},
}
STATED_POWERS = {
    (2, 0.25): (0.8, 0.2),
    (2, 0.9): (0.5263, 0.4737),
    (3, 0.25): (0.7619, 0.1905, 0.0476),
    (3, 0.9): (0.3690, 0.3321, 0.2989),
}
#: What the paper says β = 0.25 saves over 0.9, in dB, for each number of users.
STATED_SAVING = {2: 0.5, 3: 1.0}
ROLLOFFS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)


def _reading(ccdf: Ccdf) -> Estimate:
    high = math.inf if ccdf.ci_high is None else ccdf.ci_high
    return Estimate(ccdf.papr0_db, max((high - ccdf.ci_low) / 2, 1 / LEVELS_PER_DB))


def rolloff(lab: Lab) -> Section:
    rolloffs = (0.1, 0.5, 1.0) if lab.quick else ROLLOFFS
    panel = partial(Panel, legend_beside=True)  # the curves leave it no corner
    sweeps = {u: panel(f"{u} users", "roll-off", "PAPR0 in dB", settings={}) for u in (2, 3)}
    tails = {u: panel(f"CCDF, {u} users", "PAPR in dB", "share of frames above") for u in (2, 3)}
    claims: list[Claim] = []
    ours, shapes = {}, {}
    for (users, beta), stated in STATED_PAPR.items():
        for scheme, value in stated.items():
            link, label = Link(IM if scheme == "im" else CIM, users, beta), f"{scheme}, β {beta}"
            if scheme == "cim-srrc":
                ccdfs = [
                    lab.papr(Scenario(link, scheme=scheme, rolloff=a), 50_000) for a in rolloffs
                ]
                shapes[users, beta] = [_reading(ccdf) for ccdf in ccdfs]
            else:  # no such filter, so a level line
                ccdfs = [lab.papr(Scenario(link), 500_000)] * len(rolloffs)
            y = [ccdf.papr0_db for ccdf in ccdfs]
            best = int(np.argmin(y)) if scheme == "cim-srrc" else rolloffs.index(0.5)
            sweeps[users].curves += [
                Curve(label, "computed", rolloffs, y),
                Curve(label, "stated", [rolloffs[best]], [value]),
            ]
            tails[users].curves.append(Curve.of_ccdf(label, ccdfs[best]))
            ours[scheme, users, beta] = reading = _reading(ccdfs[best])
            tolerance = 0.15 if scheme == "cim-srrc" else 0.1
            claims.append(near(f"PAPR0 of {label}, {users} users", reading, value, tolerance, "dB"))

    for users, saving in STATED_SAVING.items():
        text = f"PAPR that β 0.25 saves im over β 0.9, {users} users"
        claims.append(about_db(text, ours["im", users, 0.9] - ours["im", users, 0.25], saving))
    shape, half = shapes[2, 0.25], rolloffs.index(0.5)
    claims += [
        positive_db("Fall of cim-srrc from roll-off 0.1 to 0.5, 2 users", shape[0] - shape[half]),
        about_db(
            "Rise of cim-srrc at roll-off 1 over its least, 2 users", shape[-1] - least(shape)
        ),
    ]
    claims = resting_on("fitted", claims)
    for (users, beta), powers in STATED_POWERS.items():
        for at, power in enumerate(Link(IM, users, beta).powers):
            text = f"Power of user {at + 1} of {users}, β {beta}"
            claims += resting_on("closed form", [near(text, Estimate(power), powers[at], 5e-5)])
    return Section(
        "papr",
        "PAPR against roll-off",
        "PAPR0 is the peak over mean power that one frame in 10,000 exceeds. The paper gives no "
        "frame length. Ours is 100 symbols, the length that reproduces its values, so they are no "
        "independent test of that choice. The CCDF of cim-srrc is at its best roll-off.",
        [*sweeps.values(), *tails.values()],
        claims,
    )
