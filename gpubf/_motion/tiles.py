"""Which points of a moving body can share one resampling of the recording."""

from collections.abc import Iterator

import numpy as np

from gpubf._motion.passage import Passage, outermost
from gpubf._spectra.framing import Framing

MOST_SHIFT = 0.04  # of a frequency, between a point and its tile's centre
_MOST_LOSS = 0.007  # of a source's power, which is 0.03 dB
_MOST_LAG = 0.25  # of a block, between the times at which the two send what arrives together
_MOST_CHIRP = 0.3  # radians within a block, which would smear a tone


def _suits(passage: Passage, tile: np.ndarray, times: np.ndarray, framing: Framing, highest: float) -> bool:
    """Tell whether the first of some points (n, 3) can stand for all, up to the frequency `highest`.

    A point's signal is that of the centre, later by λ_m. Microphones fall out of step as λ_m drifts within a block, and
    share less of a block as λ_m differs between them.
    """
    heard = passage.on_host(np.vstack([tile[:1], outermost(tile)]), times)
    window, rate = framing.window, framing.sample_rate
    shares = heard.weights() * heard.amplitude
    lag = (heard.delay - heard.delay[:, :1]) / heard.doppler
    drift = heard.doppler / heard.doppler[:, :1] - 1
    mean_lag, mean_drift = np.vecdot(shares, lag), np.vecdot(shares, drift)
    lag_variance = np.vecdot(shares, (lag - mean_lag[..., None]) ** 2)
    drift_variance = np.vecdot(shares, (drift - mean_drift[..., None]) ** 2)

    omega, energy = 2 * np.pi * highest, window @ window
    width_squared = (np.arange(len(window)) - len(window) / 2) ** 2 @ window**2 / (energy * rate**2)
    loss = omega**2 * drift_variance * (width_squared + mean_lag**2)
    loss += 1 - framing.shared_at(np.sqrt(2 * lag_variance))
    shift = np.abs(mean_drift).max()
    return bool(
        loss.max() <= _MOST_LOSS
        and shift <= MOST_SHIFT
        and np.abs(mean_lag).max() * rate <= _MOST_LAG * len(window)
        and omega * shift * passage.motion._turn_rate() * width_squared <= _MOST_CHIRP
    )


def tiles_of(
    passage: Passage, points: np.ndarray, times: np.ndarray, framing: Framing, highest: float
) -> Iterator[np.ndarray]:
    """Yield the indices of each tile's points, its centre first. The grid is halved until each part will do."""
    pending = [np.arange(len(points))]
    while pending:
        tile = pending.pop()
        low, high = points[tile].min(axis=0), points[tile].max(axis=0)
        tile = np.roll(tile, -np.linalg.norm(points[tile] - (low + high) / 2, axis=1).argmin())
        if len(tile) == 1 or _suits(passage, points[tile], times, framing, highest):
            yield tile
        else:
            pending += np.array_split(tile[np.argsort(points[tile, (high - low).argmax()], kind="stable")], 2)
