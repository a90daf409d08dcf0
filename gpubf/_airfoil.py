"""A measurement to try: an airfoil in an open jet, which the Acoular Development Team publishes in its wheels."""

from pathlib import Path
from typing import Any

from gpubf._api.averaging import cross_spectra
from gpubf._api.recording import open_recording
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._io.wheels import Published
from gpubf._methods.beamform import beamform
from gpubf._methods.max_likelihood import max_likelihood
from gpubf._plotting.figures import new_axes, save_figure
from gpubf._propagation.medium import Medium

_RELEASE = "26.8"
RECORDING = Published(
    "spectacoular",
    _RELEASE,
    "spectacoular/apps/example_data.h5",
    "6fe0e3c13ce45e98859509094debea0b5dacb96dc18df22be435b2ff066ec690",
)
CALIBRATION = Published(
    "spectacoular",
    _RELEASE,
    "spectacoular/apps/bf_example_app/example_calib.xml",
    "83a257f6e91840228c9c96fff5f575ea5b211b6b5673a4c312958326e4fc8847",
)
GEOMETRY = Published(
    "acoular",
    _RELEASE,
    "acoular/xml/array_56.xml",
    "a9ef0201c44fefedcc2e93e7f75f5728707c84c6fd1b92543c5ccfd6a380e083",
)
LICENCE = Published(
    "acoular",
    _RELEASE,
    f"acoular-{_RELEASE}.dist-info/licenses/LICENSE",
    "b5bc3bfa7c76d388170a8f29f8dc3047bc3ca0abcd3160781f4ec54d3e95f69f",
)
FILES = (RECORDING, CALIBRATION, GEOMETRY, LICENCE)
BAND = 3150  # Hz


def map_airfoil(folder: Path, picture: Path, machine: dict[str, Any]) -> dict[str, float]:
    """Draw a third octave by two methods, and return the trailing edge's level by each, in dB at 1 m."""
    recording = open_recording(
        folder / RECORDING.name,
        mics=folder / GEOMETRY.name,
        calibration=folder / CALIBRATION.name,
        exclude=[1, 7],  # as its publishers do, like the speed of sound and the plane's distance
        medium=Medium(c=346.04),
    )
    csm = cross_spectra(recording, block_size=512, fmin=2800, fmax=3500, **machine)
    grid = Grid.plane(x=(-0.7, 0), y=(-0.3, 0.3), z=0.68, step=0.01)
    edge = Sector.box(x=(-0.33, -0.17), y=(-0.2, 0.2))
    maps = {
        "Conventional beamforming": beamform(csm, grid, **machine),
        "The likelihood fit": max_likelihood(csm, grid, guard=True, **machine),  # some sound is from beyond the grid
    }
    levels, axes = {}, new_axes(len(maps), shown=False, size=(4.6, 3.4))
    for (name, source_map), ax in zip(maps.items(), axes, strict=True):
        band = source_map.band(BAND, proportional=True)
        levels[name] = float(band.integrate(edge, **machine).db[0])
        band.plot(ax=ax, sectors=edge, title=f"{name}: {levels[name]:.1f} dB in the box")
    axes[0].figure.suptitle(f"A measured airfoil, {BAND} Hz third octave")
    save_figure(axes[0].figure, picture)
    return levels
