"""The map of a body that moves past any array."""

import math
from copy import copy
from typing import Any, Unpack

import numpy as np

from gpubf._api.arguments import level_factors
from gpubf._api.equalising import Response, equalised
from gpubf._api.machine import MachineOptions, running, what_ran
from gpubf._api.meaning import Gives
from gpubf._api.methods import DIRECT, METHODS, Method
from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.moving_doubts import warn_of_a_poor_focus, warn_of_odd_units
from gpubf._api.moving_forms import FORMS, mapped_by
from gpubf._api.passages import followed_time, least_doppler, motion_of, passage_of
from gpubf._api.recording import Recording
from gpubf._api.settings import without_none
from gpubf._api.signatures import spelled_out
from gpubf._api.source_map import SourceMap
from gpubf._api.steering import grid_of_points
from gpubf._checks import choice, flag, name_rows, number, within_limit
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import Grid, place_text
from gpubf._geometry.motion import Spin, motion_record
from gpubf._motion.task import Mapped, Task
from gpubf._propagation.medium import Medium, medium_record
from gpubf._spectra.framing import Framing
from gpubf._spectra.lines import Lines
from gpubf._spectra.welch import fft_lines
from gpubf._types import ArrayLike
from gpubf._version import __version__


def _lines(framing: Framing, fmin: float | None, fmax: float | None, doppler: float) -> np.ndarray:
    """Return the FFT's lines at the source. Unless `fmax` says so, none arrives above Nyquist's frequency."""
    chosen = fft_lines(framing, fmin, fmax)
    limit = doppler * framing.sample_rate / 2
    lines = np.arange(max(chosen.start, 1), min(chosen.stop, (len(framing.window) + 1) // 2))
    if len(lines) == 0:
        raise InputError("0 Hz and Nyquist's frequency cannot be followed. Choose fmin and fmax between them.")
    lost = lines * framing.line_width > limit * (1 + 1e-9)
    if fmax is None and not lost.all():
        return lines[~lost]
    if lost.any():
        warn(
            f"Sound that is sent above {limit:.0f} Hz arrives above Nyquist's frequency for some of the time, so "
            f"{name_rows(lost, lines * framing.line_width)} read low. Lower fmax."
        )
    return lines


def _source_map(task: Task, mapped: Mapped, grid: Grid, span: tuple[float, float], own: dict[str, Any]) -> SourceMap:
    if not np.isfinite(mapped.values.sum()):
        point = grid.points[np.argwhere(~np.isfinite(mapped.values))[0, 1]]
        raise InputError(
            f"The map is not finite at {place_text(point)}: at some time no sound from there reaches two microphones. "
            "Check the medium and the motion."
        )
    passage = task.passage
    framing = task.framing
    motion = motion_record(task.passage.motion)
    settings = {
        "method": "beamform_moving",
        "meaning": Gives.LINEAR_MAP.value,
        "weighting": "conventional",
        "remove_diagonal": task.remove_diagonal,
        "mask": task.mask,
        "mics": passage.mics.copy(),
        "n_blocks": mapped.n_blocks,
        "block_size": len(framing.window),
        "hop": framing.hop,
        "sample_rate": framing.sample_rate,
        "medium": without_none(medium_record(passage.medium)),
        "motion": repr(passage.motion),
        "followed": span,
        "gpubf": __version__,
    }
    if isinstance(passage.motion, Spin):
        settings["rpm"] = passage.motion.rpm
    if task.signals.lacks_calibration:
        settings["lacks_calibration"] = True
    scatter = mapped.own / math.sqrt(framing.effective_blocks(mapped.n_blocks))
    record = {"frequencies": task.frequencies, "scatter": scatter, "motion": motion}
    mapped.values[...] *= level_factors(grid.points, own["reference"])
    return SourceMap(
        values=mapped.values,
        std=None,
        settings=settings | own,
        grid=copy(grid),
        report=None,
        _lines=Lines(task.frequencies, framing.line_width, framing.line_correlation(mapped.n_blocks)),
        _problem=record | {name: settings[name] for name in ("mics", "medium", "followed", "remove_diagonal")},
    )


@spelled_out
def beamform_moving(
    recording: Recording,
    grid: Grid | ArrayLike,
    motion: Rotation | Trajectory | None,
    *,
    block_size: int | None = None,
    overlap: float = 0.5,
    window: str | ArrayLike = "hann",
    fmin: float | None = None,
    fmax: float | None = None,
    response: Response | None = None,
    medium: Medium | None = None,
    remove_diagonal: bool = True,
    reference: float = 1.0,
    form: str = "fast",
    **options: Unpack[MachineOptions],
) -> SourceMap:
    """Map a rotor or a passing body with any array, in memory that does not grow with the recording.

    Parameters
    ----------
    recording : Recording
        With its microphones.
    grid : Grid, or array (N, 3)
        Points that are fixed in the body, in metres: on a rotor their first places, and on a trajectory their offsets.
    motion : Rotation, Trajectory or None
        The body's. None is rest.
    block_size, overlap, window : as in `cross_spectra`
        The blocks, in the source's time.
    fmin, fmax : float, optional
        The lines in Hz, at the source. By default all that arrive under Nyquist's frequency, which takes long.
    response : array, path or function, optional
        The microphones' responses, as in `cross_spectra`.
    medium : Medium, optional
        By default the recording's, or else still air at 343 m/s. It may have a shear layer, but no floor.
    remove_diagonal : bool
        Leave the microphones' own power out.
    reference : float
        The distance in metres at which levels apply.
    form : {"fast", "direct"}
        "direct" resamples the recording for each point. It is the fast forms' reference, and many times slower.

    Returns
    -------
    SourceMap
        (F, N) in Pa²: the level that a monopole at each point would give at rest, as a mean over the time. It can be
        integrated and its sources listed, but it has no error bars.

    Notes
    -----
    The beam is b(t) = Σ_m u_m p_m(t + T_m), with u = a / Σ a². The travel times T and the amplitudes a = 1/(4πRD) are
    those at the time of emission t, with the Doppler factor D = d(t + T)/dt. The map is the power spectrum of b.

    Examples
    --------
    >>> import gpubf
    >>> from gpubf import simulate
    >>> path, wheel = gpubf.Trajectory([0, 0.2], [(-4, 0, 4), (4, 0, 4)]), simulate.Monopole((0.5, 0, 0))
    >>> recording = simulate.recording(simulate.spiral(16), [wheel], motion=path, duration=0.2, sample_rate=12800)
    >>> grid = gpubf.Grid.plane((-1, 1), (-0.5, 0.5), 0, 0.25)
    >>> gpubf.beamform_moving(recording, grid, path, block_size=128, fmin=3000, fmax=4000).peak().point.tolist()
    [0.5, 0.0, 0.0]
    """
    places = grid_of_points(grid)
    body = motion_of(motion)
    distance = number(reference, "reference", above=0)
    choice(form, "form", FORMS)
    passage = passage_of(recording, places.points, body, medium, "beamform_moving")
    signals = recording._signals
    framing = Framing.of(block_size, overlap, window, signals.sample_rate)
    if flag(remove_diagonal, "remove_diagonal") and len(passage.mics) < 2:
        raise InputError("No pair of microphones is left. Use at least two microphones.")
    with running(options, 1, "beamform_moving") as run:
        start, stop = followed_time(passage, run.backend, places.points, signals)
        warn_of_odd_units(passage, places.points, start, stop)
        lines = _lines(framing, fmin, fmax, least_doppler(passage, places.points, start, stop))
        within_limit(8 * len(places) * len(lines), "bytes of result", "The map", "Use fewer lines or points.")
        recording = equalised(recording, response, framing, slice(lines[0], lines[-1] + 1))
        task = Task(
            passage=passage,
            signals=recording._signals,
            points=places.points,
            framing=framing,
            lines=lines,
            remove_diagonal=bool(remove_diagonal),
            backend=run.backend,
            dtype=run.dtype,
            advance=run.advance,
        )
        mapped = mapped_by(task, start, stop, form)
        warn_of_a_poor_focus(task, mapped, places, recording, (start, stop))
        own = {"reference": distance, "form": form, **what_ran(run)}
    return _source_map(task, mapped, places, (start, stop), own)._made_from(recording._inputs + body._inputs)


# It takes no CSM, and so is none of `METHODS`. The command and campaigns offer it beside them.
MOVING = Method(beamform_moving, Gives.LINEAR_MAP, (), DIRECT)


def any_method_named(name: object) -> Method:
    """Return one of `METHODS`, or `MOVING`, by its name with hyphens or underscores."""
    methods = {**METHODS, MOVING.name: MOVING}
    key = name.strip().lower().replace("-", "_") if isinstance(name, str) else name
    choice(key, "method", methods)
    return methods[str(key)]
