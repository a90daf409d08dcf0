"""Intervals of what is worked out from several levels: a ratio, and the exponent of a power law."""

from typing import NamedTuple

import numpy as np

from gpubf._checks import number

_UNLIKELY = 0.05  # the chance under which a fit's scatter is not put down to the error bars
_CONFIDENCE = 0.95  # of an exponent's interval


def normal_reach(confidence: float) -> float:
    """Return how many standard deviations to each side hold a normal value with this chance."""
    from scipy.special import ndtri

    return float(ndtri((1 + number(confidence, "confidence", above=0, most=1 - 1e-12)) / 2))


def ratio_db(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return 10 log(a / b). It is ±inf where only one is positive, and 0 where neither is."""
    neither = (a <= 0) & (b <= 0)
    with np.errstate(divide="ignore"):
        own, other = (np.log10(np.where(neither, 1, np.maximum(each, 0))) for each in (a, b))
    return 10 * (own - other)


def ratio_interval(a: np.ndarray, std_a: np.ndarray, b: np.ndarray, std_b: np.ndarray, confidence: float) -> np.ndarray:
    """Return Fieller's interval (2, ...) in dB for the ratio R of two independent, normal powers.

    It holds each R with (a − R b)² ≤ z² (σ_a² + R² σ_b²). An end is infinite where a or b may be zero.
    """
    z = normal_reach(confidence)
    size = np.maximum.reduce([a, b, std_a, std_b, np.full(a.shape, np.finfo(float).tiny)])
    a, b = np.maximum(a, 0) / size, np.maximum(b, 0) / size
    reach_a, reach_b = z * std_a / size, z * std_b / size
    clear_a, clear_b = a**2 - reach_a**2, b**2 - reach_b**2
    middle = a * b + np.sqrt(np.maximum((a * reach_b) ** 2 + (b * reach_a) ** 2 - (reach_a * reach_b) ** 2, 0))
    low = np.where(clear_a > 0, ratio_db(clear_a, middle), -np.inf)
    high = np.where(clear_b > 0, ratio_db(middle, clear_b), np.inf)
    return np.array([low, high])


class PowerLaw(NamedTuple):
    """The exponent n of p² ∝ Uⁿ, its standard deviation and its 95 % interval, and the fit's scatter in dB."""

    exponent: float
    std: float | None
    low: float | None
    high: float | None
    scatter_db: float | None


def power_law(speeds: np.ndarray, values: np.ndarray, std: np.ndarray | None) -> PowerLaw:
    """Fit ln p² = n ln U + constant to positive powers (R,), weighted by their standard deviations if there are any.

    Where the runs scatter more than those explain, or there are none, the scatter gives Student's interval.
    """
    from scipy.special import chdtrc, stdtrit

    if std is not None and not (std > 0).all():
        std = None
    weights = np.ones(len(values)) if std is None else (values / std) ** 2
    x, y = (np.log(each) - np.average(np.log(each), weights=weights) for each in (speeds, values))
    spread = weights @ x**2
    freedom = len(values) - 2
    exponent = float(weights @ (x * y) / spread)
    misses = y - exponent * x
    misfit = weights @ misses**2
    scatter = float(10 / np.log(10) * np.sqrt(misses @ misses / freedom)) if freedom else None
    if std is not None and (freedom == 0 or chdtrc(freedom, misfit) > _UNLIKELY):
        deviation = float(spread**-0.5)
        reach = normal_reach(_CONFIDENCE)
    elif freedom:
        deviation = float(np.sqrt(misfit / freedom / spread))
        reach = float(stdtrit(freedom, (1 + _CONFIDENCE) / 2))
    else:
        return PowerLaw(exponent, None, None, None, None)
    return PowerLaw(exponent, deviation, exponent - reach * deviation, exponent + reach * deviation, scatter)
