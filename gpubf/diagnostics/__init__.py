"""Judge a measurement: the paper's four statistical figures, and a check of its health. Judge an array too."""

from gpubf.diagnostics._health import Finding, Health, check
from gpubf.diagnostics._pattern import ArrayPattern, array_pattern
from gpubf.diagnostics._statistics import anderson_darling, properness, whiteness, zero_mean

__all__ = [
    "ArrayPattern",
    "Finding",
    "Health",
    "anderson_darling",
    "array_pattern",
    "check",
    "properness",
    "whiteness",
    "zero_mean",
]
