"""Which column of a table is the calibration, and whether it holds factors."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from gpubf._errors import InputError, warn
from gpubf._io.tables.columns import Column, Subject, Table
from gpubf._io.tables.formats import table_in
from gpubf._io.tables.headings import Role
from gpubf._io.tables.lengths import without_brackets, words_of
from gpubf._io.tables.order import check_order, is_numbering
from gpubf._io.tables.sensitivities import (
    Quantity,
    quantities_in,
    quoted_factors,
    quoted_sensitivities,
    says_sensitivity,
    volts_in,
)
from gpubf._io.tables.totals import check_rows_are_channels

_FACTOR_KEYS = ("calibration", "calib", "factor", "factors", "gain", "gains")
_CALIBRATION = Subject("a calibration", (Role.FACTOR, Role.SENSITIVITY), least_columns=1, keys=_FACTOR_KEYS)

_CONVERSIONS = {
    Quantity.SENSITIVITY: "for volts, 1000 over a sensitivity in mV/Pa, or 1 over one in V/Pa",
    Quantity.DECIBELS: "10^(dB/20) for a correction; 10^(-dB/20) for a sensitivity re 1 V/Pa or an amplifier's gain",
    Quantity.OTHER_PRESSURE: "to pascals: times 1000 for kPa/V, over 1000 for mPa/V",
}
_GAIN = re.compile(r"gain", re.IGNORECASE)
_GAIN_IN_DECIBELS = re.compile(r"amp|verst|atten|[ck]orr|trim", re.IGNORECASE)
_POLARITY = re.compile(r"polarit|\bsign\b|vorzeichen", re.IGNORECASE)
_SAYS_FACTOR = re.compile(r"fa[ck]tor|pa\W*(per|/|_)", re.IGNORECASE)
_OF_THE_SOUND = re.compile(
    r"level(?!s? (?:corr|offset))|spl|pegel|calibrator|pistonphone|noise|uncertaint|toleran|accura|\bDB\b(?![\])])"
)
_OTHER_UNIT = re.compile(r"%|percent|(?:^|[\[(_]|\bin |\bunits?: ?)(?:[mµu]?v|volts?)(?:\s?rms)?[\])]?$", re.IGNORECASE)
_MAY_BE_NO_FACTOR = re.compile(r"[ck]orr|offset|dev|level|pegel|spl|^s$|db\b|rms|volt|\bm?v\b", re.IGNORECASE)
_A_READING = re.compile(r"(?<!\d )\b(?:m?v|volts?|voltages?)[\s_]?(?:rms)?[\])]? ?(?:at\b|bei\b|@)", re.IGNORECASE)
_ROUNDING = 0.02  # relative, of a column that was calculated from another
_MOST_DECIBELS = 200  # of a gain. More are cut off, so that no power of ten overflows
_ORDER = 10  # further than this from a nominal factor, the values are likely in another unit
_NEAR_NOMINAL = 0.25  # microphones of one type lie within about 2 dB of their nominal sensitivity


@dataclass(frozen=True, eq=False)
class Calibration:
    """Factors that turn samples into Pa. If a file states that they are per volt or mV, `volts` is that unit in V."""

    factors: np.ndarray
    volts: float | None = None
    said: str = ""  # words for that statement


def read_calibration(path: Path) -> Calibration:
    """Return a file's factors, (M,)."""
    table = table_in(path, _CALIBRATION)
    column = _column_of_factors(table)
    factors = table.numbers_in(column)
    if len(factors) > 2 and column.counts_rows:
        raise InputError(f"{path} holds only the channels' numbers. Add a column of factors.")
    _check_heading(table, column)
    _check_unused_gains(table, column)
    for text in table.statements():
        _check_statement(table, column, text)
    check_rows_are_channels(table, [column])
    check_order(table, [column])
    return Calibration(factors, *_stated_volts(table, column))


def _is_near(column: Column, nominal: float) -> bool:
    """Tell whether a figure that the file quotes could be the nominal one of these values."""
    return bool(abs(np.median(column.values) - nominal) < _NEAR_NOMINAL * nominal)


def _stated_volts(table: Table, column: Column) -> tuple[float | None, str]:
    """Return the unit in V that the factors are per, and words for the statement. The heading comes first."""
    elsewhere = {volts_in(other.heading) for other in table.numeric_columns if other is not column}
    fits = partial(_is_near, column)
    found = [(volts_in(column.heading, fits), column.heading)]  # a single column has the title as its heading
    for text in table.statements():
        if (volts := volts_in(text, fits)) not in elsewhere:
            found.append((volts, text))
    stated = [(volts, text) for volts, text in found if volts is not None]
    if not stated:
        _check_quoted_factors(table, column)
        return None, ""
    volts, first = stated[0]
    said = f"{table.path} says {first!r:.80}"
    if others := [text for size, text in stated if size != volts]:
        warn(f"{said}, which is used, but also {others[0]!r:.80}. Remove the one that is wrong.")
    return volts, said


def _check_quoted_factors(table: Table, column: Column) -> None:
    """Warn if the values, which state no unit, are of another order than a factor that the file quotes."""
    usual = np.median(np.abs(column.values))
    for text in (column.heading, *table.statements()):
        if any(not quoted / _ORDER < usual < quoted * _ORDER for quoted in quoted_factors(text)):
            warn(
                f"{table.path} says {text!r:.80}, but its values are about {usual:.2g}, and multiply the samples as "
                'they are. Head their column with its unit, as in "factor [Pa/V]".'
            )
            return


def _column_of_factors(table: Table) -> Column:
    named = [column for column in table.with_role(Role.FACTOR) if column.has_numbers] or table.with_role(Role.FACTOR)
    named = [column for column in named if not column.is_rising] or named
    named = [column for column in named if _SAYS_FACTOR.search(column.heading)] or named
    named = [column for column in named if quantities_in(column.heading) in ([], [Quantity.FACTOR])] or named
    columns = named or table.with_role(Role.SENSITIVITY)[:1] or _unnamed_candidates(table)
    if len(columns) != 1:
        for column in columns:
            table.numbers_in(column)  # refuses a gap, which explains more than the count of columns would
        raise InputError(
            f'{table.path} has {len(columns)} columns that could be the calibration. Keep one, or head it "factor".'
        )
    return columns[0]


def _unnamed_candidates(table: Table) -> list[Column]:
    """Return the columns of numbers that are not known to be something else."""
    columns = table.numeric_columns
    if len(columns) > 1 or any(column.is_rising and not column.counts_rows for column in columns):
        columns = [column for column in columns if not is_numbering(column)]
    columns = [
        column
        for column in columns
        if column.role in (Role.UNKNOWN, Role.NUMBER, Role.CHANNEL)
        or words_of(without_brackets(column.heading)) in (["weight"], ["weights"])
    ]
    while len(columns) > 1 and (columns[0].counts_rows or (len(columns) == 2 and columns[0].is_rising)):
        columns.pop(0)
    return columns


def _check_quantity(table: Table, quantity: Quantity, text: str) -> None:
    if quantity in _CONVERSIONS:
        raise InputError(
            f"{table.path} says {text!r:.80}, but a calibration is the factor in Pa per unit that multiplies the "
            f'samples. Convert it ({_CONVERSIONS[quantity]}), and head the column "factor" with no other unit stated.'
        )


def _check_heading(table: Table, column: Column) -> None:
    if quantities := quantities_in(column.heading):
        _check_quantity(table, quantities[0], column.heading)
    elif column.role is Role.SENSITIVITY:
        _check_quantity(table, Quantity.SENSITIVITY, column.heading)
    elif _OTHER_UNIT.search(column.heading) or (
        column.role is not Role.FACTOR and _MAY_BE_NO_FACTOR.search(column.heading)
    ):
        _doubt(table, column.heading)
    elif _GAIN.search(column.heading) and not _SAYS_FACTOR.search(column.heading):
        for other in table.with_role(Role.SENSITIVITY):
            product = column.values * other.values
            is_its_inverse = np.ptp(product) < _ROUNDING * abs(product[0]) and np.ptp(column.values) > 0
            if not is_its_inverse and Quantity.DECIBELS not in quantities_in(other.heading):
                warn(
                    f"{table.path}: {column.heading!r} is taken as the factor, and {other.heading!r} is not used. If "
                    'it is an amplifier\'s gain, add a column "factor" of 1000 / (gain × sensitivity in mV/Pa).'
                )


def _check_unused_gains(table: Table, column: Column) -> None:
    """Name a gain, correction or polarity beside the factors, unless it is neutral or they are computed from it."""
    for other in table.numeric_columns:
        in_decibels = Quantity.DECIBELS in quantities_in(other.heading)
        scales = _GAIN.search(other.heading) or (in_decibels and _GAIN_IN_DECIBELS.search(other.heading))
        turns = _POLARITY.search(other.heading) and (other.values * column.values < 0).any()
        if other is column or not (scales or turns) or (other.values == (0 if in_decibels else 1)).all():
            continue
        gains = 10 ** (np.clip(other.values, -_MOST_DECIBELS, _MOST_DECIBELS) / 20) if in_decibels else other.values
        is_its_inverse = np.allclose(column.values * gains, 1, rtol=_ROUNDING)
        if not (is_its_inverse or np.allclose(column.values, gains, rtol=_ROUNDING)):
            warn(
                f"{table.path}: {column.heading!r} is the calibration, and {other.heading!r} is not applied. Check "
                "that the factors include it, and then remove that column."
            )


def _check_statement(table: Table, column: Column, text: str) -> None:
    """Hold a title, a comment or a cell of units against the values, unless it speaks of another column."""
    others = [other for other in table.numeric_columns if other is not column]
    elsewhere = {quantity for other in others for quantity in quantities_in(other.heading)}
    if any(other.role is Role.SENSITIVITY and not quantities_in(other.heading) for other in others):
        elsewhere |= {Quantity.SENSITIVITY, Quantity.DECIBELS}
    quantities = quantities_in(text)
    if Quantity.DECIBELS in quantities and Quantity.SENSITIVITY in quantities:  # dB re 1 V/Pa
        quantities.remove(Quantity.SENSITIVITY)
    states_factor = Quantity.FACTOR in quantities + quantities_in(column.heading)

    for quantity in quantities:
        if quantity in elsewhere:
            continue
        of_the_sound = quantity is Quantity.DECIBELS and _OF_THE_SOUND.search(text[:1].lower() + text[1:])
        if of_the_sound or (states_factor and says_sensitivity(text) and quantity in _CONVERSIONS):
            _doubt(table, text)
        else:
            _check_quantity(table, quantity, text)
    if quantities or states_factor or Quantity.SENSITIVITY in elsewhere:
        return
    is_near_nominal = any(_is_near(column, quoted) for quoted in quoted_sensitivities(text))
    if says_sensitivity(text) and not _SAYS_FACTOR.search(f"{column.heading} {text}"):
        _check_quantity(table, Quantity.SENSITIVITY, text)
    elif is_near_nominal or _A_READING.search(text) or (text.lower().startswith("unit") and _OTHER_UNIT.search(text)):
        _doubt(table, text)


def _doubt(table: Table, text: str) -> None:
    warn(
        f"{table.path} says {text!r:.80}, but its values are taken as factors in Pa per unit that multiply the "
        "samples. If they are not, convert them."
    )
