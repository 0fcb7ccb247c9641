"""All the kernels. Importing this file compiles them, or loads them from Numba's cache."""

from .front import level, resample, suppress, turns
from .packets import combine, despread, modulate, normal_equations
from .search import search
from .viterbi import trace_back, viterbi

__all__ = [
    "combine", "despread", "level", "modulate", "normal_equations", "resample", "search",
    "suppress", "trace_back", "turns", "viterbi",
]  # fmt: skip
