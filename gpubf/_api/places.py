"""Where a map's sources are."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.doubts import FEW_BLOCKS
from gpubf._api.machine import MachineOptions, running
from gpubf._api.stored_problem import lacks_weighting
from gpubf._engine.parts import KeptFactors
from gpubf._engine.places import conventional, sensitivities
from gpubf._engine.problem import Problem
from gpubf._engine.source_search import NEAR, SourceSearch
from gpubf._errors import warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid, place_text
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import ModelField
from gpubf._spectra.lines import Group, Lines
from gpubf.weights._names import WeightingLike

MOST_SOURCES = 32  # that are searched for in a moving map, and in others unless a count is given
_SPARE_SOURCES = 4  # that are fitted beyond a count, so that their sidelobes do not change the others' levels
RESOLVED = 0.25  # of a source's level, at the corner of a cell
_EXPLAINED, _MOSTLY_EXPLAINED = 0.1, 0.5  # of the coherent sound
_PARTLY_EXPLAINED = 0.3  # a long edge that the grid cuts reaches about 0.5, and sidelobes alone seldom this
_ASTRAY = 0.05  # of the distance from the array: a peak that is nearer to its source than this is at it
_FAINT = 0.1  # of the highest Λ: a peak that the microphones hear less of is a sidelobe, or noise
_AT_THE_END = 0.499  # of a step: the fit goes no more than half of one beyond the last point


class Peak(NamedTuple):
    """A map's highest value, or one of its sources.

    Parameters
    ----------
    point : ndarray (3,) or None
        Its place in metres. A map of steering vectors without a grid has none.
    value : float
        In Pa².
    db : float
        In dB re (20 µPa)².
    point_index : int
        The nearest of the grid's points.

    Examples
    --------
    >>> from gpubf import SourceMap
    >>> SourceMap.from_values([0, 4e-4], [(0, 0, 1), (0.1, 0, 1)], 2000).peak()
    Peak(point=array([0.1, 0. , 1. ]), value=0.0004, db=60.0, point_index=1)
    """

    point: np.ndarray | None
    value: float
    db: float
    point_index: int


class Sources(NamedTuple):
    """Places (S, 3) in metres and powers (S,)."""

    places: np.ndarray
    powers: np.ndarray

    def strongest(self, count: int | None, least_share: float) -> "Sources":
        """Return them by falling power, down to a share of the first."""
        order = np.argsort(-self.powers)[:count]
        order = order[self.powers[order] >= least_share * self.powers.max(initial=0)]
        return Sources(self.places[order], self.powers[order])


def _as_conventional(source_map: Beamformed) -> Beamformed:
    return replace(source_map, record={**source_map.record, "weighting": {"kind": "Conventional"}})


def located_map(source_map: Beamformed, group: Group, options: MachineOptions) -> np.ndarray:
    """Return Λ (N,), summed over a group of the map's rows."""
    grid = source_map.grid
    stand_in = source_map.gamma is not None or lacks_weighting(source_map.record)
    if stand_in:
        source_map = _as_conventional(source_map)
    problem = source_map.problem(None)
    kept = source_map.kept
    if stand_in or problem.adaptive:
        problem = conventional(problem)
        kept = KeptFactors()
    with running(options, len(group.lines), "Locating", kept=kept) as run:
        sensitivity = sensitivities(problem, run, source_map.lines[group.lines])
    located = np.zeros(len(grid))
    each_line = np.broadcast_to(sensitivity, (len(group.lines), len(grid)))
    for row, share, own in zip(group.lines, group.shares, each_line, strict=True):
        located += share * source_map.values[row] * own
    return located / source_map.factors(grid.points)


def source_behind(source_map: Beamformed, located: np.ndarray, peak: int) -> int | None:
    """Return the point of the source that causes a map's highest value, unless the source is at that value."""
    if not located[peak] > 0:
        return None
    cells = Cells(source_map.grid)
    mics = source_map.record.get("mics")
    if located[peak] > _FAINT * located.max():  # then another, nearer source may be the one that is heard best
        located = np.where(cells.connected(located >= located[peak], peak), located, 0)
    source = int(located.argmax())
    distance = 0 if mics is None else np.linalg.norm(mics - cells.points[source], axis=1).mean()
    close = np.linalg.norm(cells.points[source] - cells.points[peak]) < _ASTRAY * distance
    return None if close or source in cells.neighbours(np.array([peak])) else source


@dataclass(frozen=True, eq=False)
class Listing:
    """The monopoles that explain a beamformed map, with powers in Pa², and how the search for them went."""

    sources: Sources
    complete: bool
    explained: float  # of the coherent sound; 1 where W rightly leaves some of it out
    problem: Problem

    @property
    def may_be_sidelobes(self) -> bool:
        return self.explained < _EXPLAINED

    @property
    def may_miss_a_source(self) -> bool:
        return self.explained < _MOSTLY_EXPLAINED

    def warn_of_doubts(self, source_map: Beamformed) -> None:
        if not self.complete:
            warn("The search ended early, so sources may be missing. Lower dynamic_range, or raise count.")
        if self.may_be_sidelobes:
            warn(
                f"These sources explain only {self.explained:.0%} of the coherent sound, so they may be sidelobes of a "
                "louder one, outside the grid or between its points. Enlarge the grid, or use a smaller step."
            )
        else:
            warn_of_rim(Cells(source_map.grid), self.sources.places)
        source_map.warn_of_places(self.problem, self.sources.places)


def fitted_sources(
    source_map: Beamformed,
    group: Group,
    lines: Lines,
    *,
    count: int | None,
    least_share: float,
    W: WeightingLike | None,
    options: MachineOptions,
    assumed_blocks: float = np.inf,
) -> Listing:
    """Return the strongest monopoles in a group of a beamformed map's rows.

    Where the number of blocks is not known, `assumed_blocks` says how much coherence is put down to chance.
    """
    problem = source_map.problem(W)
    if source_map.gamma is not None or problem.adaptive or problem.weighting._folds is not None:
        problem = conventional(problem)  # the others' maps are not the sum of their sources' PSFs
    if (pairs := problem.mask & ~np.eye(len(problem.mask), dtype=bool)).any():
        problem = replace(problem, mask=pairs)  # or the microphones' own noise would be listed as sources
    if problem.spectra.frequencies is not None:
        lines = replace(lines, frequencies=problem.spectra.frequencies)
    own = Group(source_map.lines[group.lines], group.shares)
    with running({**options, "progress": False}, 0, "Sources", kept=KeptFactors()) as run:
        search = SourceSearch(problem, run, Cells(source_map.grid), own, lines)
        fit, complete = search.find(least_share, MOST_SOURCES if count is None else count + _SPARE_SOURCES)
    if len(fit.places) == 0:
        return Listing(Sources(fit.places, np.zeros(0)), complete=complete, explained=1.0, problem=problem)
    powers = group.shares @ fit.powers * source_map.factors(fit.places)
    sources = Sources(fit.places, powers).strongest(count, least_share)
    suppresses = problem.weighting._origin(problem.weighting_spectra) is not None
    explained = 1.0 if suppresses else search.explained(fit, assumed_blocks)
    return Listing(sources, complete=complete or len(sources.powers) == count, explained=explained, problem=problem)


def warn_of_sidelobes(source_map: Beamformed, row: int, lines: Lines, options: MachineOptions) -> None:
    """Warn if all that one line of a map shows are the sidelobes of a source that is not on its grid."""
    if lacks_weighting(source_map.record):
        source_map = _as_conventional(source_map)
    group = Group.whole(np.array([row]))
    for count in (1, None):  # the short search settles nearly every map
        listing = fitted_sources(
            source_map,
            group,
            lines,
            count=count,
            least_share=_FAINT,
            W=None,
            options=options,
            assumed_blocks=FEW_BLOCKS,
        )
        if listing.explained >= _PARTLY_EXPLAINED:
            return
    warn(
        f"Sources on the grid explain only {listing.explained:.0%} of the coherent sound at "
        f"{lines.frequencies[row]:g} Hz, so the map and its sectors may show only the sidelobes of one elsewhere. "
        "Check that the grid covers the sources, in the microphones' coordinates."
    )


def warn_of_rim(cells: Cells, places: np.ndarray) -> None:
    """Warn of a source that the fit has pushed to the very end of the grid."""
    for place in places:
        index = cells.nearest(place)
        for step in cells.beyond(index) - cells.points[index]:
            if (place - cells.points[index]) @ step > _AT_THE_END * step @ step:
                warn(
                    f"The source at {place_text(place)} lies on the grid's rim, and probably beyond it. Its place and "
                    "level are then wrong, and its sidelobes may be listed too. Enlarge the grid."
                )
                return


def _likeness(places: np.ndarray, mics: np.ndarray, frequency: float, c: float | None) -> np.ndarray:
    """Return the correlation (S, S) of monopoles' CSMs in still air, which falls to 0.5 at a main lobe's edge."""
    g = ModelField.of(mics, places, np.array([frequency]), Medium(c)).on_host(np.zeros(1, int))[0]
    g = g / np.linalg.norm(g, axis=1, keepdims=True)
    return np.abs(g @ g.conj().T) ** 2


def loudest_frequency(values: np.ndarray, group: Group, lines: Lines) -> float | None:
    """Return the mean frequency of a group of a map's rows (F, N), weighted by their peaks."""
    weights = group.shares * np.array([max(values[row].max(), 0) for row in group.lines])
    if len(lines.frequencies) == 0 or not weights.any():
        return None
    return float(np.average(lines.frequencies[group.lines], weights=weights))


def _corner_shares(grid: Grid, index: int, frequencies: np.ndarray, mics: np.ndarray, c: float | None) -> np.ndarray:
    """Return the least share (F,) of a source's level that the grid shows, near a point or in its middle."""
    cells = Cells(grid)
    around = [np.vstack([cells.points[own], cells.corners(own)]) for own in (index, len(grid) // 2)]
    return np.array([min(_likeness(places, mics, line, c)[0].min() for places in around) for line in frequencies])


def corner_shares_at_peak(
    problem: Problem, grid: Grid | None, mics: np.ndarray | None, powers: np.ndarray
) -> np.ndarray:
    """Return `_corner_shares` (F,) at the strongest of a problem's sources (F, N); 1 if not known."""
    if grid is None or mics is None or problem.spectra.frequencies is None:
        return np.ones(problem.shape[0])
    c = problem.field.medium.c if isinstance(problem.field, ModelField) else None
    peak = int(powers.sum(axis=0).argmax())
    return _corner_shares(grid, peak, problem.spectra.frequencies, mics[problem.live], c)


def at_the_corners(grid: Grid, index: int, frequency: float | None, settings: dict) -> float:
    """Return one of `_corner_shares` for a map with these settings; 1 if not known."""
    if "mics" not in settings or frequency is None:
        return 1.0
    c = settings.get("medium", {}).get("c")
    return float(_corner_shares(grid, index, np.array([frequency]), settings["mics"], c)[0])


def warn_of_coarse_step(share: float, where: str) -> None:
    """Warn of a grid that shows only a share of a source's level."""
    warn(
        f"The grid's step is too coarse for the main lobe at {where}: a source between its points reads up to "
        f"{min(-10 * np.log10(share), 20):.0f} dB low, or is missed. Use a smaller step."
    )


def _climbed(values: np.ndarray, cells: Cells) -> Sources:
    """Give each positive value (N,) to the local maximum that its neighbours lead up to."""
    held = np.flatnonzero(values > 0)
    rank = np.zeros(len(values), int)  # breaks ties, so that a plateau is one source
    rank[held[np.argsort(values[held], kind="stable")]] = np.arange(1, len(held) + 1)
    around = cells.neighbours(held)
    uphill = np.arange(len(values))
    uphill[held] = around[np.arange(len(held)), rank[around].argmax(axis=1)]
    while (uphill[uphill] != uphill).any():
        uphill = uphill[uphill]
    return _joined(Sources(cells.points[held], values[held]), uphill[held])


def _joined(sources: Sources, labels: np.ndarray) -> Sources:
    """Return the sum and the centre of the sources with each label."""
    distinct, members = np.unique(labels, return_inverse=True)
    powers = np.bincount(members, sources.powers)
    moments = np.zeros((len(distinct), 3))
    np.add.at(moments, members, sources.places * sources.powers[:, None])
    return Sources(moments / powers[:, None], powers)


def gathered_sources(values: np.ndarray, grid: Grid, group: Group, lines: Lines, settings: dict) -> Sources:
    """Return the sum and the centre of each cluster in a group of the rows of a map of sources (F, N).

    A deconvolution scatters a source over its main lobe. Where the array is known, clusters within one are joined.
    """
    sources = _climbed(group.sum(values), Cells(grid))
    frequency = loudest_frequency(values, group, lines)
    if "mics" not in settings or frequency is None or len(sources.powers) < 2:
        return sources
    mics = settings["mics"]
    c = settings.get("medium", {}).get("c")
    order = np.argsort(-sources.powers)[: MOST_SOURCES**2]
    likeness = _likeness(sources.places[order], mics, frequency, c)
    labels = np.arange(len(sources.powers))
    free = np.ones(len(order), bool)
    for rank, leader in enumerate(order):
        if free[rank]:
            lobe = free & (likeness[rank] > NEAR)
            labels[order[lobe]] = leader
            free &= ~lobe
    return _joined(sources, labels)
