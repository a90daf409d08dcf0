"""A campaign's results as CSV: levels in bands, overall levels, and exponents."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpubf._api.difference import Difference
from gpubf._api.motion_settings import is_rotating
from gpubf._api.spectrum import COLUMNS, Spectrum
from gpubf._campaign.entries import Entry, quantities
from gpubf._campaign.exponents import Fit
from gpubf._campaign.outputs import EXPONENTS, LEVELS, OVERALL
from gpubf._campaign.plan import Plan
from gpubf._campaign.runs import Run
from gpubf._io.export import write_csv

Record = dict[str, Any]
_HEAD = ("recording", "map", "method", "weighting", "kind", "sector")
_LEVEL_COLUMNS = ("level_db", "low95_db", "high95_db")
_DELTA_COLUMNS = ("delta_db", "delta_low95_db", "delta_high95_db")
_ENDINGS = {"density": "_per_hz", "a_weighted": "a", "per_metre": "_per_m"}
_FIT_COLUMNS = ("map", "sector", "kind", "frequency_hz", "strouhal", "exponent", "std", "low95", "high95", "scatter_db")


def cells_of(plan: Plan, run: Run) -> dict[str, Any]:
    """Return a run's cells by column: its settings in gpubf's units, and the user's own as they are written."""
    if plan.table is None:
        return {}

    def shown(value: Any) -> Any:
        if isinstance(value, Path):
            return plan.named(value)
        if isinstance(value, list):
            return " ".join(map(str, value))
        return "none" if value is None else value

    settings = {name: shown(run.given.get(name, "")) for name in plan.table.settings}
    baseline = {"baseline": run.baseline or ""} if any(each.baseline for each in plan.runs.values()) else {}
    return settings | baseline | {name: run.own.get(name, "") for name in plan.table.own}


def _further_columns(plan: Plan, *, overall: bool) -> list[str]:
    """Return the columns that only some campaigns have. They come last, so the others keep their places."""
    asked = {
        "density": plan.report["density"] and not overall,
        "a_weighted": plan.report["a_weighted"] or overall,
        "per_metre": any("span" in settings for settings in plan.sectors.values()),
    }
    columns = [name + _ENDINGS[quantity] for quantity in _ENDINGS if asked[quantity] for name in _LEVEL_COLUMNS]
    if any(run.baseline for run in plan.runs.values()):
        columns += _DELTA_COLUMNS
    if plan.table is not None or "length" in plan.model:
        columns.append("speed_m_s")
    if is_rotating(plan.files):
        columns.append("rotor_rpm")
    if "length" in plan.model and not overall:
        columns.append("strouhal")
    return columns if plan.table is None else [*columns, "warnings"]


def _sector_rows(forms: dict[str, Spectrum], difference: Difference | None) -> Iterator[Record]:
    tables = {name: [dict(zip(COLUMNS, row, strict=True)) for row in form._table()] for name, form in forms.items()}
    changes = [] if difference is None else difference._table()
    deltas = {frequency: dict(zip(_DELTA_COLUMNS, figures, strict=True)) for frequency, *figures in changes}
    for index, row in enumerate(tables.pop("level")):
        further = {name + _ENDINGS[key]: table[index][name] for key, table in tables.items() for name in _LEVEL_COLUMNS}
        yield row | further | deltas.get(row["frequency_hz"], {})


def _band_rows(plan: Plan, entry: Entry) -> Iterator[Record]:
    for band in entry.summary["bands"]:
        yield {"kind": "peak", "frequency_hz": band["frequency"], "value_pa2": band["value"], "level_db": band["db"]}
    for sector, spectrum in entry.spectra.items():
        forms = quantities(spectrum, plan.sectors[sector].get("span"))
        for row in _sector_rows(forms, entry.differences.get(sector)):
            yield {"kind": "sector", "sector": sector, **row}


def _overall_rows(plan: Plan, entry: Entry) -> Iterator[Record]:
    for sector, spectrum in entry.spectra.items():
        assert spectrum._lines is not None
        forms = quantities(spectrum, plan.sectors[sector].get("span"))
        totals = {name: form.overall() for name, form in forms.items() if name != "density"}
        lines = spectrum._lines.frequencies[spectrum._plain_group().lines]
        (row,) = _sector_rows(totals, entry.overall_differences.get(sector))
        yield {"kind": "overall", "sector": sector, "fmin_hz": float(lines.min()), "fmax_hz": float(lines.max()), **row}


def _write_levels(plan: Plan, entries: list[Entry], *, overall: bool) -> None:
    figures = ("fmin_hz", "fmax_hz", *COLUMNS[1:]) if overall else COLUMNS
    columns = [*_HEAD, *figures, *_further_columns(plan, overall=overall)]
    rows_of = _overall_rows if overall else _band_rows
    rows = []
    for entry in entries:
        if not entry.has_levels:
            continue
        settings = entry.summary["settings"]
        shared = {
            "recording": entry.run.label,
            "map": entry.map,
            "method": settings["method"],
            "weighting": settings["weighting"],
            "speed_m_s": entry.speed,
            "rotor_rpm": settings.get("rpm"),
            "warnings": len(entry.warnings),
        }
        cells = cells_of(plan, entry.run).values()
        for own in rows_of(plan, entry):
            row = shared | own
            if "strouhal" in columns and entry.speed:
                row["strouhal"] = row["frequency_hz"] * plan.model["length"] / entry.speed
            rows.append([*map(row.get, columns), *cells])
    for name in cells_of(plan, entries[0].run):
        while name.lower() in map(str.lower, columns):  # a user's own column may have the name of one of ours
            name = f"run_{name}"
        columns.append(name)
    write_csv(plan.output / (OVERALL if overall else LEVELS), columns, rows)


def write_tables(plan: Plan, entries: list[Entry], fits: list[Fit]) -> None:
    """Write the levels, and with sectors their overall levels, and with a run table too their exponents."""
    _write_levels(plan, entries, overall=False)
    if plan.sectors:
        _write_levels(plan, entries, overall=True)
    if plan.sectors and plan.table is not None:
        rows = [
            [fit.map, fit.sector, fit.kind, fit.frequency, fit.strouhal, *fit.law, fit.group]
            + ["; ".join(names) for names in (fit.runs, fit.differ_in)]
            for fit in fits
        ]
        write_csv(plan.output / EXPONENTS, (*_FIT_COLUMNS, "group", "runs", "differ_in"), rows)
