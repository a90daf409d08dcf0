"""Which runs differ in speed alone. Unless `group_by` says so, that is inferred, and what is unsure gets a warning."""

from gpubf._campaign.entries import Entry
from gpubf._campaign.plan import Plan
from gpubf._io.tables.headings import stem_of

Groups = dict[str, list[Entry]]  # by words for what the members share
_SAME_SPEED = 1.05  # speeds within this factor count as one
_SAME_ANGLE = 0.25  # degrees, as a turntable repeats them
_REMEDY = 'Name the columns that make a configuration under [report], as in group_by = ["angle", "flap"].'


def spans_speeds(entries: list[Entry]) -> bool:
    """Tell whether some runs have more than one speed."""
    return max(each.speed for each in entries) > _SAME_SPEED * min(each.speed for each in entries)


def _cell(entry: Entry, column: str) -> str:
    value = entry.run.own.get(column, entry.run.given.get(column, ""))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _is_configuration(column: str, entries: list[Entry]) -> bool:
    """Tell whether some text of a column stands at two speeds. A run's number and a nominal speed do not."""
    texts = {_cell(entry, column) for entry in entries}
    return any(spans_speeds([entry for entry in entries if _cell(entry, column) == text]) for text in texts)


def _nominal_angles(entries: list[Entry]) -> dict[float, float]:
    """Return each angle's median among those that lie close above the lowest of them."""
    clusters: list[list[float]] = []
    for angle in sorted(entry.run.angle for entry in entries):
        if not clusters or angle - clusters[-1][0] > _SAME_ANGLE:
            clusters.append([])
        clusters[-1].append(angle)
    return {angle: cluster[len(cluster) // 2] for cluster in clusters for angle in cluster}


def _by_columns(columns: list[str], entries: list[Entry]) -> Groups:
    angles = _nominal_angles(entries)
    groups: Groups = {}
    for entry in entries:
        texts = {name: f"{angles[entry.run.angle]:g}" if name == "angle" else _cell(entry, name) for name in columns}
        name = ", ".join(f"{column} = {text}" for column, text in texts.items() if text) or "all"
        groups.setdefault(name, []).append(entry)
    return groups


def _apart_from_baselines(groups: Groups) -> Groups:
    """A run beside its own baseline, at one speed, is another configuration, even if no column says so."""
    parted: Groups = {}
    for name, members in groups.items():
        by_label = {entry.run.label: entry for entry in members}
        for entry in members:
            baseline = by_label.get(entry.run.baseline or "")
            is_changed = baseline is not None and not spans_speeds([entry, baseline])
            parted.setdefault(f"{name}, with a baseline" if is_changed else name, []).append(entry)
    return parted


def differing_columns(plan: Plan, members: list[Entry]) -> list[str]:
    """Return the user's own columns in which the runs of a group differ."""
    own = [] if plan.table is None else plan.table.own
    return [column for column in own if len({_cell(entry, column) for entry in members}) > 1]


def _doubts(plan: Plan, groups: Groups, entries: list[Entry]) -> list[str]:
    doubts = []
    for members in filter(spans_speeds, groups.values()):
        # Numbers, and labels of one series, mostly count runs or repeat the speed. Other words may be configurations.
        columns = differing_columns(plan, members)
        if worded := [name for name in columns if len({stem_of(_cell(each, name)) for each in members}) > 1]:
            runs = ", ".join(entry.run.label for entry in members)
            doubts.append(f"The runs {runs:.200} share one exponent, although they differ in {worded[0]!r}. {_REMEDY}")
    fitted = {entry for members in groups.values() if spans_speeds(members) for entry in members}
    at_one_angle = filter(spans_speeds, _by_columns(["angle"], entries).values())
    if left := [entry.run.label for members in at_one_angle for entry in members if entry not in fitted]:
        doubts.append(
            f"No exponent holds the run(s) {', '.join(left):.200}, since no run at another speed has the same cells in "
            f"your own columns. {_REMEDY}"
        )
    return doubts


def groups_of(plan: Plan, entries: list[Entry]) -> tuple[Groups, list[str]]:
    """Return the groups among one map's runs, and the doubts about them. Backgrounds are in none."""
    assert plan.table is not None
    backgrounds = {run.companions(each).get("background") for run in plan.runs.values() for each in plan.maps.values()}
    moving = [each for each in entries if each.speed and each.run.row and each.run.path not in backgrounds]
    if "group_by" in plan.report:
        return _by_columns(plan.report["group_by"], moving), []
    columns = [name for name in plan.table.settings if name == "angle"]
    columns += [name for name in plan.table.own if _is_configuration(name, moving)]
    groups = _apart_from_baselines(_by_columns(columns, moving))
    return groups, _doubts(plan, groups, moving)
