"""The motions that users describe: a rotor's, and a passing body's."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpubf._api.recording import Recording
from gpubf._api.tacho_channel import tacho_channel
from gpubf._checks import choice, direction, finite_array, flag, number, vector, whole
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import place_text
from gpubf._geometry.mics import METRES
from gpubf._geometry.motion import Spin, Track
from gpubf._io.destinations import Input, inputs_among
from gpubf._io.files import as_path, is_path
from gpubf._io.trajectories import read_trajectory
from gpubf._motion.tacho import check_pulses, pulses_in
from gpubf._types import ArrayLike, FilePath

_LEAST_ROWS = 12  # to tell scatter from a bend
_SMOOTH = 0.004  # metres, which is half a radian at 7 kHz


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Rotation(Spin):
    """A rotor's turning. A grid gives its points' places at the file's first sample, or at the first pulse.

    Parameters
    ----------
    rpm : float
        Turns in a minute, anticlockwise as seen from where `axis` points to. From pulses, it is their mean.
    axis : array (3,) or {"x", "y", "z"}
        The shaft's direction.
    about : array (3,)
        A point of the shaft, in metres; best the rotor's hub.

    Examples
    --------
    >>> from gpubf import Rotation
    >>> Rotation(-1500, about=(0, 0, 0.75))
    Rotation(-1500 rpm about (0, 0, 1) through (0, 0, 0.75) m)
    """

    _inputs: tuple[Input, ...] = ()

    def __init__(self, rpm: float, *, axis: ArrayLike | str = (0, 0, 1), about: ArrayLike = (0, 0, 0)) -> None:
        self.__dict__.update(
            rpm=number(rpm, "rpm"), axis=direction(axis, "axis"), about=tuple(vector(about, "about").tolist())
        )

    @classmethod
    def from_pulses(
        cls,
        times: ArrayLike,
        *,
        pulses_per_turn: int = 1,
        clockwise: bool = False,
        axis: ArrayLike | str = (0, 0, 1),
        about: ArrayLike = (0, 0, 0),
    ) -> Self:
        """Follow a speed that wanders, by a cubic spline through the shaft's angle at each pulse.

        Parameters
        ----------
        times : array (K,)
            Of the pulses, in seconds from the recording's first sample.
        pulses_per_turn : int
            They are evenly spaced round the shaft.
        clockwise : bool
            The rotor turns so, as seen from where `axis` points to. Pulses cannot tell.
        axis, about : array (3,)
            As in `Rotation`.

        Returns
        -------
        Rotation

        Examples
        --------
        >>> from gpubf import Rotation
        >>> round(Rotation.from_pulses([0, 0.039, 0.08, 0.12], clockwise=True).rpm)
        -1500
        """
        pulses = finite_array(times, "times").ravel()
        per_turn = whole(pulses_per_turn, "pulses_per_turn")
        check_pulses(pulses, "times")
        rpm = 60 * (len(pulses) - 1) / (per_turn * np.ptp(pulses))
        result = cls(-rpm if flag(clockwise, "clockwise") else rpm, axis=axis, about=about)
        result.__dict__.update(_pulses=pulses, _per_turn=per_turn)
        return result

    @classmethod
    def from_tacho(
        cls,
        source: FilePath | ArrayLike | Recording,
        channel: int | None = None,
        *,
        sample_rate: float | None = None,
        pulses_per_turn: int = 1,
        clockwise: bool = False,
        axis: ArrayLike | str = (0, 0, 1),
        about: ArrayLike = (0, 0, 0),
        start: float | None = None,
        stop: float | None = None,
        variable: str | None = None,
    ) -> Self:
        """Take the pulses of `from_pulses` from the rising edges of a tacho's signal, in any unit.

        Parameters
        ----------
        source : path, Recording, or array (samples,) or (samples, channels)
            What holds the signal. It starts when the microphones' recording does.
        channel : int, optional
            The tacho's, counted from 0, where there are several.
        sample_rate : float, optional
            In Hz, unless the source states it.
        pulses_per_turn, clockwise, axis, about : as in `from_pulses`
            How the pulses belong to the shaft.
        start, stop : float, optional
            The part to use, in seconds.
        variable : str, optional
            As in `open_recording`.

        Returns
        -------
        Rotation

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> volts = 5.0 * (np.arange(48000) % 1920 > 1900)
        >>> round(gpubf.Rotation.from_tacho(volts, sample_rate=48000).rpm)
        1500
        """
        opening = {"sample_rate": sample_rate, "start": start, "stop": stop, "variable": variable}
        tacho = tacho_channel(source, channel, opening)
        name = f"The tacho in channel {tacho.channels[0]}" + (f" of {source}" if is_path(source) else "")
        times = pulses_in(tacho.read()[:, 0], tacho.start, tacho.sample_rate, name)
        result = cls.from_pulses(times, pulses_per_turn=pulses_per_turn, clockwise=clockwise, axis=axis, about=about)
        result.__dict__.update(_inputs=tacho._inputs)
        return result

    def __repr__(self) -> str:
        pulses = "" if self._pulses is None else f", from {len(self._pulses)} pulses"
        axis = place_text(np.array(self.axis)).removesuffix(" m")
        return f"Rotation({self.rpm:g} rpm about {axis} through {place_text(np.array(self.about))}{pulses})"


def _require_rising(times: np.ndarray, name: str, rows: tuple[str, ...] | None = None) -> None:
    if len(times) < 2:
        raise InputError(f"{name} has {len(times)} row(s), but a path needs two. Give its start and its end.")
    if len(back := np.flatnonzero(np.diff(times) <= 0)):
        row = back[0] + 1
        fault = "goes back in time" if times[row] < times[row - 1] else "repeats a time"
        where = f"row {row}" if rows is None else rows[row]
        raise InputError(
            f"{name} {fault} at {where}: {times[row]:.9g} s comes after {times[row - 1]:.9g} s. Sort the rows, or "
            "remove the wrong one."
        )


def _warn_of_scatter(times: np.ndarray, positions: np.ndarray) -> None:
    """Warn if every other row lies off the spline through the rest."""
    if len(times) < _LEAST_ROWS:
        return
    between = Track(times[::2], positions[::2])._places(np.zeros((1, 3)), times[1:-1:2])[:, 0]
    scatter = np.sqrt(((between - positions[1:-1:2]) ** 2).sum(axis=1).mean())
    if scatter > _SMOOTH:
        warn(
            f"The trajectory's rows scatter by about {1000 * scatter:.0f} mm round a smooth path, which the focus "
            "follows. That smears tones, and spoils the sound of listen. Smooth the positions, and round no times."
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trajectory(Track):
    """The path of a body that keeps its heading. A grid gives offsets from the moving position.

    Parameters
    ----------
    times : array (K,)
        Rising, in seconds from the file's first sample. They must cover the recording.
    positions : array (K, 3)
        In metres. A cubic spline goes through them, so smooth measured ones first. Two give a steady pass.

    Examples
    --------
    >>> from gpubf import Trajectory
    >>> Trajectory([0, 0.4], [(-14, 0, 8), (14, 0, 8)])
    Trajectory(2 rows from 0 to 0.4 s, at up to 70 m/s)
    """

    _inputs: tuple[Input, ...] = ()

    def __init__(self, times: ArrayLike, positions: ArrayLike) -> None:
        moments = finite_array(times, "times").ravel()
        places = finite_array(positions, "positions")
        if places.shape != (len(moments), 3):
            raise InputError(
                f"positions must have shape ({len(moments)}, 3), with x, y and z in metres for each of the times, but "
                f"has {places.shape}."
            )
        _require_rising(moments, "The trajectory")
        _warn_of_scatter(moments, places)
        moments.flags.writeable = places.flags.writeable = False
        self.__dict__.update(times=moments, positions=places)

    @classmethod
    def from_table(cls, path: FilePath, *, units: str | None = None) -> Self:
        """Read a path.

        Parameters
        ----------
        path : path
            A CSV, text, MAT, NumPy or HDF5 file with the columns t, x, y and z: by name, or just those in that order.
        units : {"m", "cm", "mm", "in", "ft"}, optional
            By default those that the file states, or else metres. Times are in s, or as headed in ms or µs.

        Returns
        -------
        Trajectory

        Examples
        --------
        >>> from gpubf import Trajectory
        >>> from pathlib import Path
        >>> _ = Path("pass.csv").write_text("t [ms],x,y,z\\n0,-14,0,8\\n200,0,0,8\\n400,14,0,8")
        >>> Trajectory.from_table("pass.csv")
        Trajectory(3 rows from 0 to 0.4 s, at up to 70 m/s)
        """
        if units is not None:
            choice(units, "units", METRES)
        times, positions, rows = read_trajectory(as_path(path), units)
        _require_rising(times, str(path), rows)
        result = cls(times, positions)
        result.__dict__.update(_inputs=inputs_among(path))
        return result

    def __repr__(self) -> str:
        fastest = np.linalg.norm(self._velocities()[1], axis=1).max()
        first, last = self._known
        return f"Trajectory({len(self.times)} rows from {first:g} to {last:g} s, at up to {fastest:.3g} m/s)"
