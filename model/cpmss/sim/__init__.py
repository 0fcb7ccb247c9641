"""The link simulator: Monte Carlo BER and PAPR for IM, CIM and the paper's benchmark schemes."""

from .efficiency import energy_saving, multiplications, spectral_efficiency
from .peaks import Ccdf, papr
from .receivers import detect
from .scenario import Scenario
from .signalling import modulate
from .sweep import Point, Rate, ber

__all__ = [
    "Ccdf",
    "Point",
    "Rate",
    "Scenario",
    "ber",
    "detect",
    "energy_saving",
    "modulate",
    "multiplications",
    "papr",
    "spectral_efficiency",
]
