"""Cross spectra as a plain record."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from gpubf._backend import Backend
from gpubf._backend.cpu import NumpyBackend
from gpubf._spectra.framing import Framing
from gpubf._spectra.moments import Moments

_DEAD = 1e-20  # of the loudest channel's power
_FULLY_COHERENT = 1 - 1e-11  # 1, but for rounding
_BEYOND_CHANCE = 1.5  # times the spread of eigenvalues that chance explains
_MOST_SCATTER = 0.7  # of √(M/J_B). At 1 that spread would be infinite


@dataclass(frozen=True, eq=False)
class Spectra:
    """Checked host arrays, one-sided, in Pa² per line.

    matrix: C = mean p pᴴ, (F, M, M).  pseudo: P = mean p pᵀ.  variance: mean |p_m|²|p_l|² − |C_ml|², in Pa⁴.
    blocks: p, (F, J, M), in Pa.  frequencies: (F,) in Hz; None beside a user's own steering vectors.
    numbers: each channel's number in its recording, (M,), which messages use.
    band_fraction: n, where each row is a band of 1/n octave already.
    calibrated: whether the samples were scaled at all, if that is known.
    equalised: whether the microphones' responses were divided out, likewise.
    lacks_calibration: true where the unit is known to be no pressure.
    """

    matrix: np.ndarray
    frequencies: np.ndarray | None
    pseudo: np.ndarray | None = None
    variance: np.ndarray | None = None
    n_blocks: int | None = None
    blocks: np.ndarray | None = None
    framing: Framing | None = None
    numbers: np.ndarray | None = None
    band_fraction: int | None = None
    calibrated: bool | None = None
    equalised: bool | None = None
    lacks_calibration: bool | None = None

    @classmethod
    def of_blocks(cls, blocks: np.ndarray, frequencies: np.ndarray | None, backend: Backend | None = None) -> "Spectra":
        """Average (F, J, M) blocks, by default on the CPU."""
        backend = backend or NumpyBackend(threads=1)
        moments = Moments(backend, blocks.shape[0], blocks.shape[2])
        moments.add(backend.upload(blocks, complex))
        matrix, pseudo, variance = moments.finish()
        return cls(matrix, frequencies, pseudo=pseudo, variance=variance, n_blocks=blocks.shape[1], blocks=blocks)

    @property
    def channels(self) -> int:
        return self.matrix.shape[1]

    @property
    def autospectra(self) -> np.ndarray:
        return self.matrix.diagonal(0, 1, 2).real

    @property
    def effective_blocks(self) -> float | None:
        if self.n_blocks is None or self.framing is None:
            return self.n_blocks
        return self.framing.effective_blocks(self.n_blocks)

    def _changed(self, names: tuple[str, ...], change: Callable[[np.ndarray], np.ndarray]) -> "Spectra":
        """Return the spectra with a change to each of the named arrays that they have."""
        arrays = {name: getattr(self, name) for name in names}
        changed: dict[str, Any] = {name: change(array) for name, array in arrays.items() if array is not None}
        return replace(self, **changed)

    def take(self, lines: Any) -> "Spectra":
        """Return the lines of a slice or an index array."""
        return self._changed(("matrix", "frequencies", "pseudo", "variance", "blocks"), lambda array: array[lines])

    def keep(self, channels: np.ndarray) -> "Spectra":
        """Return the channels of an index array."""
        kept = self._changed(("matrix", "pseudo", "variance"), lambda array: array.take(channels, 1).take(channels, 2))
        blocks = None if self.blocks is None else self.blocks.take(channels, 2)
        numbers = channels if self.numbers is None else self.numbers[channels]
        return replace(kept, blocks=blocks, numbers=numbers)

    def conjugate(self) -> "Spectra":
        """Return the spectra of the FFT with the other sign."""
        return self._changed(("matrix", "pseudo", "blocks"), lambda array: array.conj())

    def name_line(self, line: int) -> str:
        """Return words for one line in a message."""
        return f"line {line}" if self.frequencies is None else f"the line at {self.frequencies[line]:g} Hz"

    def number(self, channel: int | np.integer) -> int:
        """Return a channel's number before any was excluded."""
        return int(channel if self.numbers is None else self.numbers[channel])

    def fold_indices(self, folds: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return (held out, the rest) for each contiguous fold. The rest shares no sample with the fold."""
        every = np.arange(self.n_blocks or 0)
        guard = self.framing.shared_blocks if self.framing else 0
        return [
            (held, every[(every < held[0] - guard) | (every > held[-1] + guard)])
            for held in np.array_split(every, folds)
        ]


def nearest_lines(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index in `known` that is nearest to each of `wanted` (F,), and whether that is another line."""
    nearest = np.array([np.abs(known - line).argmin() for line in wanted])
    return nearest, ~np.isclose(known[nearest], wanted, rtol=1e-6)


def live_channels(mask: np.ndarray) -> np.ndarray:
    """Return (M,) booleans: the microphones that are in some pair of a mask."""
    return np.asarray(mask.any(axis=1))


def dead_channels(spectra: Spectra) -> np.ndarray:
    """Return (F, M) booleans: where a channel has no power, or only the rounding noise of a constant."""
    auto = spectra.autospectra
    return auto <= _DEAD * np.abs(auto).max(axis=1, keepdims=True)


def duplicate_channels(spectra: Spectra, live: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of `live` channels that are fully coherent at every line.

    One noise-free source makes every pair coherent, and that is not reported.
    """
    same = np.triu(np.outer(live, live), 1)
    pairs = same.sum()
    for matrix, auto in zip(spectra.matrix, spectra.autospectra, strict=True):
        same &= matrix.real**2 + matrix.imag**2 >= _FULLY_COHERENT * np.outer(auto, auto)
        if not same.any():
            return []
    return [] if same.sum() == pairs else [(int(m), int(l)) for m, l in np.argwhere(same)]


def same_sound(
    matrices: np.ndarray, others: np.ndarray, live: np.ndarray, counts: tuple[float | None, float | None]
) -> bool:
    """Tell whether CSMs (F, M, M) hold no source that `others` (F or 1, M, M) lack, given the blocks in each.

    Between two estimates of one CSM, the eigenvalues of B⁻¹A spread up to ((1 + √(M/J_A)) / (1 − √(M/J_B)))².
    """
    from scipy.linalg import eigvalsh

    own, other = (np.sqrt(live.sum() / (count or np.inf)) for count in counts)
    chance = ((1 + own) / (1 - min(other, _MOST_SCATTER))) ** 2
    for A, B in zip(matrices, np.broadcast_to(others, matrices.shape), strict=True):
        try:
            ratios = eigvalsh(A[np.ix_(live, live)], B[np.ix_(live, live)])
        except np.linalg.LinAlgError:
            return False
        if ratios[-1] > _BEYOND_CHANCE * chance * np.median(ratios):
            return False
    return True


def spectra_record(spectra: Spectra) -> dict[str, Any]:
    """Return the spectra as plain values."""
    record = {field.name: getattr(spectra, field.name) for field in fields(spectra)}
    if spectra.framing is not None:
        record["framing"] = asdict(spectra.framing)
    return record


def spectra_from(record: dict[str, Any]) -> Spectra:
    """Return the spectra of `spectra_record`."""
    values: dict[str, Any] = {field.name: record.get(field.name) for field in fields(Spectra)}
    if values["framing"]:
        values["framing"] = Framing(**values["framing"])
    return Spectra(**values)
