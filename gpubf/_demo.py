"""A simulated scene, mapped with the paper's three weightings."""

from pathlib import Path
from typing import Any

from gpubf import simulate
from gpubf._api.source_map import SourceMap
from gpubf._geometry.grid import Grid
from gpubf._methods.beamform import beamform
from gpubf._plotting import new_axes, save_figure

SOURCES = (simulate.Monopole((0.1, 0.1, 0.75), 4e-4), simulate.Monopole((-0.2, -0.1, 0.75), 1e-4))


def demo(path: Path, machine: dict[str, Any]) -> list[SourceMap]:
    """Map two sources of 60 and 54 dB under uneven, correlated noise, and draw the maps side by side."""
    noise = simulate.Noise(8e-3, spread_db=25, correlation_length=0.15)
    csm = simulate.blocks(simulate.spiral(48), SOURCES, [2500], n_blocks=4000, noise=noise)
    grid = Grid.plane(x=(-0.5, 0.5), y=(-0.4, 0.4), z=0.75, step=0.01)
    maps = [beamform(csm, grid, W, **machine) for W in ("conventional", "iv-d", "iv-f")]
    axes = new_axes(len(maps), shown=False, size=(5.2, 3.8))
    for source_map, ax in zip(maps, axes, strict=True):
        source_map.plot(ax=ax, dynamic_range=20)
        ax.plot(*zip(*(source.position[:2] for source in SOURCES), strict=True), "+", color="cyan")
    save_figure(axes[0].figure, path)
    return maps
