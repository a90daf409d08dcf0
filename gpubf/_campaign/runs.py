"""Each run of a campaign, with the campaign's settings and its own row's laid over them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpubf._api.motion_settings import check_motion
from gpubf._api.workflow import overridden
from gpubf._campaign.readings import Table
from gpubf._campaign.run_table import Row, RunTable, refuse_faults, warn_of_gaps
from gpubf._errors import InputError
from gpubf._io.csm_files import is_csm_file
from gpubf._io.tables.calibration import read_calibration
from gpubf._io.tables.columns import parse_number
from gpubf._io.tables.lengths import without_brackets, words_of
from gpubf._propagation.medium import Medium

_FILE_SETTINGS = ("calibration", "exclude", "start", "stop")
_AIR_KEYS = {"speed_of_sound": "c", "temperature": "temperature", "humidity": "humidity", "pressure": "pressure"}
_WORDS_OF_RPM = {"rpm", "min", "u", "rev", "r"}  # in its heading, as in "rpm [1/min]"
_ROTOR_SPEED = re.compile(r"\b(rpm|rps|revs?|drehzahl|omega|n)\b|(rotor|fan|shaft|rotation\w*) speed")
_SAME_SPEED = 0.03  # how far a row's speed may be from its Mach number's, both being rounded


@dataclass(frozen=True)
class Run:
    """A recording and all that is its own. `files` and `air` are the campaign's, with the row's values in them.

    row: its number in the run table.  given: the settings of that row.  own: the user's cells, by heading.
    """

    label: str
    path: Path
    files: Table
    air: Table
    row: int | None = None
    given: Table = field(default_factory=dict)
    baseline: str | None = None
    own: dict[str, str] = field(default_factory=dict)

    @property
    def angle(self) -> float:
        return self.given.get("angle", 0.0)

    @property
    def flow(self) -> Table:
        return {name: self.given[name] for name in ("mach", "speed") if name in self.given}

    def companions(self, settings: Table) -> dict[str, Path]:
        """Return the other recordings that a map with these settings takes."""
        named = {
            "background": self.given.get("background", settings.get("background")),
            "weights_from": settings.get("weights_from"),
        }
        return {key: path for key, path in named.items() if path}

    def medium(self, stated: Medium | None) -> Medium | None:
        """Return the run's medium, given the one that its file states. One number keeps the direction of flow."""
        medium = overridden(stated, self.air)
        if not self.flow:
            return medium
        medium = medium or Medium()
        mach = self.flow.get("mach", self.flow.get("speed", 0) / medium.c)
        if np.ndim(mach) == 0:
            direction = np.array(medium.mach if any(medium.mach) else (1, 0, 0))
            if mach < 0 and (direction[0] < 0 or direction[1:].any()):
                raise InputError("The flow is negative, but has a direction already. Give its size alone.")
            mach = mach * direction / np.linalg.norm(direction) + 0.0  # which turns −0 into 0
        speed = float(np.linalg.norm(mach)) * medium.c
        if abs(abs(self.flow.get("speed", speed)) - speed) > _SAME_SPEED * speed:
            raise InputError(
                f"speed is {self.flow['speed']:g} m/s, but mach gives {speed:.1f} m/s at c = {medium.c:.1f} m/s. Mend "
                "one, give the temperature, or rename the column that is only nominal."
            )
        return overridden(medium, {"mach": mach})


def _air(campaign: Table, row: Table) -> Table:
    own = {key: row[name] for name, key in _AIR_KEYS.items() if name in row}
    shared = dict(campaign)
    if "temperature" in own:  # it says more about the row's speed of sound than the campaign's c does
        shared.pop("c", None)
    return shared | own


def _baseline(row: Row, table: RunTable, labels: dict[Path, str]) -> str | None:
    """Return the label of the run that a row names by its path, its file's name or its label."""
    if row.baseline is None:
        return None
    found = [labels[path] for path in table.files_named(row.baseline) if path in labels]
    found = found or [label for path, label in labels.items() if row.baseline in (label, path.name)]
    if len(found) != 1:
        raise InputError(
            f"the baseline {row.baseline!r:.200} is {'more than one' if found else 'no'} run of this campaign. Write "
            "it as it stands under recording, or give it a row."
        )
    return None if found[0] == labels[row.recording] else found[0]


def _name_of(heading: str) -> str:
    return " ".join(words_of(without_brackets(heading)))


def stated_rpm(own: dict[str, str]) -> float | None:
    """Return what a row's own cells give under the heading rpm, if that is a number."""
    return next((parse_number(cell) for heading, cell in own.items() if _name_of(heading) == "rpm"), None)


def _own_motion(row: Row, table: RunTable, files: Table) -> Table:
    """Return a row's rpm or trajectory. Its column is a setting only if the campaign has that key."""
    motion: Table = {}
    for heading, cell in row.own.items():
        key = _name_of(heading)
        if key not in ("rpm", "trajectory") or key not in files or not cell.strip():
            continue
        if key == "rpm" and not set(words_of(heading)) <= _WORDS_OF_RPM:
            raise InputError(f"the column {heading!r:.80} must hold turns in a minute. Convert it, and head it rpm.")
        motion[key] = parse_number(cell) if key == "rpm" else next(iter(table.files_named(cell)), None)
        if motion[key] is None:
            raise InputError(f"{heading} is {cell!r:.80}, which is no {'number' if key == 'rpm' else 'file'}. Mend it.")
    if motion:
        check_motion(files | motion)
    if motion.get("rpm", 0) * files.get("rpm", 0) < 0:
        table.doubts.append(
            f"{table.place(row.number)}: rpm has another sign than the campaign's, so this rotor turns the other way."
        )
    return motion


def _warn_of_other_speeds(table: RunTable, files: Table) -> None:
    names = {_name_of(heading): heading for heading in table.own}
    if "rpm" in files and "rpm" not in names and (others := list(filter(_ROTOR_SPEED.search, names))):
        table.doubts.append(
            f"All runs are turned at {files['rpm']:g} rpm. If the column {names[others[0]]!r} holds their own speeds, "
            "head it rpm."
        )


def _check(run: Run, can_turn: bool) -> None:
    run.medium(None)
    if isinstance(run.given.get("calibration"), Path):
        read_calibration(run.given["calibration"])
    if run.angle and not can_turn:
        raise InputError(
            'angle needs the axis that the model turns about. Add a [model] table, as in axis = "y" and about = [0, 0, '
            "0.7]. If the grid is not to turn, rename the column."
        )
    if run.given.keys() & {"start", "stop"}:
        if not 0 <= run.files.get("start", 0) < run.files.get("stop", np.inf):
            raise InputError("start and stop must be seconds from the recording's first sample, in that order.")
        if is_csm_file(run.path):
            raise InputError(f"{run.path.name} holds a CSM, to which start and stop do not apply. Leave them empty.")


def runs_of(
    recordings: dict[str, Path], table: RunTable | None, files: Table, air: Table, *, can_turn: bool
) -> dict[str, Run]:
    """Return the runs by label, or raise the faults of all rows."""
    runs = {label: Run(label, path, files, air) for label, path in recordings.items()}
    if table is None:
        return runs
    labels = {path: label for label, path in recordings.items()}
    faults = {}
    for row in table.rows:
        label = labels[row.recording]
        own_files = files | {key: row.settings[key] for key in _FILE_SETTINGS if key in row.settings}
        try:
            own_files |= _own_motion(row, table, files)
            runs[label] = Run(
                label=label,
                path=row.recording,
                files={key: value for key, value in own_files.items() if value is not None},
                air=_air(air, row.settings),
                row=row.number,
                given=row.settings,
                baseline=_baseline(row, table, labels),
                own=row.own,
            )
            _check(runs[label], can_turn)
        except InputError as error:
            faults[row.number] = str(error)
    refuse_faults(table, faults)
    _warn_of_other_speeds(table, files)
    if "mach" not in air:
        warn_of_gaps(table, ("mach", "speed"), "Unless the file states a flow, there is none")
    warn_of_gaps(table, ("angle",), "The angle is 0")
    return runs
