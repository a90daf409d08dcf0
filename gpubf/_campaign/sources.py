"""Which spectra a campaign computes, and where its results lie. A background that many runs share comes once."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gpubf._api.channels import numbers_in
from gpubf._campaign.outputs import Layout, safe_names, short_hash
from gpubf._campaign.plan import Plan
from gpubf._campaign.readings import Table
from gpubf._campaign.runs import Run
from gpubf._checks import listing


class _Use(NamedTuple):
    """A companion, with what decides its spectra for a run."""

    path: Path
    calibration: str
    speed: str  # at which it is turned, where that is not the campaign's


def _speed_of(plan: Plan, run: Run, names: dict[str, str]) -> str:
    """Return an ending for the folder of a run's companion. By a tacho, each run has a speed of its own."""
    if not plan.turns_the_ring or ("rpm" in run.files and run.files["rpm"] == plan.files["rpm"]):
        return ""
    return f"-{run.files['rpm']!r}rpm" if "rpm" in run.files else f"-for-{names[run.label]}"


@dataclass(frozen=True)
class Source:
    """A file to take spectra of, with the arguments that open it, the first run that needs it, and its partners."""

    path: Path
    files: Table
    run: Run
    partners: tuple[Path, ...]  # the files that it is mapped with


@dataclass(frozen=True)
class Sources:
    """Each source by its folder of results, and the folder for each run's use of each file."""

    by_folder: dict[Path, Source]
    uses: dict[tuple[str, Path], Path]
    layout: Layout
    doubts: list[str]

    def inputs(self, run: Run, settings: Table) -> dict[str, Path]:
        """Return the folders of the spectra that one map takes, by the method's argument."""
        companions = {key: self.uses[run.label, path] for key, path in run.companions(settings).items()}
        return {"csm": self.layout.recordings[run.path], **companions}


def excluded(files: Table) -> set[int]:
    """Return the channels that these arguments drop."""
    return set(map(int, numbers_in(files.get("exclude"), "exclude")))


def without_exclude(files: Table) -> Table:
    """Return the arguments that decide a channel's spectra, whichever others there are."""
    return {key: value for key, value in files.items() if key != "exclude"}


def _companions(plan: Plan, run: Run) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(path for settings in plan.maps.values() for path in run.companions(settings).values()))


def _opening(plan: Plan, run: Run, own: Run | None) -> Table:
    """Return how a run's companion is opened: by its `own` row, or else with the run's calibration, but whole.

    It is turned at the run's speed.
    """
    speed = {key: value for key, value in run.files.items() if key == "rpm"}
    if own is not None and own.row is not None:
        return without_exclude(own.files) | speed
    calibration = {key: value for key, value in run.files.items() if key == "calibration"}
    shared = {key: value for key, value in without_exclude(plan.files).items() if key != "calibration"}
    return shared | calibration | speed


def _names(paths: set[Path]) -> dict[Path, str]:
    """Return the folder's name for each companion. Stored campaigns depend on these names."""
    stems = Counter(path.stem for path in paths)
    labels = {path: path.stem if stems[path.stem] == 1 else str(path) for path in sorted(paths)}
    names = safe_names(labels.values())
    return {path: f"_{names[label]}" for path, label in labels.items()}


def _calibration_doubts(users: dict[_Use, list[Run]]) -> list[str]:
    doubts = []
    openings = dict.fromkeys((use.path, use.calibration) for use in users)
    for path, count in Counter(path for path, _ in openings).items():
        if count > 1:
            rows = [runs[0].row for use, runs in users.items() if use.path == path and runs[0].row]
            doubts.append(
                f"{path.name} is opened with {count} different calibrations, each that of a run it goes with (row "
                f"{listing(rows)}). Only one can be its own: give it a row in the run table to say which."
            )
    return doubts


def sources_of(plan: Plan) -> Sources:
    """Work out a plan's sources. A companion keeps each channel that one of its runs keeps."""
    names = safe_names(plan.runs)
    by_path = {run.path: run for run in plan.runs.values()}
    folders = {run.path: plan.output / names[run.label] for run in plan.runs.values()}
    uses: dict[tuple[str, Path], Path] = {}
    served: dict[Path, list[Path]] = {}  # the recordings that each companion goes with
    users: dict[_Use, list[Run]] = {}  # of the companions for which no run's own spectra will do
    for run in plan.runs.values():
        for path in _companions(plan, run):
            served.setdefault(path, []).append(run.path)
            own = by_path.get(path)
            opening = _opening(plan, run, own)
            speed = _speed_of(plan, run, names)
            if (
                own is not None
                and without_exclude(own.files) == opening
                and _speed_of(plan, own, names) == speed
                and excluded(own.files) <= excluded(run.files)
            ):
                uses[run.label, path] = folders[path]
            else:
                users.setdefault(_Use(path, repr(opening.get("calibration")), speed), []).append(run)

    def source(path: Path, files: Table, run: Run) -> Source:
        partners = dict.fromkeys((*served.get(path, ()), *_companions(plan, run)))
        return Source(path, files, run, tuple(other for other in partners if other != path))

    sources = {folders[run.path]: source(run.path, run.files, run) for run in plan.runs.values()}
    companion_names = _names({use.path for use in users})
    companions = {}
    for (path, calibration, speed), runs in users.items():
        usual = calibration == repr(plan.files.get("calibration"))
        ending = "" if usual else f"-{short_hash(calibration)}"
        folder = plan.output / (companion_names[path] + ending + speed)
        files = _opening(plan, runs[0], by_path.get(path))
        if common := set.intersection(*(excluded(run.files) for run in runs)):
            files["exclude"] = sorted(common)
        sources[folder] = source(path, files, runs[0])
        companions[folder] = path
        uses |= {(run.label, path): folder for run in runs}
    layout = Layout(
        output=plan.output,
        recordings=folders,
        companions=companions,
        maps={label: f"{name}.h5" for label, name in safe_names(plan.maps).items()},
        sounds={label: f"{name}.wav" for label, name in safe_names(plan.sounds).items()},
        has_sectors=bool(plan.sectors),
        has_table=plan.table is not None,
    )
    return Sources(sources, uses, layout, _calibration_doubts(users))
