"""One HTML page that needs no other file, and one CSV of all levels."""

import base64
import json
import zlib
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpubf._api.machine import MachineOptions
from gpubf._api.places import warn_of_coarse_step
from gpubf._api.source_map import SourceMap
from gpubf._api.spectrum import COLUMNS
from gpubf._campaign.outputs import LEVELS, PAGE
from gpubf._campaign.plan import Plan, grid_in, sector_in
from gpubf._checks import listing
from gpubf._geometry.grid import Grid, lattice_steps
from gpubf._io.export import write_csv
from gpubf._io.writing import write_whole
from gpubf._plotting import colour_table

_STEP_DB = 0.2  # of one count in a picture; 255 counts reach 51 dB below the peak
_MOST_PIXELS = 256


class Entry(NamedTuple):
    """One map of one recording, or why there is none."""

    recording: str
    map: str
    summary: dict[str, Any]
    warnings: list[str]
    error: str | None


def _picture(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the maxima over depth, and over neighbours where the grid is finer than the page."""
    shape = (*(size for size in grid.shape if size > 1), 1, 1)[:2]
    image = values.reshape(*shape, -1).max(axis=2)
    for axis, size in enumerate(shape):
        starts = np.arange(min(size, _MOST_PIXELS)) * size // min(size, _MOST_PIXELS)
        image = np.maximum.reduceat(image, starts, axis)
    return image


def _packed(image: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(image.astype(np.uint8).tobytes())).decode()


def thumbnails(bands: SourceMap, machine: MachineOptions | None = None) -> dict[str, Any]:
    """Return each band's strongest source, and its map as counts below the highest value."""
    assert bands.grid is not None and bands.frequencies is not None
    rows, coarse = [], {}
    for frequency, db in zip(bands.frequencies.tolist(), bands.db, strict=True):
        peak, top = bands._strongest(frequency, machine), float(db.max())
        if (shown := bands._hidden_share(peak, frequency, machine)) is not None:
            coarse[frequency] = shown
        below = (top if np.isfinite(top) else 0) - _picture(db, bands.grid)
        image = _packed(np.rint(np.minimum(below / _STEP_DB, 255)))
        rows.append(
            {
                "frequency": frequency,
                "value": peak.value,
                "db": peak.db,
                "top": top,
                "point": np.asarray(peak.point).tolist(),
                "image": image,
            }
        )
    if coarse:
        warn_of_coarse_step(min(coarse.values()), listing(coarse, "Hz"))
    return {"bands": rows}


def _frame(plan: Plan) -> dict[str, Any]:
    """Return the pictures' size, their axes in metres, and where each sector lies."""
    grid = grid_in(plan.grid)
    steps, sizes = lattice_steps(grid), [size for size in grid.shape if size > 1]
    axes = []
    for step, size, other in zip(() if steps is None else steps[:2], sizes, "uv", strict=False):
        length, along = float(np.linalg.norm(step)), int(np.abs(step).argmax())
        start = float(grid.points[0] @ step) / length
        name = "xyz"[along] if step[along] > (1 - 1e-9) * length else other
        axes.append({"name": name, "low": start - length / 2, "high": start + (size - 0.5) * length})
    outlines = [_packed(_picture(sector_in(settings).contains(grid), grid)) for settings in plan.sectors.values()]
    return {"shape": _picture(np.zeros(len(grid)), grid).shape, "axes": axes, "outlines": outlines}


def _for_browser(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _for_browser(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_browser(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _write_changed(path: Path, data: bytes) -> None:
    if not path.is_file() or path.read_bytes() != data:
        write_whole(path, data)


def write_report(plan: Plan, entries: list[Entry]) -> None:
    """Write `levels.csv` and `index.html`."""
    rows = []
    for entry in entries:
        if entry.error is not None or entry.summary.get("picture"):
            continue
        head = [entry.recording, entry.map, entry.summary["method"], entry.summary["weighting"]]
        rows += [
            [*head, "peak", "", band["frequency"], band["value"], band["db"], None, None, None]
            for band in entry.summary["bands"]
        ]
        rows += [[*head, "sector", sector, *row] for sector in plan.sectors for row in entry.summary["levels"][sector]]
    write_csv(plan.output / LEVELS, ("recording", "map", "method", "weighting", "kind", "sector", *COLUMNS), rows)

    def shown(entry: Entry) -> dict[str, Any]:
        levels = [entry.summary["levels"][sector] for sector in plan.sectors] if entry.error is None else []
        return {**entry.summary, **entry._asdict(), "summary": None, "levels": levels}

    data = {
        "title": plan.title,
        "sectors": list(plan.sectors),
        "fraction": plan.series.fraction,
        "range": plan.dynamic_range,
        "step": _STEP_DB,
        "colours": colour_table(),
        "frame": _frame(plan),
        "entries": [shown(entry) for entry in entries],
    }
    # Without "<" no label can end the data's element; the script puts labels on the page as text only.
    payload = json.dumps(_for_browser(data), allow_nan=False).replace("<", "\\u003c")
    page, script = ((resources.files(__package__) / name).read_text("utf-8") for name in ("report.html", "report.js"))
    _write_changed(plan.output / PAGE, page.replace("@SCRIPT@", script).replace("@DATA@", payload).encode())
