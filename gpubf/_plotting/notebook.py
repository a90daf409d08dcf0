"""What Jupyter shows of a result."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

from gpubf._plotting.figures import Axes, figure_bytes

_DPI = 80
_MOST_ROWS = 30


def _table(rows: Sequence[Sequence[object]], heading: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in heading)] if heading else []
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def card(
    title: str,
    facts: Mapping[str, object],
    ax: Axes | None,
    heading: Sequence[str] = (),
    rows: Sequence[Sequence[object]] = (),
) -> str:
    """Return HTML with a figure, the facts that are not None, and a table unless that is long."""
    parts = []
    if ax is not None:
        picture = base64.b64encode(figure_bytes(ax.figure, "png", _DPI)).decode()
        parts.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{picture}">')
    if 0 < len(rows) <= _MOST_ROWS:
        parts.append(_table(rows, heading))
    parts.append(_table([pair for pair in facts.items() if pair[1] is not None]))
    body = "".join(f"<div>{part}</div>" for part in parts)
    return f'<div><b>{escape(title)}</b><div style="display:flex;flex-wrap:wrap;gap:1.5em">{body}</div></div>'
