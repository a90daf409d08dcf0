"""The words beside the pictures, as HTML. Whatever a file or a user has named goes through `escape`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import cast

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.spectrum import Spectrum
from gpubf._checks import listing
from gpubf._geometry.grid import Grid, place_text
from gpubf._view.choices import LETTERS
from gpubf._view.screen import Comparison, Outcome, Pane, Screen

_SECTOR_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")  # Okabe and Ito's
_PENDING = "<span class=quiet>…</span>"
_FURTHER_FILES = {"background": "with a background", "weights_from": "weights from a file", "steering": "own steering"}
_KINDS = {"alarm": "error", "note": "warning", "not tested": "quiet", "ok": "quiet"}  # of findings, the worst first
_OF_ONE_RUN = "The intervals are for independent runs. A and B share their scatter, so they are too wide."


def sector_colours(names: Iterable[str]) -> dict[str, str]:
    return {name: _SECTOR_COLOURS[place % len(_SECTOR_COLOURS)] for place, name in enumerate(names)}


def paragraphs(kind: str, texts: Iterable[str]) -> str:
    """Return each text once, as a "warning", an "error" or "quiet"."""
    return "".join(f"<p class={kind}>{escape(text)}</p>" for text in dict.fromkeys(texts))


def _remarks(outcomes: Iterable[tuple[str, Outcome]], said: Iterable[str] = ()) -> str:
    """Return the errors and the warnings of some outcomes, each once, after the names that it concerns."""
    concerned: dict[tuple[str, str], list[str]] = {}
    for name, outcome in outcomes:
        remarks = [("error", outcome.error)] if outcome.error else [("warning", doubt) for doubt in outcome.doubts]
        for kind, text in remarks:
            if text not in said:
                concerned.setdefault((kind, text), []).extend([name] if name else [])
    return "".join(
        paragraphs(kind, [f"{', '.join(names)}: {text}" if names else text])
        for (kind, text), names in concerned.items()
    )


def _figure(value: float | None, sign: str = "") -> str:
    if value is None:
        return "none"
    if not math.isfinite(value):
        return "−∞" if value < 0 else "∞"
    return f"{value:{sign}.1f}"


def _flag(outcome: Outcome, of_its_map: Sequence[str]) -> str:
    return " ⚠" if outcome.doubts or of_its_map else ""


def _table(name: str, heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    header = "".join(f"<th>{escape(head)}</th>" for head in heads)
    return f"<table class={name}><tr>{header}</tr>{body}</table>" if body else ""


def _level_cells(outcome: Outcome[Spectrum] | Outcome[Difference], doubts: Sequence[str]) -> list[str]:
    """Return the level of a single row, and its interval."""
    if (result := outcome.value) is None:
        return [_PENDING if outcome.is_pending else "none", ""]
    row = result._table()[0]
    if isinstance(result, Difference):
        _, db, low, high = row
        sign = "+"
    else:
        _, _, db, _, low, high = row
        sign = ""
    return [
        f"<b>{_figure(db, sign)}</b>{_flag(outcome, doubts)}",
        "" if low is None else f"{_figure(low, sign)} to {_figure(high, sign)}",
    ]


def _sector_table(levels: Mapping[str, Outcome], unit: str, doubts: Sequence[str]) -> str:
    rows = (
        [f'<span style="color: {colour}">■</span> {escape(name)}', *_level_cells(levels[name], doubts)]
        for name, colour in sector_colours(levels).items()
    )
    return _table("sectors", ("Sector", unit, "95 % interval"), rows)


def _settings_in_words(settings: dict) -> Iterator[str]:
    if "medium" in settings:
        medium = settings["medium"]
        yield f"c = {medium['c']:.1f} m/s"
        mach = float(np.linalg.norm(medium["mach"]))
        yield f"Mach {mach:.3g}" if mach else "no flow"
        if medium.get("shear_layer") is not None:
            yield "round jet" if "radius" in medium["shear_layer"] else "shear layer"
        if medium.get("floor") is not None:
            yield "floor"
        if medium.get("rotation") is not None:
            yield f"turned at {medium['rotation']['rpm']:.0f} rpm"
        if medium.get("humidity") is not None:
            yield f"absorption at {medium['humidity']:g} % humidity"
    if "motion" in settings:
        yield settings["motion"]
    if "dipole" in settings:
        yield f"dipoles along ({listing(settings['dipole'])})"
    if "mask" in settings:
        yield f"{len(settings['mask'])} microphones"
    if (reference := settings.get("reference")) is not None:
        place = place_text(np.array(reference)) if np.ndim(reference) else f"{reference:g} m"
        yield f"levels at {place}"
    yield from (words for key, words in _FURTHER_FILES.items() if settings.get(key))


def two_lines(what: str, how: str) -> str:
    """Return a caption. What does not fit shows under the cursor."""
    return f'<p class=line><b>{escape(what)}</b></p><p class="how quiet" title="{escape(how)}">{escape(how)}</p>'


def caption(screen: Screen, index: int) -> str:
    """Return what a map shows. It comes from the map, so that it holds whatever the controls say."""
    pane = screen.panes[index]
    settings, grid = pane.map.settings, cast(Grid, pane.map.grid)
    letter = f"{LETTERS[index]}: " if len(screen.panes) > 1 else ""
    what = ", ".join([pane.map._caption(None), *pane.map._made_by()])
    flat = [f"{axis} = {own[0]:.6g} m" for axis, own in zip("xyz", grid.points.T, strict=True) if np.ptp(own) < 1e-9]
    depth = [] if flat or len(grid.shape) == 2 else ["the highest over depth"]
    return two_lines(letter + what, ", ".join([pane.side.run, *flat, *depth, *_settings_in_words(settings)]))


def _sources(pane: Pane, count: int, doubts: Sequence[str]) -> str:
    unit = pane.map._db_unit
    html = ""
    if (peak := pane.strongest.value) is not None:
        level = f"<b>{_figure(peak.db)}</b> {unit} " if pane.map._has_levels else ""
        html = f"<p class=peak>Peak {level}at {place_text(np.asarray(peak.point))}{_flag(pane.strongest, doubts)}</p>"
        if pane.map._has_levels and (top := _figure(pane.map.db.max())) != _figure(peak.db):
            html += paragraphs(
                "quiet", [f"That is the source which the array hears best. The map reaches {top} {unit}."]
            )
    if pane.sources.is_pending:
        return html + ("<p class=quiet>Sources …</p>" if count else "")
    if pane.sources.value == []:
        return html + paragraphs("quiet", ["No source stands out from the noise."])
    rows = (
        [str(rank), f"<b>{_figure(source.db)}</b>", *(f"{value:z.3f}" for value in np.asarray(source.point))]
        for rank, source in enumerate(pane.sources.value or (), 1)
    )
    return html + _table("sources", ("Source" + _flag(pane.sources, doubts), unit, "x", "y", "z (m)"), rows)


def of_map(screen: Screen, index: int) -> str:
    """Return a map's sector levels and its sources, with their warnings and the map's."""
    pane = screen.panes[index]
    doubts = screen.doubts_of(pane)
    return "".join(
        [
            _sector_table(pane.levels, pane.map._db_unit, doubts),
            paragraphs("warning", doubts),
            _remarks(pane.levels.items(), pane.doubts),
            _sources(pane, screen.choices.listed_sources, doubts),
            _remarks([("", pane.strongest), ("", pane.sources)], pane.doubts),
        ]
    )


def of_difference(screen: Screen, comparison: Comparison) -> str:
    """Return the same for the difference of two maps."""
    doubts = [doubt for pane in screen.panes for doubt in screen.doubts_of(pane)]
    has_intervals = any(each.value and each.value._table()[0][-1] is not None for each in comparison.levels.values())
    return "".join(
        [
            _sector_table(comparison.levels, "dB", doubts),
            _remarks([("", comparison.map)]),
            paragraphs("quiet", [_OF_ONE_RUN] if comparison.is_of_one_run and has_intervals else []),
            _remarks(comparison.levels.items(), comparison.map.doubts),
        ]
    )


def of_spectra(screen: Screen) -> str:
    """Return the warnings of the sectors' spectra. Their errors stand beside the map."""
    is_compared = screen.comparison is not None
    outcomes: list[tuple[str, Outcome]] = [
        (f"{name} in {letter}" if is_compared else name, outcome)
        for letter, pane in screen.lettered.items()
        for name, outcome in pane.spectra.items()
        if pane.levels[name].error is None
    ]
    if screen.comparison is not None:
        outcomes += [
            (f"{name} in B less A", outcome)
            for name, outcome in screen.comparison.spectra.items()
            if screen.comparison.levels[name].error is None
        ]
    return _remarks(outcomes)


def of_health(pane: Pane, exclude: Iterable[int]) -> str:
    """Return what `gpubf check` finds, the alarms first."""
    if (health := pane.health.value) is None:
        if pane.csm is None:
            return paragraphs("quiet", ["This map was stored without its spectra, so there is nothing to check."])
        return paragraphs("quiet", [pane.health.error or "…"])
    alarms = pane.open_alarms(exclude)
    html = ""
    for finding in sorted(health.findings, key=lambda each: list(_KINDS).index(each.status)):
        is_settled = finding.status == "alarm" and finding not in alarms
        kind = "quiet" if is_settled else _KINDS[finding.status]
        text = f"{finding.text} {'It is excluded.' if is_settled else finding.remedy}"
        html += f"<p class={kind}><b>{escape(finding.name)}, {finding.status}.</b> {escape(text)}</p>"
    return html
