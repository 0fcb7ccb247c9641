"""What the studies measure with."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cpmss import Channel, Waveform, sim
from cpmss.device.error_rate.experiment import RunResult
from cpmss.report.charts import Curve, Heatmap, Panel
from cpmss.sim import Ccdf, Point, Scenario

from .claims import SIGMAS, Claim, Estimate, near

IM = Waveform(index_bits=4)
CIM = Waveform(index_bits=2, psk_bits=2)
AWGN = Channel("awgn", eb_convention="paper")
RAYLEIGH = Channel("rayleigh", eb_convention="paper")
CHANNELS = {"AWGN": AWGN, "Rayleigh": RAYLEIGH}
EBN0 = "Eb/N0 in dB (paper convention)"
#: A quick run cuts every budget by this.
QUICK = 300
#: Of some hundred honest points, none lies this many standard deviations from the theory.
WORST_DEVIATION = 5


@dataclass(frozen=True)
class Section:
    """A figure, stored as `name`.png and `name`.csv, and the claims that rest on it."""

    name: str
    title: str
    caption: str
    panels: Sequence[Panel | Heatmap]
    claims: Sequence[Claim]


@dataclass
class Lab:
    """Simulates on demand, and holds the device's runs.

    Attributes:
        work: The seed, workers, executor and checkpoint of every simulation.
        tick: Called after each simulation, to show that the work goes on.
    """

    work: dict[str, Any]
    quick: bool
    device: str
    runs: dict[Scenario, list[RunResult]]
    tick: Callable[[], object]
    _with_theory: dict[tuple[Scenario, float], Point] = field(default_factory=dict)

    def point(self, scenario: Scenario, ebn0_db: float, errors: int, symbols: int) -> Point:
        symbols = max(symbols // QUICK, 100) if self.quick else symbols
        (point,) = sim.ber(scenario, ebn0_db, min_errors=errors, max_symbols=symbols, **self.work)
        if point.theory is not None:
            self._with_theory[scenario, ebn0_db] = point
        self.tick()
        return point

    def curve(
        self,
        scenario: Scenario,
        levels: Iterable[float],
        floor: float = 1e-4,
        errors: int = 500,
        symbols: int = 2_000_000,
    ) -> list[Point]:
        """A point at each Eb/N0, up to the first whose BER is below `floor`."""
        points = []
        for ebn0_db in levels:
            points.append(self.point(scenario, ebn0_db, errors, symbols))
            if points[-1].ber < floor:
                break
        return points

    def papr(self, scenario: Scenario, frames: int) -> Ccdf:
        ccdf = sim.papr(scenario, frames=10_000 if self.quick else frames, **self.work)
        self.tick()
        return ccdf

    def device_curves(
        self, label: str, scenario: Scenario, user: int | None = None, axis: str = "ebn0_db"
    ) -> list[Curve]:
        """The device's BER for one user or their mean, if it ran this scenario."""
        if not (runs := self.runs.get(scenario)):
            return []
        bers = np.array([[result.ber for result in run.users] for run in runs])
        x, waveform = np.array([run.ebn0_db for run in runs], float), scenario.waveform
        if axis == "snr_db":
            x += 10 * np.log10(scenario.channel.esn0(waveform, 0) / waveform.symbol_samples)
        return [
            Curve(label, self.device, x, bers.mean(axis=1) if user is None else bers[:, user - 1])
        ]

    def checks(self) -> list[Claim]:
        """What must hold whatever the paper says."""
        deviations = np.array([_deviation(point) for point in self._with_theory.values()])
        runs = [run for runs in self.runs.values() for run in runs]
        words = sum(run.symbols * len(run.users) for run in runs)
        return [
            Claim(
                f"Simulation against exact theory: the worst of {deviations.size} points",
                Estimate(deviations.max()), "σ", "below", WORST_DEVIATION,
            ),
            Claim(
                "Share of those points whose 95% interval holds the theory",
                Estimate(100 * (deviations <= SIGMAS).mean()), "%",
            ),
            near(
                f"Result words of device '{self.device}' that differ from the bit-true model's, "
                f"out of {words:,}",
                Estimate(sum(run.mismatches for run in runs)), 0, 0,
            ),
        ]  # fmt: skip


def _deviation(point: Point) -> float:
    """How far a point lies from its theory, in standard deviations."""
    miss = (point.theory or 0) - point.ber
    edge = point.ci_high if miss >= 0 else point.ci_low
    return SIGMAS * miss / (edge - point.ber)


def simulated(label: str, points: Sequence[Point], axis: str = "ebn0_db") -> Curve:
    return Curve.of_rates(label, [getattr(point, axis) for point in points], points)


def formula(
    label: str, source: str, points: Sequence[Point], ber: Callable[[float], float]
) -> Curve:
    """A formula over the span of some points."""
    x = np.linspace(points[0].ebn0_db, points[-1].ebn0_db, 30)
    return Curve(label, source, x, [ber(ebn0_db) for ebn0_db in x])
