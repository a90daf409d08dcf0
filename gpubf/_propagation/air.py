"""Properties of air. Temperatures are in kelvin."""

import math

import numpy as np

STANDARD_PRESSURE = 101325.0
_ROOM = 293.15
_TRIPLE_POINT = 273.16
_GAMMA_R = 1.4 * 287.05  # J/(kg K), dry air


def speed_of_sound(temperature: float) -> float:
    """Return c = sqrt(γRT) in m/s."""
    return math.sqrt(_GAMMA_R * temperature)


def temperature_at(c: float) -> float:
    """Return the temperature at which sound travels at c."""
    return c * c / _GAMMA_R


def absorption(frequencies: np.ndarray, temperature: float, humidity: float, pressure: float) -> np.ndarray:
    """Return the amplitude attenuation in Np/m after ISO 9613-1, for relative humidity in per cent and Pa."""
    t, p = temperature / _ROOM, pressure / STANDARD_PRESSURE
    vapour = humidity * 10 ** (4.6151 - 6.8346 * (_TRIPLE_POINT / temperature) ** 1.261) / p
    oxygen = p * (24 + 4.04e4 * vapour * (0.02 + vapour) / (0.391 + vapour))
    nitrogen = p / math.sqrt(t) * (9 + 280 * vapour * math.exp(-4.170 * (t ** (-1 / 3) - 1)))
    square = frequencies**2
    relaxation = 0.01275 * math.exp(-2239.1 / temperature) / (oxygen + square / oxygen)
    relaxation += 0.1068 * math.exp(-3352.0 / temperature) / (nitrogen + square / nitrogen)
    return square * (1.84e-11 * math.sqrt(t) / p + relaxation / t**2.5)
