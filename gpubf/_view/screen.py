"""All that a tab shows at one moment. It never changes, so threads may hand it on."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from gpubf._api.difference import Difference
from gpubf._api.places import Peak
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.spectrum import Spectrum
from gpubf._campaign.thumbnails import Frame
from gpubf._plotting.picture import Look, Picture
from gpubf._spectra.lines import Lines
from gpubf._view.choices import LETTERS, Choices, Side
from gpubf._view.runs import Run, Stored
from gpubf.diagnostics._health import Finding, Health

Value = TypeVar("Value")
_SIGNIFICANCE = 2  # standard deviations, under which a map with error bars is grey


@dataclass(frozen=True, eq=False)
class Outcome(Generic[Value]):
    """What a call gave, with its warnings, or else its error. With neither value nor error it is still to come."""

    value: Value | None = None
    doubts: tuple[str, ...] = ()
    error: str | None = None

    @property
    def is_pending(self) -> bool:
        return self.value is None and self.error is None


@dataclass(frozen=True, eq=False, kw_only=True)
class Pane:
    """One side's map of the chosen row, and what follows from it.

    `csm` is the run's spectra less the excluded channels, and `whole_csm` the same with them. A stored map may lack
    both. `levels` and `spectra` are the sectors', by name: in this row, and in all.
    """

    side: Side
    run: Run
    map: SourceMap
    doubts: tuple[str, ...]
    frame: Frame
    lines: Lines | None
    csm: CrossSpectra | None
    whole_csm: CrossSpectra | None
    stored: SourceMap | None = None  # with all of its rows
    health: Outcome[Health] = field(default_factory=Outcome)
    strongest: Outcome[Peak] = field(default_factory=Outcome)
    sources: Outcome[list[Peak]] = field(default_factory=Outcome)
    levels: dict[str, Outcome[Spectrum]] = field(default_factory=dict)
    spectra: dict[str, Outcome[Spectrum]] = field(default_factory=dict)

    @property
    def sound_sectors(self) -> list[str]:
        """The names of the sectors that are not known to fail."""
        return [name for name, level in self.levels.items() if level.error is None]

    @property
    def significance(self) -> float | None:
        """The argument of that name for the map's picture."""
        return None if self.map.std is None else _SIGNIFICANCE

    def open_alarms(self, exclude: Iterable[int]) -> list[Finding]:
        """Return the alarms that no excluded channel has settled. A stored map keeps all of its channels."""
        gone = set() if isinstance(self.run, Stored) else set(exclude)
        alarms = self.health.value.alarms if self.health.value else ()
        return [alarm for alarm in alarms if not (alarm.channels and gone.issuperset(alarm.channels))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """B less A: the maps, and the sectors by name in this row and in all."""

    is_of_one_run: bool
    map: Outcome[Difference]
    levels: dict[str, Outcome[Difference]]
    spectra: dict[str, Outcome[Difference]]


@dataclass(frozen=True, eq=False)
class Screen:
    """The results of some choices, as far as they are known."""

    choices: Choices
    panes: tuple[Pane, ...]
    comparison: Comparison | None
    is_complete: bool

    @property
    def maps(self) -> list[SourceMap]:
        return [pane.map for pane in self.panes]

    @property
    def lettered(self) -> dict[str, Pane]:
        """The panes by their letters."""
        return dict(zip(LETTERS, self.panes, strict=False))

    def doubts_of(self, pane: Pane) -> list[str]:
        """Return the alarms and the warnings that concern a map, and so all that follows from it."""
        alarms = [f"{alarm.name}: {alarm.text} See Array." for alarm in pane.open_alarms(self.choices.exclude)]
        return [*alarms, *pane.doubts]

    def vmax(self, pane: Pane) -> float | None:
        """Return the top of a map's colours in dB, or None for its own peak. Maps of one kind share theirs."""
        if not pane.map._has_levels:
            return None
        if self.choices.vmax is not None or len(self.panes) == 1:
            return self.choices.vmax
        if len({(each.map._gives, each.map._level_label) for each in self.panes}) > 1:
            return None
        top = max(float(each.map._decibels(each.map._total(None)).max()) for each in self.panes)
        return round(top + 0.005, 2) if np.isfinite(top) else None  # rounded up, to stay short in the commands

    def picture(self, pane: Pane, look: Look) -> Picture:
        """Return a map as the library would draw it."""
        own = replace(look, dynamic_range=self.choices.dynamic_range, vmax=self.vmax(pane))
        return pane.map._picture(None, own, significance=pane.significance)
