"""Judge a measurement: the paper's four statistical figures, and a check of its health."""

from gpubf.diagnostics._health import Finding, Health, check
from gpubf.diagnostics._statistics import anderson_darling, properness, whiteness, zero_mean

__all__ = ["Finding", "Health", "anderson_darling", "check", "properness", "whiteness", "zero_mean"]
