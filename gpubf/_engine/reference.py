"""A sector's reference source, taken from the map itself by CLEAN."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpubf._backend import Array, Backend

_GAIN = 0.3
_FALLEN = 10**-1.3  # of the first peak. Deeper, a source between the points spreads over more of them, and reads high
_SIGNIFICANT = 3  # standard deviations. Points that fit the noise would spread the reference, which then reads high
_MOST_ROUNDS = 2000  # ten for each main lobe that a source fills


class Columns(Protocol):
    """What CLEAN needs of an `Imager`, which describes each of these. A moving map has them too."""

    xp: Any
    backend: Backend
    lines: np.ndarray
    shape: tuple[int, int]

    def sensitivity(self) -> Array: ...
    def noise_at(self, points: Array) -> Array: ...
    def psf_columns(self) -> Callable[[Array], Array]: ...
    def all_stopped(self, going: Array, iteration: int) -> bool: ...


@dataclass(frozen=True, eq=False)
class CleanReference:
    """Each point's share (F, n) of a unit source and the map (F, n) of them all, on the device.

    `power` (F,) is what was taken in all. `clear` (F,) marks the lines whose peak stands above the noise. The others
    have that one point.
    """

    shares: Array
    psf: Array
    power: Array
    clear: Array


def clean_reference(
    imager: Columns, image: Array, *, most_rounds: int = _MOST_ROUNDS, within: np.ndarray | None = None
) -> CleanReference:
    """Take point sources from a map (F, n) until its Λ has fallen by 13 dB, or into the noise.

    They lie only where `within` (n,) is true, if that is given.
    """
    xp = imager.xp
    sensitivity = imager.sensitivity()
    rows = imager.xp.arange(len(imager.lines))
    if within is not None:
        image = xp.where(imager.backend.upload(within), image, -np.inf)
    located = image * sensitivity
    peak = located.argmax(axis=1)
    first = located[rows, peak]
    # The noise in Λ hardly changes from point to point.
    floor = xp.maximum(_SIGNIFICANT * imager.noise_at(peak) * sensitivity[rows, peak], _FALLEN * first)
    going = clear = first > xp.maximum(floor, 0)
    shares = xp.zeros(imager.shape)
    psf = xp.zeros(imager.shape)
    column_at = imager.psf_columns()
    taken = xp.where(clear, _GAIN * image[rows, peak], 1.0)
    for turn in range(1, most_rounds + 1):
        shares[rows, peak] = shares[rows, peak] + taken
        psf += taken[:, None] * column_at(peak)
        located = (image - psf) * sensitivity
        peak = located.argmax(axis=1)
        height = located[rows, peak]
        going = going & (height > floor)
        if imager.all_stopped(going, turn):
            break
        taken = xp.where(going, _GAIN * height / sensitivity[rows, peak], 0.0)
    total = shares.sum(axis=1, keepdims=True)
    return CleanReference(shares / total, psf / total, total[:, 0], clear)
