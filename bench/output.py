"""A run as a table and a plot, and two runs side by side."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Run = dict[str, Any]


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (header, ["---"] * len(header), *rows)) + "\n"


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _cell(row: dict[str, Any] | None) -> str:
    if row is None:
        return ""
    text = f"{_number(1000 * row['seconds'])} ±{50 * (row['high'] - row['low']) / row['seconds']:.0f} %"
    return text + (
        f" ({100 * row['least_seconds'] / row['seconds']:.0f} % of {row['bound']})" if "bound" in row else ""
    )


def _layout(run: Run) -> tuple[list[tuple[str, str]], list[str], dict[tuple[str, str, str], Any]]:
    """Return the stages, the contenders, and the rows by both. Another commit has a table of its own."""
    rows = {(row["size"], row["stage"], row["by"]): row for row in run["rows"] if "against" not in row}
    return list(dict.fromkeys(key[:2] for key in rows)), list(dict.fromkeys(key[2] for key in rows)), rows


def table(run: Run) -> str:
    """Return the run as Markdown."""
    stages, contenders, rows = _layout(run)
    rates = (
        [name, _number(rate["flops"] / 1e9), _number(rate["bandwidth"] / 1e9)] for name, rate in run["rates"].items()
    )
    figures = ([each["name"], _number(each["value"]) + each["unit"]] for each in run["figures"])
    times = ([*stage, *(_cell(rows.get((*stage, by))) for by in contenders)] for stage in stages)
    parts = [
        ", ".join(f"{key}: {value}" for key, value in run["machine"].items()) + "\n",
        _markdown(["Limit", "GEMM, Gflop/s", "Copy, GB/s"], rates),
        _markdown(["Figure", "Measured"], figures),
        _markdown(["Size", "Stage", *(f"{by}, ms" for by in contenders)], times),
    ]
    if theirs := {(row["size"], row["stage"], row["against"]): row for row in run["rows"] if "against" in row}:
        parts.append(f"Old is commit {run['machine']['against']}.\n\n" + _side_by_side(theirs, rows))
    if meters := {key: row["gpu"] for key, row in rows.items() if "gpu" in row}:
        names = list(next(iter(meters.values())))
        parts.append(
            _markdown(
                ["Size", "Stage", "On", *names], ([*key, *map(str, each.values())] for key, each in meters.items())
            )
        )
    return "\n".join(parts)


def plot(run: Run, path: Path) -> None:
    """Draw each stage's times, with their range."""
    stages, contenders, rows = _layout(run)
    figure = Figure(figsize=(8, 1.4 + 0.22 * len(stages)), layout="constrained")
    ax = figure.subplots()
    for by, marker in zip(contenders, "osD^v<>", strict=False):
        own = [(place, row) for place, stage in enumerate(stages) if (row := rows.get((*stage, by)))]
        spread = [[1000 * abs(row[end] - row["seconds"]) for _, row in own] for end in ("low", "high")]
        ax.errorbar(
            [1000 * row["seconds"] for _, row in own],
            [place for place, _ in own],
            xerr=spread,
            fmt=marker,
            markersize=5,
            label=by,
        )
    ax.set_yticks(range(len(stages)), [": ".join(stage) for stage in stages])
    ax.set(xscale="log", xlabel="Median time and range (ms)", ylim=(len(stages) - 0.5, -0.5))
    ax.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=min(4, len(contenders)))
    figure.savefig(path, dpi=110)


def comparison(old: Run, new: Run) -> str:
    """Return the rows that two runs share. A change counts only where their ranges do not overlap."""
    return _side_by_side(_layout(old)[2], _layout(new)[2])


def _change(old: dict[str, Any], new: dict[str, Any]) -> str:
    if new["high"] < old["low"]:
        return "faster"
    return "slower" if new["low"] > old["high"] else "within the spread"


def _side_by_side(before: dict[tuple[str, str, str], Any], after: dict[tuple[str, str, str], Any]) -> str:
    lines = []
    for key in (key for key in after if key in before):
        a, b = before[key], after[key]
        lines.append(
            [
                *key,
                _number(1000 * a["seconds"]),
                _number(1000 * b["seconds"]),
                f"{a['seconds'] / b['seconds']:.2f}",
                _change(a, b),
            ]
        )
    return _markdown(["Size", "Stage", "On", "Old, ms", "New, ms", "Speed-up", "Change"], lines)
