"""The microphones' responses, from a loudspeaker at a known place."""

import numpy as np

from gpubf._api.doubts import FEW_BLOCKS
from gpubf._api.recording import medium_of
from gpubf._api.spectra import CrossSpectra
from gpubf._checks import listing, vector
from gpubf._errors import InputError, warn
from gpubf._geometry.grid import place_text
from gpubf._geometry.mics import aperture, refuse_contact
from gpubf._io.response_files import ResponseTable
from gpubf._propagation.medium import Medium
from gpubf._propagation.steering import ModelField
from gpubf._spectra.cross import Spectra, dead_channels
from gpubf._types import ArrayLike

_SECOND_WAVE = 0.05  # of the strongest one's power: with more, the two mix by over 0.5 dB
_SCATTER = 0.05  # of a response, as a standard deviation: 0.3 dB and 2°
_LEAST_BLOCKS = 10  # with fewer, noise looks like a wave
_ALIGNED = 0.5  # the length of the phasors' mean, for phases that scatter by about 70°
_SHIFT_EXPLAINS = 0.7  # of the phases' variance
_LEAST_SHIFT = 0.005  # metres
_LEAST_CHANNELS = 12  # with fewer, a shift explains the phases by chance
_ODD_GAIN_DB = 6  # from the median channel's
_SHIFTED_DB = 0.3  # what such channels may do to all levels
_PROBE = 1e-4  # metres


def _strongest_wave(spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's leading eigenvector (F, M), and booleans (F, M): where noise or another wave spoils it.

    It is found at a unit diagonal, so that one noisy microphone cannot become the strongest wave.
    """
    sizes = np.sqrt(spectra.autospectra)
    blocks = spectra.effective_blocks or FEW_BLOCKS
    waves = np.empty(sizes.shape, complex)
    spoiled = np.empty(sizes.shape, bool)
    for line, (matrix, size) in enumerate(zip(spectra.matrix, sizes, strict=True)):
        values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
        waves[line] = vectors[:, -1] * size
        shares = values[-1] * np.abs(vectors[:, -1]) ** 2
        # A channel that hears only its own noise is a wave of its own, with the eigenvalue 1.
        second_wave = values[-2] - (1 - shares.min()) > _SECOND_WAVE * values[-1]
        noisy = 1 - shares > _SCATTER**2 * blocks * shares
        spoiled[line] = noisy | second_wave | (blocks < _LEAST_BLOCKS)
    return waves, spoiled


def _warn_of_spoiled(spectra: Spectra, frequencies: np.ndarray, spoiled: np.ndarray) -> None:
    """Name the channels that alone spoil most lines, and then the lines that the others cannot measure."""
    heard = spoiled.mean(axis=1) < 0.5
    deaf = spoiled[heard].sum(axis=0) > heard.sum() / 2
    if deaf.any():
        warn(
            f"Channel {listing(map(spectra.number, np.flatnonzero(deaf)))}: hardly hears the loudspeaker, so the "
            "response is mostly noise. Calibrate again with exclude= (--exclude)."
        )
    if (unsure := spoiled[:, ~deaf].sum(axis=1) > 0).any():
        runs = np.split(np.arange(len(unsure)), np.flatnonzero(unsure))
        clear = frequencies[max((run[~unsure[run]] for run in runs), key=len)]
        remedy = f"Keep fmin and fmax from {clear.min():g} to {clear.max():g} Hz, or play" if len(clear) else "Play"
        warn(
            f"The loudspeaker does not stand clear of other sound at {listing(frequencies[unsure], 'Hz')}, so the "
            f"response there is off by 0.3 dB and 2°, or far more. {remedy} it louder or longer, with longer blocks."
        )


def _normalised(response: np.ndarray) -> np.ndarray:
    """Return responses (F, M) with a mean magnitude of 1 and a mean phase of 0 in each line."""
    common = np.angle(np.exp(1j * np.angle(response)).sum(axis=1, keepdims=True))
    centred = response * np.exp(-1j * common)  # or the mean of the phases would wrap
    mean = np.abs(centred).mean(axis=1, keepdims=True) * np.exp(1j * np.angle(centred).mean(axis=1, keepdims=True))
    return centred / mean


def _warn_of_odd_gains(spectra: Spectra, response: np.ndarray) -> None:
    """Warn of channels so far from the others that they move the mean, to which responses (F, M) are scaled."""
    if len(response) == 0:
        return
    gains = np.median(np.abs(response), axis=0)
    excess = 20 * np.log10(gains / np.sort(gains)[len(gains) // 2])
    odd = np.abs(excess) > _ODD_GAIN_DB
    shift = 20 * np.log10(gains.mean() / gains[~odd].mean())
    if abs(shift) > _SHIFTED_DB:
        warn(
            f"Channel {listing(map(spectra.number, np.flatnonzero(odd)))}: up to {np.abs(excess).max():.0f} dB from "
            f"the others. A response has a mean of 1, so by their calibration it makes all levels {abs(shift):.1f} dB "
            f"{'high' if shift > 0 else 'low'}. Mend the calibration or pass exclude= (--exclude), and calibrate again."
        )


def _apparent_shift(field: ModelField, phases: np.ndarray, frequencies: np.ndarray) -> np.ndarray | None:
    """Return the move (3,) of the loudspeaker, in metres, that would explain most of some lines' phases (F, M)."""
    if len(frequencies) == 0 or phases.shape[1] < _LEAST_CHANNELS:
        return None
    ahead, behind = (field.at(field.points + sign * _PROBE * np.eye(3)).travel_times() for sign in (1, -1))
    slopes = ((ahead - behind) / (2 * _PROBE)).T
    slopes -= slopes.mean(axis=0)
    delays = -(frequencies @ phases) / (2 * np.pi * frequencies @ frequencies)
    shift = np.linalg.lstsq(slopes, delays)[0]
    explained = 2 * np.pi * frequencies[:, None] * (slopes @ shift)
    fits = (explained**2).sum() > _SHIFT_EXPLAINS * (phases**2).sum()
    return shift if fits and _LEAST_SHIFT < np.linalg.norm(shift) < aperture(field.mics) else None


def _warn_of_position(field: ModelField, response: np.ndarray, judged: np.ndarray) -> bool:
    """Warn of phases that do not fit the loudspeaker's place. Tell whether they point to another."""
    phases = np.angle(response)
    frequencies = field.frequencies
    aligned = np.abs(np.exp(1j * phases).mean(axis=1)) > _ALIGNED
    unwrapped = judged & aligned & (frequencies > 0)
    if (shift := _apparent_shift(field, phases[unwrapped], frequencies[unwrapped])) is not None:
        warn(
            f"The loudspeaker seems to be at {place_text((field.points[0] + shift).round(3))}, which is "
            f"{1000 * np.linalg.norm(shift):.0f} mm from its stated position. This response would move every source "
            "in a map by as much. Check the position, the geometry and the speed of sound."
        )
    elif (judged & ~aligned).any():
        warn(
            f"The phases are far from those of a source at {place_text(field.points[0])} at "
            f"{listing(frequencies[judged & ~aligned], 'Hz')}, so this response may spoil maps. Unless some channels "
            "are delayed, check the position in metres, the geometry, the speed of sound and the FFT sign."
        )
    return shift is not None


def response_table(csm: CrossSpectra, position: ArrayLike, medium: Medium | None) -> ResponseTable:
    """Return what `calibrate` does, with all that a file of it holds."""
    if not isinstance(csm, CrossSpectra):
        raise InputError(f"calibrate needs CrossSpectra, but got {type(csm).__name__}. Call cross_spectra first.")
    spectra = csm._spectra
    place = vector(position, "position")[None]
    if csm.mics is None or spectra.channels < 2:
        raise InputError("calibrate needs the positions of two or more microphones. Pass mics= (--mics).")
    if (dead := dead_channels(spectra)).any():
        line, channel = np.argwhere(dead)[0]
        raise InputError(
            f"Channel {spectra.number(channel)} has no power in {spectra.name_line(line)}, and so has no response. "
            "Exclude it, or keep fmin and fmax to the loudspeaker's range."
        )
    if csm.medium is not None and csm.medium.rotation is not None:
        raise InputError(
            "These spectra are of a turned ring. Calibrate with the loudspeaker's recording as it was made."
        )
    refuse_contact(csm.mics, place)
    if spectra.equalised:
        warn(
            "A response was already divided out of these spectra, so this is only what that one has left. For the "
            "microphones' whole response, compute the spectra without response=."
        )
    field = ModelField.of(csm.mics, place, csm.frequencies, medium_of(medium) or csm.medium or Medium())
    waves, spoiled = _strongest_wave(spectra)
    response = _normalised(waves / field.on_host(np.arange(len(waves)))[:, 0])
    _warn_of_spoiled(spectra, csm.frequencies, spoiled)
    unsure = spoiled.sum(axis=1) > 0
    _warn_of_odd_gains(spectra, response[~unsure])
    if _warn_of_position(field, response, ~unsure):
        unsure[:] = True
    channels = np.array(csm._numbers)
    return ResponseTable("The calibration", csm.frequencies, response, channels, csm.mics, unsure)


def calibrate(csm: CrossSpectra, position: ArrayLike, *, medium: Medium | None = None) -> np.ndarray:
    """Return each microphone's complex response, from the cross spectra of a loudspeaker at a known place.

    It also holds the loudspeaker's directivity and the room's echoes, so it is true only for sources near that place.

    Parameters
    ----------
    csm : CrossSpectra
        Of the loudspeaker alone, with the geometry.
    position : array (3,)
        The loudspeaker's, in metres.
    medium : Medium, optional
        The air and its flow; by default the CSM's own, or else still air at 343 m/s.

    Returns
    -------
    complex ndarray (F, M)
        For `response=` of `cross_spectra`, with the same lines and channels. In each line its mean magnitude is 1 and
        its mean phase 0, so it leaves the absolute level to the calibration.

    Notes
    -----
    The response is the CSM's leading eigenvector over the steering vector g of the position.

    Examples
    --------
    >>> from gpubf import CrossSpectra, calibrate, simulate
    >>> heard = simulate.blocks(simulate.spiral(4), [simulate.Monopole((0, 0, 1))], [2000], noise=0.01)
    >>> uneven = CrossSpectra.from_blocks(heard.blocks * [1.1, 0.9, 1, 1], [2000], heard.mics)
    >>> abs(calibrate(uneven, (0, 0, 1))).round(1).tolist()
    [[1.1, 0.9, 1.0, 1.0]]
    """
    return response_table(csm, position, medium).values
