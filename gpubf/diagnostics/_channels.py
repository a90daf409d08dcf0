"""Faults of single channels, as (M,) booleans."""

import numpy as np

from gpubf._spectra.cross import Spectra
from gpubf._spectra.recording import Signals

_ROWS = 2**14  # samples that are read at once
_LEAST_AT_RAIL = 5  # samples
_RAIL_EXCESS = 3  # how many times as common as the next value a rail is
_QUIET_DB = 10.0  # under the median channel
_NEIGHBOURS = 5  # that vote on a channel's polarity
_CLEAR = 4  # a vote's least coherence, over the one that chance gives
_ASSUMED_BLOCKS = 100  # where their number is not known


def clipped(signals: Signals) -> np.ndarray:
    """Find channels whose extreme value is far more common than the one next to it, as at a converter's rail."""
    size = len(signals.channels)
    rails = np.full((2, size), -np.inf)  # the highest value of each signal, and of its negative
    for rows in signals.chunks(_ROWS, _ROWS, unturned=True):
        rails = np.maximum(rails, [rows.max(axis=0), -rows.min(axis=0).astype(float)])
    at_rail, at_next, following = np.zeros((2, size)), np.zeros((2, size)), np.full((2, size), -np.inf)
    for rows in signals.chunks(_ROWS, _ROWS, unturned=True):
        for side, values in enumerate((rows.astype(float), -rows.astype(float))):
            hit = values == rails[side]
            at_rail[side] += hit.sum(axis=0)
            highest = np.maximum(following[side], np.where(hit, -np.inf, values).max(axis=0))
            at_next[side] = np.where(highest == following[side], at_next[side], 0) + (values == highest).sum(axis=0)
            following[side] = highest
    at_top, at_bottom = (at_rail >= _LEAST_AT_RAIL) & (at_rail > _RAIL_EXCESS * at_next) & (at_next > 0)
    return at_top | at_bottom


def _coherence(spectra: Spectra, sound: np.ndarray) -> np.ndarray:
    """Return complex coherences (F, M, M), zero on the diagonal and for channels that are not `sound`."""
    auto = spectra.autospectra
    gain = np.divide(1, np.sqrt(np.abs(auto)), out=np.zeros(auto.shape), where=(auto > 0) & sound)
    return spectra.matrix * gain[:, :, None] * gain[:, None, :] * ~np.eye(spectra.channels, dtype=bool)


def deaf(spectra: Spectra, sound: np.ndarray) -> np.ndarray:
    """Find channels far quieter than the rest, or that share nothing with them while the rest share much."""
    auto = np.maximum(spectra.autospectra, 1e-300)
    quiet = np.median(auto / np.median(auto[:, sound], axis=1, keepdims=True), axis=0) < 10 ** (-_QUIET_DB / 10)
    chance = 1 / (spectra.effective_blocks or np.inf)
    shared = (np.abs(_coherence(spectra, sound)) ** 2).sum(axis=2).mean(axis=0) / max(1, sound.sum() - 1) - chance
    usual = np.median(shared[sound])
    scatter = chance / np.sqrt(len(auto))
    # An outer or a noisy microphone shares little, but still more than chance.
    unrelated = shared < min(0.1 * usual, 0.02 * usual + 3 * scatter)
    return sound & (quiet | (unrelated & (usual > max(10 * scatter, 1e-3))))


def reversed_polarity(
    spectra: Spectra, mics: np.ndarray, c: float, sound: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """Find channels in antiphase with their neighbours where those are under a quarter wavelength away.

    So close, sound from any direction arrives nearly in phase. Also return the sound channels for which there is
    no such evidence. If that is most of them, the first result is None.
    """
    assert spectra.frequencies is not None
    distances = np.linalg.norm(mics[:, None] - mics, axis=2)
    np.fill_diagonal(distances, np.inf)
    distances[:, ~sound] = np.inf
    near = distances <= np.sort(distances, axis=1)[:, [min(_NEIGHBOURS, len(mics) - 1) - 1]]
    frequencies = spectra.frequencies[:, None, None]
    with np.errstate(invalid="ignore"):
        close = near & (frequencies * distances < c / 4) & (frequencies > 0)
    counts = close.sum(axis=0)
    evidence = (_coherence(spectra, sound).real * close).sum(axis=0) / np.sqrt(np.maximum(counts, 1))
    clear = _CLEAR / np.sqrt(spectra.effective_blocks or _ASSUMED_BLOCKS)
    against, agreeing = (evidence < -clear).sum(axis=1), (evidence > clear).sum(axis=1)
    untested = sound & (against + agreeing == 0)
    if untested[sound].mean() > 0.5:
        return None, untested
    # One whose only witness is reversed is not at fault, so the votes of the first suspects are then turned.
    suspects = (against > agreeing) & (against > 1)
    turned = evidence * np.where(suspects, -1, 1)
    return sound & ((turned < -clear).sum(axis=1) > (turned > clear).sum(axis=1)), untested
