"""What a geometry can resolve, before anything is measured: beamwidth and highest sidelobe over frequency."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from gpubf._api.display import table_text
from gpubf._api.machine import MachineOptions
from gpubf._api.psf import psf
from gpubf._api.recording import geometry_inputs, medium_of, mics_of
from gpubf._api.signatures import spelled_out
from gpubf._api.spectra import frequencies_of
from gpubf._checks import number, numeric, vector, within_limit
from gpubf._errors import InputError
from gpubf._geometry.mics import aperture
from gpubf._io.destinations import Input, destination
from gpubf._io.export import write_csv
from gpubf._plotting.figures import Figure, save_figure
from gpubf._plotting.notebook import card
from gpubf._plotting.patterns import draw_pattern
from gpubf._propagation.medium import Medium
from gpubf._types import ArrayLike, FilePath, Numbers
from gpubf.weights._names import WeightingLike

_SAMPLES = 6  # across the narrowest lobe there can be, which misses its top by 0.3 dB at most
_FINE_SAMPLES = 48  # likewise in the main lobe, and round the highest sidelobes
_MAIN_LOBES = 6  # of the narrowest: how far the main lobe's edge is looked for closely
_CANDIDATES = 12  # samples among the sidelobes that are looked at closely
_LEAST_DIRECTIONS = 72
_WIDEST = np.sin(np.radians(75))  # to which the main lobe is followed
_COLUMNS = ("frequency_hz", "beamwidth_m", "beamwidth_deg", "narrowest_m", "sidelobe_db")


@dataclass(frozen=True, eq=False, repr=False)
class ArrayPattern:
    """An array's main lobe and sidelobes at F frequencies, as `array_pattern` returns them.

    Parameters
    ----------
    frequencies : ndarray (F,)
        In Hz.
    beamwidth : ndarray (F,)
        The main lobe's full width at half the source's power, in its widest direction, in metres. It is infinite if
        the map does not fall so far.
    narrowest : ndarray (F,)
        The same in its narrowest direction.
    sidelobe_db : ndarray (F,)
        The highest value in view beyond the main lobe, in dB re the source. It is −inf if there is none.
    distance : float
        From the array's centre to the source, in metres.
    view : float
        How far to each side sidelobes were looked for, in degrees.
    mics : ndarray (M, 3)
        In metres.

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> diagnostics.array_pattern(simulate.spiral(32), [2000, 4000]).beamwidth.round(2).tolist()
    [0.2, 0.1]
    """

    frequencies: np.ndarray
    beamwidth: np.ndarray
    narrowest: np.ndarray
    sidelobe_db: np.ndarray
    distance: float
    view: float
    mics: np.ndarray
    _inputs: tuple[Input, ...] = ()

    @property
    def beamwidth_degrees(self) -> np.ndarray:
        """(F,): the angle under which the array's centre sees the beamwidth."""
        return 2 * np.degrees(np.arctan(self.beamwidth / (2 * self.distance)))

    def _table(self) -> list[list[float]]:
        columns = self.frequencies, self.beamwidth, self.beamwidth_degrees, self.narrowest, self.sidelobe_db
        return np.column_stack(columns).tolist()

    def _figure(self, *, shown: bool) -> Figure:
        widths = {"widest": self.beamwidth, "narrowest": self.narrowest}
        return draw_pattern(self.mics, self.frequencies, widths, self.sidelobe_db, title=self._title(), shown=shown)

    def _title(self) -> str:
        return f"{len(self.mics)} microphones, a source at {self.distance:.3g} m, sidelobes within ±{self.view:g}°"

    def plot(self, *, path: FilePath | None = None) -> Figure:
        """Draw the array, the beamwidth and the highest sidelobe side by side.

        Parameters
        ----------
        path : path, optional
            Save the figure there, as .png, .pdf or .svg.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> from gpubf import diagnostics, simulate
        >>> figure = diagnostics.array_pattern(simulate.spiral(16), [2000, 4000]).plot(path="array.png")
        """
        figure = self._figure(shown=path is None)
        if path is not None:
            save_figure(figure, destination(path, self._inputs))
        return figure

    def save(self, path: FilePath) -> None:
        """Write the figures as CSV.

        Parameters
        ----------
        path : path
            It ends in .csv.

        Examples
        --------
        >>> from gpubf import diagnostics, simulate
        >>> diagnostics.array_pattern(simulate.spiral(16), [2000, 4000]).save("pattern.csv")
        """
        if (target := destination(path, self._inputs)).suffix.lower() != ".csv":
            raise InputError(f"{path} would hold a table. Name it .csv, or use .plot(path=) for a picture.")
        write_csv(target, _COLUMNS, self._table())

    def __repr__(self) -> str:
        rows = [
            f"{hz:10g} {width:15.3f} {degrees:7.1f} {narrowest:15.3f} {sidelobe:15.1f}"
            for hz, width, degrees, narrowest, sidelobe in self._table()
        ]
        heading = f"{'Hz':>10} {'beamwidth (m)':>15} {'(°)':>7} {'narrowest (m)':>15} {'sidelobe (dB)':>15}"
        return "\n".join([self._title(), heading, *rows])

    def _repr_html_(self) -> str:
        rows = table_text(zip(self.frequencies, 1000 * self.beamwidth, self.sidelobe_db, strict=True))
        return card(
            self._title(), {}, self._figure(shown=False).axes[0], ("Hz", "Beamwidth (mm)", "Sidelobe (dB)"), rows
        )


def _source(mics: np.ndarray, distance: float | None, position: ArrayLike | None) -> np.ndarray:
    """Return the source's place: as given, or on the array's axis, on the side to which that mostly points."""
    if position is not None:
        if distance is not None:
            raise InputError("position places the source, so distance has no effect. Leave one of them out.")
        return vector(position, "position")
    offsets = mics - mics.mean(axis=0)
    spreads, directions = np.linalg.eigh(offsets.T @ offsets)
    # A line or a ball has several directions of least spread, of which the one nearest to z is taken.
    flat = directions[:, spreads <= spreads[0] + 1e-3 * spreads[2]]
    projected = (flat @ flat.T)[::-1]
    normal = projected[np.round(np.linalg.norm(projected, axis=1), 6).argmax()]
    reach = 1.0 if distance is None else number(distance, "distance", above=0)
    return mics.mean(axis=0) + reach * normal / np.linalg.norm(normal)


@dataclass(frozen=True, eq=False)
class _Plane:
    """The PSF at one frequency, in the plane through the source that faces the array.

    A place is a complex number: the sine of its angle from the line of sight, in its direction.
    """

    source: np.ndarray
    axes: np.ndarray  # (2, 3), as long as the distance
    W: WeightingLike
    options: dict
    lobe: float  # the narrowest there can be: the wavelength over the aperture

    def at(self, places: np.ndarray) -> np.ndarray:
        offsets = (places / np.sqrt(1 - np.abs(places) ** 2)).ravel()
        points = self.source + np.column_stack([offsets.real, offsets.imag]) @ self.axes
        return psf(None, points, self.W, sources=self.source, **self.options)[0, :, 0].reshape(places.shape)

    def widths(self) -> np.ndarray:
        """Return the main lobe's full width in several directions, over the distance."""
        near = min(_MAIN_LOBES * self.lobe, _WIDEST)
        sines = np.r_[np.linspace(0, near, _MAIN_LOBES * _FINE_SAMPLES), np.linspace(near, _WIDEST, _FINE_SAMPLES)]
        values = self.at(np.exp(2j * np.pi * np.arange(_LEAST_DIRECTIONS) / _LEAST_DIRECTIONS)[:, None] * sines)
        reach = np.full(len(values), np.inf)
        for direction, ray in enumerate(values):
            beyond = int((ray < 0.5).argmax())  # 0 if the ray never falls so far
            if beyond:
                edge = np.interp(0.5, ray[[beyond, beyond - 1]], sines[[beyond, beyond - 1]])
                reach[direction] = np.tan(np.arcsin(edge))
        return reach.reshape(2, -1).sum(axis=0)  # each direction and its opposite

    def highest_sidelobe(self, view: float) -> float:
        """Return the highest value up to the sine `view`, beyond where each ray from the source first stops falling."""
        step = self.lobe / _SAMPLES
        count = max(int(view / step) + 2, _FINE_SAMPLES)
        turns = max(int(2 * np.pi * view / step), _LEAST_DIRECTIONS)
        within_limit(count * turns, "points", "The pattern", "Check the units of mics, or narrow the view.")
        places = np.exp(2j * np.pi * np.arange(turns) / turns)[:, None] * np.linspace(0, view, count)
        values = self.at(places)
        rises = (np.diff(values, axis=1) > 0) & (values[:, :-1] < 0.5)
        outer = np.maximum.accumulate(rises, axis=1)
        if not outer.any():
            return 0.0
        highest = places[:, 1:][outer][np.argsort(values[:, 1:][outer])[-_CANDIDATES:]]
        ticks = np.linspace(-0.5, 0.5, _FINE_SAMPLES // _SAMPLES + 1) * view / (count - 1)
        around = (highest[:, None, None] + ticks[:, None] + 1j * ticks).ravel()
        return float(self.at(around[np.abs(around) <= view * (1 + 1e-9)]).max())


@spelled_out
def array_pattern(
    mics: ArrayLike | FilePath,
    frequencies: Numbers,
    *,
    distance: float | None = None,
    position: ArrayLike | None = None,
    view: float = 30.0,
    W: WeightingLike = "conventional",
    remove_diagonal: bool = False,
    medium: Medium | None = None,
    **options: Unpack[MachineOptions],
) -> ArrayPattern:
    """Find an array's beamwidth and highest sidelobe over frequency, from its geometry alone.

    They are those of `psf` in the plane through a source that faces the array's centre.

    Parameters
    ----------
    mics : array (M, 3) or path
        The microphones in metres.
    frequencies : float or array (F,)
        In Hz.
    distance : float, optional
        Of a source on the array's axis, in metres; by default 1.
    position : array (3,), optional
        The source's place in metres, in place of that.
    view : float
        Look for sidelobes up to so many degrees to each side of the source.
    W : str or Weighting
        One that needs no spectra, such as `weights.Shading`.
    remove_diagonal : bool
        Leave the autospectra out, as maps do by default. That lowers the sidelobes by about 1/M of the peak.
    medium : Medium, optional
        The air and its flow; by default still air at 343 m/s.

    Returns
    -------
    ArrayPattern

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> diagnostics.array_pattern(simulate.spiral(64), [2000, 8000], distance=2).sidelobe_db.round().tolist()
    [-16.0, -8.0]
    """
    positions = mics_of(mics)
    lines = frequencies_of(frequencies, numeric(frequencies, "frequencies").size)
    if positions is None or (size := aperture(positions)) == 0:
        raise InputError("A pattern needs two or more microphones at different places. Pass (M, 3) metres, or a file.")
    if not len(lines) or not lines.all():
        raise InputError("A pattern needs frequencies above 0 Hz. Give some.")
    air = medium_of(medium) or Medium()
    degrees = number(view, "view, in degrees,", above=0, most=80)
    source = _source(positions, distance, position)
    sight = source - positions.mean(axis=0)
    reach = number(np.linalg.norm(sight), "The source's distance from the array's centre", above=0)
    axes = reach * np.linalg.svd(sight[None])[2][1:]  # at right angles to the line of sight
    shared = {**options, "mics": positions, "medium": air, "remove_diagonal": remove_diagonal, "progress": False}
    slowest = air.c * (1 - np.linalg.norm(air.mach))
    widths, sidelobes = [], []
    for line in lines:
        plane = _Plane(source, axes, W, {**shared, "frequencies": [line]}, lobe=slowest / (line * size))
        widths.append(reach * plane.widths())
        sidelobes.append(plane.highest_sidelobe(np.sin(np.radians(degrees))))
    with np.errstate(divide="ignore"):
        sidelobe_db = 10 * np.log10(np.maximum(sidelobes, 0))
    return ArrayPattern(
        frequencies=lines,
        beamwidth=np.max(widths, axis=1),
        narrowest=np.min(widths, axis=1),
        sidelobe_db=sidelobe_db,
        distance=reach,
        view=degrees,
        mics=positions,
        _inputs=geometry_inputs(mics),
    )
