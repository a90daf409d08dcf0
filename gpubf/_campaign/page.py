"""One HTML page that needs no other file and no network. Its scripts are in `report/`, and BokehJS draws."""

import json
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.looks import outlines_of, photo_of
from gpubf._api.meaning import Gives
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.entries import Entry, quantities
from gpubf._campaign.exponents import Fit
from gpubf._campaign.outputs import PAGE
from gpubf._campaign.plan import Plan, grid_in, sector_in
from gpubf._campaign.runs import Run
from gpubf._campaign.spreadsheets import cells_of
from gpubf._campaign.tasks import file_digest
from gpubf._campaign.thumbnails import STEP_DB, Frame, packed, photo_for_page
from gpubf._geometry.outlines import outline_of
from gpubf._io.writing import write_whole
from gpubf._plotting.picture import LEFT_OUT_COLOUR, SIGNED_COLOURS, colour_table
from gpubf._version import __version__

_SCRIPTS = ("common.js", "maps.js", "spectra.js", "runs.js")
_BOKEH_BUNDLES = ("bokeh.min.js", "bokeh-api.min.js")
_DIGITS = 4  # after the point, which keeps the page small


def _frame(plan: Plan) -> dict[str, Any]:
    """Return the pictures' size and axes in metres, and what is drawn with them."""
    grid = grid_in(plan.grid)
    frame = Frame.of(grid)
    found: dict[str, Any] = {"sectors": [], "outlines": [], "photo": None}
    if len(frame.axes) == 2:
        found["outlines"] = [line.tolist() for line in frame.lines(outlines_of(plan.model.get("outline")))]
        found["sectors"] = [outline_of(sector_in(each), grid, frame.view).T.tolist() for each in plan.sectors.values()]
        if (photo := photo_of(plan.model.get("photo"), plan.model.get("extent"))) is not None:
            found["photo"] = photo_for_page(photo)
    return {"shape": frame.shape, "axes": frame.axes, **found}


def _curve(bands: Spectrum | Difference, overall: Spectrum | Difference | None) -> list[list[Any]]:
    """Return rows of the frequency, the dB and any interval. The overall level's frequency is "overall"."""
    rows = bands._table() + ([] if overall is None else overall._table())
    if isinstance(bands, Spectrum):
        rows = [[frequency, db, low, high] for frequency, _, db, _, low, high in rows]
    curve = []
    for frequency, db, low, high in rows:
        interval = [] if low is None else [low, high]
        curve.append(["overall" if frequency is None else frequency, db, *interval])
    return curve


def _curves(plan: Plan, entry: Entry, sector: str) -> dict[str, Any]:
    forms = quantities(entry.spectra[sector], plan.sectors[sector].get("span"))
    curves = {name: _curve(form, None if name == "density" else form.overall()) for name, form in forms.items()}
    if sector in entry.differences:
        curves["difference"] = _curve(entry.differences[sector], entry.overall_differences.get(sector))
    return curves


def _entry(plan: Plan, entry: Entry) -> dict[str, Any]:
    shown = {"run": entry.run.label, "map": entry.map, "warnings": entry.warnings, "error": entry.error}
    if entry.error is not None:
        return shown
    return {
        **shown,
        **{key: entry.summary[key] for key in ("settings", "speed", "bands")},
        "picture": not entry.has_levels,
        "blurred": Gives(entry.summary["settings"]["meaning"]).is_blurred,
        "curves": [_curves(plan, entry, sector) for sector in entry.spectra],
    }


def _runs(plan: Plan, digests: dict[Path, str]) -> list[dict[str, Any]]:
    """Return each run's cells, and its input files with their SHA-256."""

    @cache
    def digest(path: Path) -> str:
        if path in digests:
            return digests[path]
        return file_digest(path) if path.is_file() else ""

    def inputs(run: Run) -> list[list[str]]:
        named: list[tuple[str, Any]] = [("recording", run.path), ("campaign", plan.path)]
        if plan.table is not None:
            named.append(("runs", plan.table.path))
        for settings in (run.files, plan.spectra, plan.grid):
            named += settings.items()
        for settings in plan.maps.values():
            named += [*run.companions(settings).items(), ("steering", settings.get("steering"))]
        files = dict.fromkeys((role, path) for role, path in named if isinstance(path, Path))
        return [[role, plan.named(path), digest(path)] for role, path in files]

    return [
        {
            "name": run.label,
            "cells": [f"{cell:g}" if isinstance(cell, float) else cell for cell in cells_of(plan, run).values()],
            "baseline": run.baseline,
            "settings": _as_text({**run.files, **plan.spectra, "angle": run.angle}),
            "inputs": inputs(run),
        }
        for run in plan.runs.values()
    ]


def _as_text(settings: dict[str, Any]) -> dict[str, str]:
    return {key: f"{value!s:.200}" for key, value in settings.items() if not isinstance(value, Path)}


def _for_browser(value: Any) -> Any:
    """Round the numbers, and replace by None those that JSON lacks."""
    if isinstance(value, dict):
        return {key: _for_browser(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_browser(item) for item in value]
    if not isinstance(value, float):
        return value
    if not np.isfinite(value):
        return None
    return round(value, _DIGITS) if abs(value) > 1 else float(f"{value:.6g}")


def _html(data: dict[str, Any]) -> str:
    own, bokeh = resources.files(__package__) / "report", resources.files("bokeh") / "server/static/js"
    parts = {
        "@BOKEH@": packed(b"\n".join((bokeh / name).read_bytes() for name in _BOKEH_BUNDLES)),
        "@SCRIPT@": "\n".join((own / name).read_text("utf-8") for name in _SCRIPTS),
        # Without "<" no label can end the data's element; the scripts put labels on the page as text only.
        "@DATA@": json.dumps(_for_browser(data), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
    }
    page = (own / "page.html").read_text("utf-8")
    for mark, text in parts.items():
        page = page.replace(mark, text)
    return page


def write_page(plan: Plan, entries: list[Entry], fits: list[Fit], digests: dict[Path, str], doubts: list[str]) -> None:
    """Write `index.html`. `digests` are those of the recordings, and `doubts` concern the whole campaign."""
    shared = {"grid": plan.grid, "model": plan.model} | {f"sector {name}": each for name, each in plan.sectors.items()}
    data = {
        "title": plan.title,
        "version": __version__,
        "doubts": doubts,
        "columns": list(cells_of(plan, entries[0].run)),
        "runs": _runs(plan, digests),
        "maps": list(plan.maps),
        "sectors": list(plan.sectors),
        "shared": [[name, _as_text(settings)] for name, settings in shared.items() if settings],
        "fraction": plan.series.fraction,
        "length": plan.model.get("length"),
        "range": plan.report["dynamic_range"],
        "vmax": plan.report["vmax"],
        "step": STEP_DB,
        "colours": colour_table(plan.report["cmap"]),
        "signedColours": colour_table(SIGNED_COLOURS),
        "leftOutColour": LEFT_OUT_COLOUR,
        "frame": _frame(plan),
        "entries": [_entry(plan, entry) for entry in entries],
        "fits": [{**vars(fit), "law": fit.law._asdict()} for fit in fits],
    }
    path = plan.output / PAGE
    page = _html(data).encode()
    if not path.is_file() or path.read_bytes() != page:
        write_whole(path, page)
