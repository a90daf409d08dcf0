"""Results in words, for a notebook."""

from collections.abc import Iterable, Sequence

from gpubf._api.comparable import rows_in_words
from gpubf._api.levels import Levels
from gpubf._checks import listing


def motion_in_words(settings: dict) -> str | None:
    """Return how a result's sources moved, if they did."""
    if "motion" in settings:
        start, stop = settings["followed"]
        return f"{settings['motion']}, followed from {start:.3f} to {stop:.3f} s"
    return f"The ring was turned at {settings['rpm']:.1f} rpm" if "rpm" in settings else None


def facts_of(result: Levels) -> dict[str, object]:
    """Return what a reader asks first about a result; None for what is not known."""
    settings = result.settings
    medium = settings.get("medium")
    reference = settings.get("reference")
    return {
        "Method": settings.get("method"),
        "Weighting": settings.get("weighting"),
        "Rows": f"{len(result.values)}: {rows_in_words(result)}",
        "Levels": result._level_label + ("" if reference is None else f", at {reference} m"),
        "Sector": settings.get("sector"),
        "Grid": result._grid,
        "Medium": medium and f"c = {medium['c']:.1f} m/s, Mach ({listing(medium['mach'])})",
        "Motion": motion_in_words(settings),
        "Dipoles' axis": settings.get("dipole"),
        "Blocks": settings.get("n_blocks"),
        "Error bars": "no" if result.std is None else "yes",
        "Made by": f"gpubf {settings.get('gpubf', '')}",
    }


def table_text(rows: Iterable[Sequence[float | None]]) -> list[list[str]]:
    """Return rows of a frequency and some dB as text."""
    return [
        ["overall" if frequency is None else f"{frequency:g}", *("" if db is None else f"{db:.1f}" for db in levels)]
        for frequency, *levels in rows
    ]
