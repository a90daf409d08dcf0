"""Making and saving a figure."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpubf._errors import InputError
from gpubf._io.writing import PICTURES, write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:

    class Axes:
        """Stands for matplotlib's class in signatures, since importing that takes longer than all of gpubf."""

        __module__ = "matplotlib.axes"

    class Figure:
        """Likewise."""

        __module__ = "matplotlib.figure"


_SCREEN_DPI, _PRINT_DPI = 130, 300
_FOR_SCREENS = ("png", "jpg", "jpeg")


def new_figure(size: tuple[float, float], *, shown: bool) -> Figure:
    """Return a figure of so many inches. One that is only saved stays out of pyplot, and needs no display."""
    if shown:
        from matplotlib.pyplot import figure
    else:
        from matplotlib.figure import Figure as figure  # type: ignore[assignment]
    return figure(figsize=size, layout="constrained")


def new_axes(columns: int = 1, *, shown: bool, size: tuple[float, float] = (6.0, 4.8)) -> list[Axes]:
    """Return a row of axes, each of a size in inches."""
    return list(new_figure((size[0] * columns, size[1]), shown=shown).subplots(1, columns, squeeze=False)[0])


def picture_format(path: Path) -> str:
    """Return the format that a name's ending gives."""
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"{path} does not end in a picture format. Use .png, .pdf or .svg.")
    return path.suffix[1:].lower()


def figure_bytes(figure: Any, kind: str, dpi: float) -> bytes:
    """Return a figure as the content of a file."""
    buffer = io.BytesIO()
    if (layout := figure.get_layout_engine()) is not None:
        layout.execute(figure)  # one pass can leave the labels of a map with equal axes beyond the figure's edge
    figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure, at the resolution in matplotlib's `savefig.dpi` if one is set."""
    from matplotlib import rcParams

    kind, dpi = picture_format(path), rcParams["savefig.dpi"]
    if dpi == "figure":
        dpi = _SCREEN_DPI if kind in _FOR_SCREENS else _PRINT_DPI
    write_whole(path, figure_bytes(figure, kind, dpi))
