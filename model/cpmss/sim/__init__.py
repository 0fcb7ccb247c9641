"""The link simulator: Monte Carlo BER and PAPR for IM, CIM and their benchmarks, and PER."""

from .efficiency import energy_saving, multiplications, spectral_efficiency
from .packets import PacketPoint, PacketScenario, per
from .peaks import Ccdf, papr
from .receivers import detect
from .scenario import Scenario
from .signalling import modulate
from .sweep import Point, Rate, ber

__all__ = [
    "Ccdf",
    "PacketPoint",
    "PacketScenario",
    "Point",
    "Rate",
    "Scenario",
    "ber",
    "detect",
    "energy_saving",
    "modulate",
    "multiplications",
    "papr",
    "per",
    "spectral_efficiency",
]
