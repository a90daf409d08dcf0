"""What the rows of another program's CSM are, and what turns them into Pa² per line or band."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.items import Variable
from gpubf._io.leftovers import stray_csm_unit
from gpubf._io.quantities import FREQUENCY, is_known, size_of, squared_pressure, stated_unit
from gpubf._io.scope import Scope, Statement, suffix_unit
from gpubf._spectra.bands import Series

_WIDTH_KEYS = (("df", "deltaf", "linewidth", "binwidth", "frequencyresolution"),)
_FRACTION_WORDS = {"half": 2, "third": 3, "terz": 3, "sixth": 6, "twelfth": 12}
_WHOLE_GAP = 1e-2  # of the least gap between lines: how far the others may miss a multiple of it


@dataclass(frozen=True)
class RowScale:
    """A CSM's unit is `size` Pa², and for a `density` that per Hz. Rows may be bands of 1/`band_fraction` octave."""

    size: float
    density: bool
    line_width: float | None  # Hz, if it is stated
    band_fraction: int | None
    lacks_calibration: bool  # the unit is no squared pressure

    def factors(self, frequencies: np.ndarray, path: Path) -> np.ndarray:
        """Return (F,) factors to Pa² per row."""
        if not self.density:
            return np.full(len(frequencies), self.size)
        if self.band_fraction is not None:
            half = np.exp(Series(self.band_fraction).log_width / 2)
            return self.size * frequencies * (half - 1 / half)
        return np.full(len(frequencies), self.size * (self.line_width or _spacing(frequencies, path)))


def _spacing(frequencies: np.ndarray, path: Path) -> float:
    gaps = np.diff(frequencies)
    if len(gaps) == 0 or gaps.min() <= 0 or np.abs(gaps / gaps.min() - np.rint(gaps / gaps.min())).max() > _WHOLE_GAP:
        raise InputError(
            f"{path} is in Pa²/Hz, but its lines have no one spacing to scale by. Store it in Pa² per line, or store "
            "the lines' width as `df`."
        )
    steps = np.rint(gaps / gaps.min())
    spacing = float(np.ptp(frequencies) / steps.sum())
    if np.median(steps) > 1:
        warn(
            f"{path} is in Pa²/Hz and holds only some lines. Their width is taken as {spacing:g} Hz, the least gap. If "
            "it is less, levels are too high: store it as `df`."
        )
    return spacing


def _band_fraction(spectrum_type: str) -> int | None:
    """Return n from "octave-12", "1/12 octave", "third-octave" and the like."""
    if not re.search("oct|terz", spectrum_type):
        return None
    if numbers := re.findall(r"[1-9]\d*", re.sub(r"base\W*\d+", "", spectrum_type)):
        return int(numbers[-1])
    return next((fraction for word, fraction in _FRACTION_WORDS.items() if word in spectrum_type), 1)


def _unit(scope: Scope, parts: Collection[Variable]) -> str | None:
    def suits(units: list[str]) -> bool:
        return squared_pressure(units[0])[0] is not None or not is_known(units[0])

    variables, array = scope.variables, scope.array
    own = next(filter(None, map(variables.own_units, (array, *parts))), None)
    if own is not None:
        return own[0]
    # A name has no slash, so `csm_Pa2_Hz` is per Hz.
    name = re.sub(r"(?i)(?<=2)_?hz$", "perHz", array.name)
    in_name = suffix_unit(name, lambda unit: "2" in unit and squared_pressure(unit)[0])
    shared = variables.shared_units(array.name, (), suits)
    return stated_unit(scope.text("csmunits", "csmunit")) or in_name or (shared[0] if shared else None)


def _line_width(scope: Scope) -> float | None:
    """Return the lines' width in Hz, if the file states one that can be true."""

    def hertz(statement: Statement) -> np.ndarray:
        return statement.values() * (size_of(statement.unit, FREQUENCY) or 1)

    found = scope.nearest(_WIDTH_KEYS, FREQUENCY, lambda each: each.size == 1)
    width = scope.one(found, hertz, "the lines' width", "Keep one.")
    return float(width[0]) if width is not None and 0 < width[0] < np.inf else None


def row_scale(scope: Scope, parts: Collection[Variable]) -> RowScale:
    """Gather a CSM's unit and type of spectrum. `parts` are its halves, if it has any."""
    unit = _unit(scope, parts)
    kind = (stated_unit(scope.text("spectrumtype", "scaling")) or "").lower()
    size, per_hertz = (1.0, False) if unit is None else squared_pressure(unit)
    density = bool(re.search("psd|density", kind))
    fraction = _band_fraction(kind)
    owner = f"{scope.path}: {scope.array.name}"
    if size is None:
        warn(f"{owner} is in {unit!r}, which is no squared pressure, so levels are not in Pa². Store it in Pa².")
    elif density and unit is not None and not per_hertz:
        warn(f"{owner} is of the type {kind!r} but in {unit!r}. It is taken as per Hz. Mend the label that is wrong.")
    elif unit is None and not density and (said := stray_csm_unit(filter(scope.may_concern, scope.variables.texts))):
        warn(f"{owner} has no unit of its own, and is taken as Pa² per line, though {said}. Store that as `csm_unit`.")
    elif unit is None and not kind and "psd" in scope.array.key:
        warn(f'{owner} is named as a density, but is taken as Pa² per line. Store `units`, "Pa^2/Hz" or "Pa^2".')
    elif kind and not (density or fraction or re.search("narrow|spectrum|power|line|fft|csm", kind)):
        warn(f"{owner} is of the unknown type {kind!r}, and is taken as narrow lines. Use narrowband, psd or octave-n.")
    density = density or per_hertz
    line_width = _line_width(scope) if density else None
    return RowScale(
        size=size or 1.0, density=density, line_width=line_width, band_fraction=fraction, lacks_calibration=size is None
    )
