"""Cross spectra by Welch's method, streamed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpubf._backend import Backend
from gpubf._checks import listing, number, within_limit
from gpubf._errors import InputError, warn
from gpubf._spectra.bands import EDGE_ROUNDING
from gpubf._spectra.cross import Spectra
from gpubf._spectra.framing import Framing
from gpubf._spectra.moments import PAIR_BYTES, Moments
from gpubf._spectra.recording import Signals

_CHUNK_BYTES = 2**26  # enough blocks for efficient products, whatever the recording's length
_OFFSET_SHARE = 0.25  # of a line's power
_BEYOND_CHANCE = 10  # times what the mean of noise leaks
_LEAST_BLOCKS = 4  # to tell an offset from noise


def lines_between(frequencies: np.ndarray, fmin: Any, fmax: Any) -> np.ndarray:
    """Return the indices of the lines from fmin to fmax inclusive. None leaves that side open."""
    low = 0.0 if fmin is None else number(fmin, "fmin", least=0)
    high = np.inf if fmax is None else number(fmax, "fmax", least=0)
    lines = np.flatnonzero((frequencies >= low * (1 - EDGE_ROUNDING)) & (frequencies <= high * (1 + EDGE_ROUNDING)))
    if len(lines) == 0:
        raise InputError(
            f"No line lies from {low:g} to {high:g} Hz: there are {len(frequencies)} from {frequencies.min():g} to "
            f"{frequencies.max():g} Hz. Widen the range, or use longer blocks."
        )
    return lines


def fft_lines(framing: Framing, fmin: Any, fmax: Any) -> slice:
    """Return the FFT lines asked for. 0 Hz and Nyquist, whose blocks are real, come only with an explicit limit."""
    size = len(framing.window)
    first = 1 if fmin is None else 0
    last = (size - 1) // 2 if fmax is None else size // 2
    lines = first + lines_between(np.arange(first, last + 1) * framing.line_width, fmin, fmax)
    return slice(int(lines[0]), int(lines[-1]) + 1)


def count_blocks(signals: Signals, framing: Framing) -> int:
    """Return J, the number of whole blocks."""
    size = len(framing.window)
    if len(signals) < size:
        raise InputError(
            f"{signals.samples.name} has {len(signals)} samples, fewer than one block of {size}. Use a smaller "
            "block_size or a longer recording."
        )
    return framing.blocks_in(len(signals))


def _warn_of_offset(spectra: Spectra, index: np.ndarray, leaks: np.ndarray) -> None:
    """Warn of lines that the samples' mean dominates. `leaks` (F, M) is what it adds to each block, in Pa."""
    assert spectra.frequencies is not None and spectra.effective_blocks is not None
    if spectra.effective_blocks < _LEAST_BLOCKS:
        return
    heard = spectra.autospectra.sum(axis=1)
    shares = np.divide((np.abs(leaks) ** 2).sum(axis=1), heard, out=np.zeros(len(heard)), where=heard > 0)
    # The mean of noise leaks too, by about one part in J.
    least = max(_OFFSET_SHARE, _BEYOND_CHANCE / (_BEYOND_CHANCE + spectra.effective_blocks))
    spoilt = (shares > least) & (index > 0)
    if spoilt.any():
        lines = spectra.frequencies[spoilt]
        share = min(shares[spoilt].max(), 1)
        warn(
            f"The samples have an offset, which leaks through the window and is up to {share:.0%} of "
            f"the power at {listing(lines, 'Hz')}. That would pass for a source. Pass fmin= (--fmin) above "
            f"{lines.max():g} Hz, or take the offset off."
        )


def _gains(signals: Signals, framing: Framing, index: np.ndarray, response: np.ndarray | None) -> np.ndarray:
    """Return what turns FFT(w·x) at the lines `index` (F,) into Pa, (F, M)."""
    size = len(framing.window)
    sides = np.where((index == 0) | (2 * index == size), 1.0, 2.0)
    gain = np.sqrt(sides / (size * framing.window @ framing.window))[:, None] * signals.gains
    gain = gain * np.exp(-2j * np.pi * framing.line_width * index[:, None] * signals.lags)
    return gain if response is None else gain / response


def welch(
    backend: Backend,
    signals: Signals,
    framing: Framing,
    lines: slice,
    *,
    response: np.ndarray | None,
    dtype: Any,
    variance: bool,
    keep_blocks: bool,
    advance: Callable[[int], Any],
) -> Spectra:
    """Average the blocks p = sqrt(2 / (B Σ w²)) · gain · FFT(w·x) / response; 0 Hz and Nyquist lack the 2.

    `response` is (F, M). A channel's lag is taken out of its phase. Products run in `dtype`, and the sums over
    chunks in double.
    """
    xp = backend.xp
    size, hop = len(framing.window), framing.hop
    total = count_blocks(signals, framing)
    mics = len(signals.channels)
    index = np.arange(lines.start, lines.stop)
    needed = len(index) * mics * (PAIR_BYTES * mics + (16 * total if keep_blocks else 0))
    within_limit(needed, "bytes of spectra", "The request", "Narrow fmin and fmax, or use shorter blocks.")
    gain = _gains(signals, framing, index, response)

    # Each channel's size goes into its window, so that single precision holds the blocks. The rest waits for the sums.
    sizes = np.abs(gain).max(axis=0)
    window = backend.upload(framing.window[:, None] * sizes, dtype)
    factors = None if (gain == sizes).all() else backend.upload(gain / sizes)
    moments = Moments(backend, len(index), mics, variance=variance)
    blocks = np.empty((len(index), total, mics), complex) if keep_blocks else None

    per_chunk = max(1, min(_CHUNK_BYTES, backend.budget.aside) // (8 * size * mics))  # blocks
    chunks = partial(
        signals.chunks,
        length=(per_chunk - 1) * hop + size,
        advance=per_chunk * hop,
        end=(total - 1) * hop + size,
        unturned=True,
    )
    sample_sums = xp.zeros(mics)  # they show an offset, and a sample that is not finite
    rows_summed = 0
    done = 0
    p = None  # each chunk's blocks take the place of the last one's
    for rows in chunks(checked=False):
        narrow = rows.dtype == np.float32 or dtype == np.float32  # widened on the device, at half the transfer
        samples = backend.upload(rows, np.float32 if narrow else float)
        if signals.turning is not None:
            samples = signals.turned(backend, samples.astype(dtype, copy=False), signals.start + done * hop)
        sample_sums += (xp.ones((1, 1, len(rows)), samples.dtype) @ samples[None])[0, 0]
        rows_summed += len(rows)
        p = backend.block_spectra(samples, window, hop, lines, p)
        count = p.shape[1]
        moments.add(p)
        if blocks is not None:
            blocks[:, done : done + count] = backend.download(p if factors is None else p * factors[:, None])
        done += count
        advance(count)
    del p, samples
    means = backend.download(sample_sums) / rows_summed
    if not np.isfinite(means).all():
        for _ in chunks(checked=True):  # which names the sample
            pass
    matrix, pseudo, spread = moments.finish(factors)
    calibrated = response is not None or bool((signals.gains != 1).any())
    spectra = Spectra(
        matrix=matrix,
        frequencies=index * framing.line_width,
        pseudo=pseudo,
        variance=spread,
        n_blocks=total,
        blocks=blocks,
        framing=framing,
        numbers=signals.channels,
        calibrated=calibrated,
        lacks_calibration=signals.lacks_calibration or None,
    )
    _warn_of_offset(spectra, index, np.fft.rfft(framing.window)[lines, None] * gain * means)
    return spectra
