"""Readings with their uncertainty, and the rule that turns each into a verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from cpmss.sim import Point, Rate

#: Standard deviations in half of a 95% interval.
SIGMAS = 1.96
#: How near a figure in dB that was read off a plot must be, and the most as a share of itself.
TOLERANCE_DB = 0.4
TOLERANCE_SHARE = 0.25
#: χ² at 95% with the two degrees of freedom of a parabola through five points.
WORST_FIT = 6
BASES = {
    "simulation": "independent simulations",
    "fitted": "a frame length fitted to the paper",
    "closed form": "closed forms and arithmetic",
}


@dataclass(frozen=True)
class Estimate:
    """A value and half of its 95% interval. The default is one that could not be measured."""

    value: float = math.nan
    error: float = 0.0

    @classmethod
    def of_rate(cls, rate: Rate) -> Estimate:
        return cls(rate.ber, (rate.ci_high - rate.ci_low) / 2) if rate.bit_errors else cls()

    def __sub__(self, other: Estimate) -> Estimate:
        return Estimate(self.value - other.value, math.hypot(self.error, other.error))

    def __truediv__(self, other: Estimate) -> Estimate:
        ratio = self.value / other.value
        return Estimate(ratio, math.hypot(self.error, ratio * other.error) / abs(other.value))


def least(estimates: Sequence[Estimate]) -> Estimate:
    if any(math.isnan(estimate.value) for estimate in estimates):
        return Estimate()
    return min(estimates, key=lambda estimate: estimate.value)


def crossing(points: Sequence[Point], target: float, axis: str = "ebn0_db") -> Estimate:
    """Where a curve falls to `target`, between the two points on either side of it."""
    for above, below in pairwise(points):
        if above.ber >= target > below.ber > 0:
            start, stop = getattr(above, axis), getattr(below, axis)
            drop = math.log(above.ber / below.ber)
            share = math.log(above.ber / target) / drop
            spreads = [math.log(p.ci_high / p.ci_low) / 2 for p in (above, below)]
            error = math.hypot((1 - share) * spreads[0], share * spreads[1]) / drop
            return Estimate(start + share * (stop - start), error * (stop - start))
    return Estimate()


def lowest_point(x: Sequence[float], rates: Sequence[Rate]) -> Estimate:
    """Where a curve is least.

    A flat bottom is read from a log-log parabola through five points. Where that does not fit,
    the bottom is sharp, and the lowest point stands for it.
    """
    lowest = int(np.argmin([rate.ber for rate in rates]))
    if not 0 < lowest < len(x) - 1 or not rates[lowest].bit_errors:
        return Estimate()
    first = min(max(lowest - 2, 0), len(x) - 5)
    u, around = np.log(x[first : first + 5]), rates[first : first + 5]
    y = np.log([rate.ber for rate in around])
    weights = np.array([2 * SIGMAS / math.log(rate.ci_high / rate.ci_low) for rate in around])
    (a, b, c), covariance = np.polyfit(u, y, 2, w=weights, cov="unscaled")
    if np.sum((weights * (np.polyval([a, b, c], u) - y)) ** 2) > WORST_FIT:
        return Estimate(x[lowest], (x[lowest + 1] - x[lowest - 1]) / 4)
    if a <= 0 or not u[0] <= -b / (2 * a) <= u[-1]:
        return Estimate()
    vertex, slopes = math.exp(-b / (2 * a)), np.array([b / (2 * a * a), -1 / (2 * a), 0])
    return Estimate(vertex, SIGMAS * vertex * math.sqrt(slopes @ covariance @ slopes))


@dataclass(frozen=True)
class Claim:
    """A row of the report.

    Attributes:
        relation: How ours should stand to `stated`: "near" (within `tolerance`), "above" or
            "below". With "none", the row is a measurement on which the paper is silent.
        basis: What ours rests on, as a key of `BASES`. Only a simulation is independent evidence.
    """

    text: str
    ours: Estimate
    unit: str = ""
    relation: str = "none"
    stated: float = math.nan
    tolerance: float = math.nan
    basis: str = "simulation"

    @property
    def verdict(self) -> str:
        """One of "agrees", "differs", "measured", and "unresolved" for too little data."""
        excess, error = self.ours.value - self.stated, self.ours.error
        if self.relation == "none":
            return "unresolved" if math.isnan(self.ours.value) else "measured"
        if self.relation == "near":
            agrees = abs(excess) <= self.tolerance and error <= self.tolerance
            differs = abs(excess) - error > self.tolerance
        else:
            margin = excess if self.relation == "above" else -excess
            agrees, differs = margin > error, margin <= -error
        return "agrees" if agrees else "differs" if differs else "unresolved"

    @property
    def stated_text(self) -> str:
        if self.relation == "none":
            return ""
        sign = {"near": "", "above": "> ", "below": "< "}[self.relation]
        return f"{sign}{self.stated:.4g} {self.unit}".strip()

    @property
    def ours_text(self) -> str:
        value, error = self.ours.value, self.ours.error
        if math.isnan(value):
            return "not reached"
        if not 0 < error < math.inf:
            return f"{value:.4g} {self.unit}".strip()
        places = max(0, 1 - math.floor(math.log10(3 * error)))
        return f"{value:.{places}f} ± {error:.{places}f} {self.unit}".strip()

    def to_dict(self) -> dict[str, Any]:
        numbers = {
            "stated": self.stated,
            "tolerance": self.tolerance,
            "ours": self.ours.value,
            "uncertainty": self.ours.error,
        }
        finite = {key: float(x) if math.isfinite(x) else None for key, x in numbers.items()}
        names = {"claim": self.text, "relation": self.relation, "unit": self.unit}
        return names | finite | {"verdict": self.verdict, "basis": self.basis}


def near(text: str, ours: Estimate, stated: float, tolerance: float, unit: str = "") -> Claim:
    return Claim(text, ours, unit, "near", stated, tolerance)


def resting_on(basis: str, claims: Sequence[Claim]) -> list[Claim]:
    return [replace(claim, basis=basis) for claim in claims]


def about_db(text: str, ours: Estimate, stated: float = 0) -> Claim:
    """A rough figure in dB. The default stands for "the same"."""
    return near(text, ours, stated, min(TOLERANCE_DB, TOLERANCE_SHARE * stated or math.inf), "dB")


def positive_db(text: str, ours: Estimate) -> Claim:
    return Claim(text, ours, "dB", "above", 0)


def larger(text: str, ratio: Estimate) -> Claim:
    return Claim(text, ratio, "×", "above", 1)
