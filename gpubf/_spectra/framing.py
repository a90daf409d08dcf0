"""How a recording was cut into blocks, and what that does to the statistics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._checks import finite_array, number, whole, within_limit
from gpubf._errors import InputError

_USUAL_BLOCK_SIZE = 1024


@dataclass(frozen=True, eq=False)
class Framing:
    """The window (B,), the hop in samples and the sample rate in Hz."""

    window: np.ndarray
    hop: int
    sample_rate: float

    @classmethod
    def of(cls, block_size: Any, overlap: Any, window: Any, sample_rate: float) -> "Framing":
        """Check the user's arguments. A named window is SciPy's periodic one."""
        is_named = isinstance(window, str | tuple)
        if block_size is None:
            block_size = _USUAL_BLOCK_SIZE if is_named else np.size(window)
        size = whole(block_size, "block_size", least=4)
        within_limit(size // 2 + 1, "lines", f"block_size={size}", "Use shorter blocks.")
        if not 0 <= number(overlap, "overlap") < 1:
            raise InputError(f"overlap is a fraction from 0 to below 1, such as 0.5, but is {overlap}.")
        taper = _named_window(window, size) if is_named else finite_array(window, "window")
        if taper.shape != (size,) or not taper.any():
            raise InputError(f"window must be {size} samples, as block_size, and not all zero; it has {taper.shape}.")
        return cls(taper, max(1, round(size * (1 - overlap))), sample_rate)

    @property
    def line_width(self) -> float:
        """The spacing of the lines, in Hz."""
        return self.sample_rate / len(self.window)

    @property
    def shared_blocks(self) -> int:
        """How many of the following blocks share samples with a block."""
        return (len(self.window) - 1) // self.hop

    def blocks_in(self, samples: float) -> int:
        """Return the number of whole blocks in so many samples, which are at least those of one."""
        return int((samples - len(self.window)) // self.hop) + 1

    def shared_at(self, delays: np.ndarray | float) -> np.ndarray:
        """Return the share of a broadband cross spectrum that delays in seconds leave: the window's autocorrelation."""
        size = len(self.window)
        overlaps = np.fft.irfft(np.abs(np.fft.rfft(self.window, 2 * size)) ** 2)[: size + 1]
        return np.interp(np.multiply(delays, self.sample_rate), np.arange(size + 1), overlaps / overlaps[0])

    def _lagged(self, n_blocks: int) -> np.ndarray:
        """Return Σ_k (1 − |k|/J) |Σ_t w(t) w(t + k·hop) exp(−2πi d t/B)|² for each distance d, over (Σ w²)²."""
        w = self.window
        total = np.zeros(len(w))
        for k in range(min(self.shared_blocks + 1, n_blocks)):
            product = w[: len(w) - k * self.hop] * w[k * self.hop :]
            total += (2 if k else 1) * (1 - k / n_blocks) * np.abs(np.fft.fft(product, len(w))) ** 2
        return total / (w @ w) ** 2

    def effective_blocks(self, n_blocks: int) -> float:
        """Return J_eff = J / (1 + 2 Σ_k (1 − k/J) ρ_k²), the count of independent blocks with the same scatter."""
        return n_blocks / float(self._lagged(n_blocks)[0])

    def line_correlation(self, n_blocks: int) -> np.ndarray:
        """Return r_d, (B/2 + 1,): the correlation of two power estimates that lie d lines apart."""
        lagged = self._lagged(n_blocks)
        return lagged[: len(lagged) // 2 + 1] / lagged[0]


def _named_window(name: Any, size: int) -> np.ndarray:
    if name in ("hann", "hanning"):  # the default need not wait a second for scipy.signal to import
        return np.hanning(size + 1)[:-1]
    from scipy.signal import get_window

    try:
        return get_window(name, size)
    except (ValueError, TypeError) as error:
        raise InputError(f'window {name!r} is not known to SciPy ({error}). Use "hann", say, or an array.') from error
