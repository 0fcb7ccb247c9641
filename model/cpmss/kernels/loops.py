"""All the kernels. Importing this file compiles them, or loads them from Numba's cache."""

from .front import agc, differential_products, excise, resample
from .packets import combine, despread, modulate, normal_equations
from .search import search
from .viterbi import trace_back, viterbi

__all__ = [
    "agc", "combine", "despread", "differential_products", "excise", "modulate",
    "normal_equations", "resample", "search", "trace_back", "viterbi",
]  # fmt: skip
