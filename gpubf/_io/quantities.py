"""Units as measurement files spell them. Each table gives a unit's size in SI."""

import math
import re
import unicodedata
from collections.abc import Mapping

from gpubf._io.tables.lengths import METRES_PER_UNIT, SYMBOLS

Units = Mapping[str, float]


def _table(*rows: tuple[float, str]) -> dict[str, float]:
    return {spelling: size for size, spellings in rows for spelling in spellings.split()}


# A spelling with a capital counts only in that case: "mpa" could be either of two units.
PRESSURE = _table(
    (1.0, "pa pascal pascals n/m2 nm-2"),
    (1e-6, "upa micropa micropascal micropascals"),
    (1e-3, "mPa millipascal millipascals"),
    (0.1, "ubar microbar dyn/cm2"),
    (1e2, "hpa hectopascal hectopascals mbar millibar cn/cm2"),
    (1e3, "kpa kilopascal kilopascals kn/m2 mN/mm2"),
    (1e5, "bar"),
    (1e6, "MPa megapascal megapascals n/mm2"),
    (101325.0, "atm"),
    (6894.757293168, "psi psia psig psid lbf/in2"),
    (47.88025898, "psf lbf/ft2"),
)
VOLTAGE = _table((1.0, "v volt volts"), (1e-3, "mv millivolt millivolts"), (1e-6, "uv microvolt microvolts"))
SIGNAL = PRESSURE | VOLTAGE  # what a microphone's samples may be in
TIME = _table(
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec millisecond milliseconds"),
    (1e-6, "us usec microsecond microseconds"),
    (1e-9, "ns nanosecond nanoseconds"),
    (60.0, "min minute minutes"),
)
FREQUENCY = _table(
    (1.0, "hz hertz 1/s s-1 s/s sa/s sps samples/s samples/sec samples/second"),
    (1e3, "khz kilohertz ks/s ksa/s ksps"),
    (1e6, "MHz megahertz MS/s"),
    (1 / (2 * math.pi), "rad/s"),
)
LENGTH = {spelling: METRES_PER_UNIT[symbol] for spelling, symbol in SYMBOLS.items()}
SPEED = _table((1.0, "m/s ms ms-1 mps"), (1e-3, "mm/s"), (0.3048, "ft/s fps"), (1 / 3.6, "km/h kmh"))
_KELVIN = _table((1.0, "k kelvin degk"))
_CELSIUS = _table((1.0, "c degc celsius degreec degreesc degreecelsius degreescelsius"))
_FAHRENHEIT = _table((5 / 9, "f degf fahrenheit degreesf degreesfahrenheit"))
TEMPERATURE = _KELVIN | _CELSIUS | _FAHRENHEIT
ZERO_CELSIUS = 273.15
_BLANKS = ("", "none", "-", "n/a", "na", "unknown", "si")


def bracketed(label: str) -> str | None:
    """Return the unit at the end of a label such as "Pressure [mPa]"."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", label)
    return found[1] if found else None


def _bare(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("μ", "u").replace("°", "deg")
    return re.sub(r"(?i:rms)|[\s_^*·()\[\]{}]", "", re.sub("per", "/", text, flags=re.IGNORECASE)).replace("−", "-")


def stated_unit(label: object) -> str | None:
    """Return a label, or None for those that programs write where there is no unit."""
    return None if label is None or _bare(str(label)).lower() in _BLANKS else str(label).strip()


def size_of(unit: str | None, units: Units) -> float | None:
    """Return a unit's size in SI, or None if it is not one of `units`."""
    if unit is None:
        return None
    text = _bare(unit)
    return units.get(text, units.get(text.lower()))


def kelvin(value: float, unit: str) -> float | None:
    """Return a temperature in K, or None if the unit is none of temperature."""
    if size_of(unit, _CELSIUS):
        return value + ZERO_CELSIUS
    if size_of(unit, _FAHRENHEIT):
        return (value - 32) * 5 / 9 + ZERO_CELSIUS
    return value if size_of(unit, _KELVIN) else None


def squared_pressure(unit: str) -> tuple[float | None, bool]:
    """Return a CSM's unit in Pa², or None if it is no squared pressure; and whether it is per Hz."""
    text = _bare(unit)
    density = re.search(r"(/|(?=k?hz-1))(k?hz|hertz)(-1)?$", text, re.IGNORECASE)
    numerator = text[: density.start()] if density else text
    # A file may name just the unit of the signals that the CSM was made from.
    size = size_of(re.sub(r"(2|squared)$", "", numerator), PRESSURE) or size_of(numerator, PRESSURE)
    if size is None:
        return None, "hz" in text.lower()
    return size**2 / (FREQUENCY[density[2].lower()] if density else 1), density is not None


def is_known(unit: str) -> bool:
    """Tell whether a text is a unit of any quantity here."""
    tables = (VOLTAGE, TIME, FREQUENCY, LENGTH, SPEED, TEMPERATURE)
    return any(size_of(unit, units) for units in tables) or squared_pressure(unit)[0] is not None
