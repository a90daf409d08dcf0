"""Several sectors of a beamformed map at once, so that none counts the lobes of another's sources."""

import itertools
from collections.abc import Mapping

import numpy as np

from gpubf._api.beamformed import Beamformed
from gpubf._api.integration import Power, centre_of, in_pascals, points_in, unscaled_map
from gpubf._api.machine import MachineOptions, running
from gpubf._api.sector_doubts import Outcome, warn_of_sectors
from gpubf._api.sector_reference import Given, given_reference
from gpubf._checks import finite_array
from gpubf._engine.integration import warn_of_sources_left_out
from gpubf._engine.joint import Member, Separated, separate
from gpubf._engine.problem import Problem
from gpubf._errors import InputError, warn
from gpubf._geometry.cells import Cells
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._types import ArrayLike
from gpubf.weights._names import WeightingLike

Sectors = Mapping[str, Sector]
References = Mapping[str, ArrayLike | None]
_ALIKE = 5  # the diagonal of A⁻¹ for two references that each show 90 % of the other
_ALIKE_FROM_THE_MAP = 1.2  # likewise 40 %. Within a main lobe, the map does not show which source has which shape
_FRAIL = 0.41  # of a sector's power, which is 1.5 dB
_COVERED = 2  # times a sector's own peak. Under higher lobes, references from the map have cost up to 15 dB
_SIGNIFICANT = 3  # standard deviations


def named_points(sectors: Sectors, grid: Grid | None) -> dict[str, np.ndarray]:
    """Return the indices of each sector's points."""
    if not isinstance(sectors, Mapping) or not sectors:
        raise InputError(f'sectors must be a dict by name, such as {{"edge": Sector.box(x=(0, 1))}}, not {sectors!r}.')
    return {name: points_in(sector, grid) for name, sector in sectors.items()}


def named_sources(sources: References | None, sectors: Sectors) -> dict[str, np.ndarray]:
    """Return the references that are given, as (1, 3) or (2, 3) each if they are valid."""
    if sources is not None and not isinstance(sources, Mapping):
        raise InputError(f"sources must be a dict with some of the sectors' names, not {sources!r}.")
    if unknown := [name for name in sources or {} if name not in sectors]:
        raise InputError(f"sources names {unknown[0]!r}, but the sectors are {', '.join(map(repr, sectors))}.")
    given = {name: source for name, source in (sources or {}).items() if source is not None}
    return {name: np.atleast_2d(finite_array(source, f"The source of {name!r}")) for name, source in given.items()}


def require_distinct(points: Mapping[str, np.ndarray], sources: Mapping[str, np.ndarray], grid: Grid) -> None:
    """Refuse two sectors that would claim one source. They may share a border."""
    cells = Cells(grid)
    for first, second in itertools.combinations(points, 2):
        if first in sources and second in sources:
            if any(np.array_equal(sources[first], ends) for ends in (sources[second], sources[second][::-1])):
                raise InputError(
                    f"Sectors {first!r} and {second!r} have the same source, so their powers cannot be told apart. "
                    "Give each its own part of the line, or integrate them one by one."
                )
        elif len(shared := np.intersect1d(points[first], points[second])):
            within = len(shared) == min(len(points[first]), len(points[second]))
            if within or np.isin(cells.neighbours(shared), shared).all(axis=1).any():
                raise InputError(
                    f"Sectors {first!r} and {second!r} overlap, so a source there would belong to both. Move them "
                    "apart, give both their sources, or integrate them one by one."
                )


def _members(points: Mapping[str, np.ndarray], given: Mapping[str, Given], union: np.ndarray) -> list[Member]:
    """Return the sectors. A border that two share belongs to the first, unless references settle what is whose."""
    members = []
    taken = np.zeros(len(union), bool)
    for name, own in points.items():
        inside = np.isin(union, own)
        if name in given:
            members.append(Member(inside, given[name].field, given[name].reaches_out))
            continue
        if not (inside & ~taken).any():
            raise InputError(f"All points of sector {name!r} lie on the borders of others. Enlarge it.")
        members.append(Member(inside & ~taken, None, reaches_out=False))
        taken |= inside
    return members


def _warn_of_separation(problem: Problem, names: list[str], separated: Separated, *, all_given: bool) -> None:
    alike = np.abs(separated.inflation) > (_ALIKE if all_given else _ALIKE_FROM_THE_MAP)
    if alike.any():
        listed = " and ".join(repr(names[index]) for index in np.flatnonzero(alike.any(axis=1)))
        remedy = "Join them there" if all_given else "Give each its source, or join them there"
        warn(
            f"The array can hardly tell the sectors {listed} apart at {problem.name_lines(alike.sum(axis=0) > 0)}, so "
            f"several dB of one can be counted to another. {remedy}."
        )
    for index, (name, found) in enumerate(zip(names, separated.found, strict=True)):
        warn_of_sources_left_out(problem, separated.partial[index] & ~alike[index], f"sector {name!r}")
        least = np.maximum(np.abs(found.power), 0 if found.std is None else _SIGNIFICANT * found.std)
        covered = ~alike[index] & (separated.cover[index] > _COVERED * least)
        if covered.any():
            warn(
                f"Sector {name!r} is so weak at {problem.name_lines(covered)} that the others' sidelobes cover it. "
                "References from the map can then move it by several dB, beyond its error bars. Give each sector its "
                "source."
            )
        shares = np.divide(separated.scatter[index], least, out=np.zeros(len(least)), where=least > 0)
        # A W from the imaged sound has a warning of its own for what such errors cancel.
        frail = ~alike[index] & ~covered & (shares > _FRAIL)
        if frail.any() and not problem.adaptive:
            warn(
                f"Sector {name!r} is so weak beside the others at {problem.name_lines(frail)} that errors of 1 dB and "
                f"10° in the microphones would move it by about {10 * np.log10(1 + shares[frail].max()):.0f} dB, "
                "beyond its error bars. Unless their phases are calibrated, compare it with max_likelihood's."
            )


def joint_powers(
    source_map: Beamformed,
    sectors: Sectors,
    points: Mapping[str, np.ndarray],
    rows: np.ndarray,
    *,
    sources: Mapping[str, np.ndarray],
    W: WeightingLike | None,
    options: MachineOptions,
) -> dict[str, Power]:
    """Return each sector's power. `points` index their points. Only `rows` are computed."""
    lines = source_map.lines[rows]
    union = np.unique(np.concatenate(list(points.values())))
    problem = source_map.problem(W, union)
    given = {name: given_reference(each, sectors[name], source_map, problem.field) for name, each in sources.items()}
    require_distinct(points, sources, source_map.grid)
    members = _members(points, given, union)
    values = unscaled_map(source_map, union, problem.shape[0])
    with running(options, len(rows), "Integration", kept=source_map.kept if W is None else None) as run:
        separated = separate(problem, run, members, values, lines)
        outcomes = [Outcome(name, found, given.get(name)) for name, found in zip(sectors, separated.found, strict=True)]
        _warn_of_separation(problem, list(sectors), separated, all_given=len(given) == len(sectors))
        warn_of_sectors(problem, run, source_map, union, lines, outcomes)
    centres = [centre_of(source_map.grid.points[union], each.found, each.given) for each in outcomes]
    source_map.warn_of_places(problem, np.array(centres))
    return {
        name: in_pascals(source_map, union, each.found, each.given)
        for name, each in zip(sectors, outcomes, strict=True)
    }
