"""Cross spectra: the public type, and how it is computed from a recording."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gpubf._api.machine import MachineOptions, refuse_unknown, running
from gpubf._api.recording import Recording, mics_of
from gpubf._checks import choice, finite_array, flag, hermitian, numeric, whole, within_limit
from gpubf._errors import InputError
from gpubf._io import store
from gpubf._io.benchmark import write_benchmark_csm
from gpubf._io.files import as_path
from gpubf._propagation.medium import Medium, medium_record
from gpubf._spectra.cross import Spectra, spectra_record
from gpubf._spectra.framing import Framing
from gpubf._spectra.welch import count_blocks, fft_lines, lines_between, welch


def matrices_of(value: Any, name: str, dtype: type = complex, *, conjugate: bool = True) -> np.ndarray:
    """Return a checked (F, M, M) copy of one matrix or a stack."""
    shape = numeric(value, name).shape
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or 0 in shape:
        raise InputError(f"{name} must have shape (M, M) or (F, M, M), not {shape}. Move the lines to the first axis.")
    within_limit(shape[-1], "channels", name, "Check its axes.")
    return hermitian(finite_array(value, name, dtype).reshape(-1, *shape[-2:]), name, conjugate=conjugate)


def frequencies_of(value: Any, lines: int) -> np.ndarray:
    """Return (F,) frequencies in Hz."""
    frequencies = finite_array(value, "frequencies").ravel()
    within_limit(lines, "lines", "The CSM", "Split it.")
    if len(frequencies) != lines or (frequencies < 0).any():
        raise InputError(
            f"frequencies has {len(frequencies)} values, but needs {lines}, one for each line, none negative."
        )
    return frequencies


def medium_of(value: Any) -> Medium | None:
    """Check a `medium` argument."""
    if value is not None and not isinstance(value, Medium):
        raise InputError(f"medium must be a gpubf.Medium, such as Medium(c=343), but is {value!r}.")
    return value


class CrossSpectra:
    """One-sided cross spectra in Pa² per line, from blocks p of the forward FFT.

    matrix: C = mean p pᴴ, (F, M, M).  frequencies: (F,) in Hz.  mics: (M, 3) in metres, or None.
    pseudo: P = mean p pᵀ.  variance: mean |p_m|²|p_l|² − |C_ml|², in Pa⁴.  n_blocks: J.  medium: the air, if known.
    """

    def __init__(
        self,
        matrix: Any,
        frequencies: Any,
        mics: Any,
        *,
        pseudo: Any = None,
        variance: Any = None,
        n_blocks: int | None = None,
        medium: Medium | None = None,
    ) -> None:
        csm = matrices_of(matrix, "The CSM")
        extras = {
            "pseudo": None if pseudo is None else matrices_of(pseudo, "pseudo", conjugate=False),
            "variance": None if variance is None else matrices_of(variance, "variance", float),
        }
        for name, extra in extras.items():
            if extra is not None and extra.shape != csm.shape:
                raise InputError(f"{name} has shape {extra.shape}, but must have the CSM's, {csm.shape}.")
        count = None if n_blocks is None else whole(n_blocks, "n_blocks")
        spectra = Spectra(csm, frequencies_of(frequencies, len(csm)), extras["pseudo"], extras["variance"], count)
        self._hold(spectra, mics_of(mics), medium_of(medium))

    def _hold(self, spectra: Spectra, mics: np.ndarray | None, medium: Medium | None) -> None:
        if mics is not None and len(mics) != spectra.channels:
            raise InputError(f"The geometry has {len(mics)} microphones, but the CSM has {spectra.channels} channels.")
        for array in (spectra.matrix, spectra.frequencies, spectra.pseudo, spectra.variance, spectra.blocks):
            if array is not None:
                array.flags.writeable = False  # maps keep these arrays, to integrate later
        self._spectra, self.mics, self.medium = spectra, mics, medium

    @classmethod
    def _of(cls, spectra: Spectra, mics: np.ndarray | None, medium: Medium | None) -> "CrossSpectra":
        result = cls.__new__(cls)
        result._hold(spectra, mics, medium)
        return result

    @classmethod
    def from_blocks(cls, blocks: Any, frequencies: Any, mics: Any, *, medium: Medium | None = None) -> "CrossSpectra":
        """Average independent blocks, (F, J, M) in Pa, and keep them."""
        values = finite_array(blocks, "blocks", complex)
        if values.ndim != 3 or values.size == 0:
            raise InputError(f"blocks must have shape (F, J, M), not {values.shape}.")
        within_limit(values.shape[2], "channels", "blocks", "Check that its axes are (F, J, M).")
        spectra = Spectra.of_blocks(values, frequencies_of(frequencies, len(values)))
        return cls._of(spectra, mics_of(mics), medium_of(medium))

    @property
    def matrix(self) -> np.ndarray:
        return self._spectra.matrix

    @property
    def frequencies(self) -> np.ndarray:
        assert self._spectra.frequencies is not None
        return self._spectra.frequencies

    @property
    def pseudo(self) -> np.ndarray | None:
        return self._spectra.pseudo

    @property
    def variance(self) -> np.ndarray | None:
        return self._spectra.variance

    @property
    def n_blocks(self) -> int | None:
        return self._spectra.n_blocks

    @property
    def effective_blocks(self) -> float | None:
        """The number of independent blocks that would scatter as these overlapping ones do."""
        return self._spectra.effective_blocks

    @property
    def blocks(self) -> np.ndarray | None:
        """(F, J, M) in Pa, if they were kept."""
        return self._spectra.blocks

    @property
    def autospectra(self) -> np.ndarray:
        """(F, M) in Pa²."""
        return self._spectra.autospectra

    @property
    def window(self) -> np.ndarray | None:
        """(block_size,), if known."""
        return None if self._spectra.framing is None else self._spectra.framing.window

    @property
    def hop(self) -> int | None:
        """Samples from one block to the next, if known."""
        return None if self._spectra.framing is None else self._spectra.framing.hop

    @property
    def sample_rate(self) -> float | None:
        """In Hz, if known."""
        return None if self._spectra.framing is None else self._spectra.framing.sample_rate

    def select(self, fmin: float | None = None, fmax: float | None = None) -> "CrossSpectra":
        """Return the lines from fmin to fmax in Hz, both included."""
        return self._of(self._spectra.take(lines_between(self.frequencies, fmin, fmax)), self.mics, self.medium)

    def _record(self) -> dict[str, Any]:
        return {
            **spectra_record(self._spectra),
            "mics": self.mics,
            "medium": self.medium and medium_record(self.medium),
        }

    def save(self, path: Any, *, format: str = "gpubf") -> None:
        """Write HDF5: all of it as "gpubf", or the CSM, the geometry and the flow as "benchmark"."""
        choice(format, "format", ("gpubf", "benchmark"))
        if format == "gpubf":
            store.save(as_path(path), "spectra", self._record())
        elif self.mics is None:
            raise InputError("The benchmark format holds the geometry, which these spectra lack. Give them mics=.")
        else:
            air = medium_record(self.medium or Medium())
            write_benchmark_csm(as_path(path), self.matrix, self.frequencies, self.mics, self.n_blocks, air)

    def __repr__(self) -> str:
        lines = f"{len(self.frequencies)} lines from {self.frequencies.min():g} to {self.frequencies.max():g} Hz"
        return f"CrossSpectra({self._spectra.channels} channels, {lines}, n_blocks={self.n_blocks})"


def _response(value: Any, recording: Recording, framing: Framing, lines: slice) -> np.ndarray:
    """Return (F, M) for the lines and the channels in use."""
    frequencies = np.arange(lines.start, lines.stop) * framing.line_width
    table = np.atleast_2d(finite_array(value(frequencies) if callable(value) else value, "response", complex))
    used, total, every = len(recording.channels), recording._signals.samples.channels, len(framing.window) // 2 + 1
    if table.ndim != 2 or len(table) not in (1, len(frequencies), every) or table.shape[1] not in (used, total):
        raise InputError(
            f"response has shape {table.shape}, but needs {used} or {total} columns, one for each channel, and one "
            f"row, or one for each of the {len(frequencies)} lines asked for, or for all {every} from 0 Hz to Nyquist."
        )
    table = (table[lines] if len(table) == every else table)[
        :, slice(None) if table.shape[1] == used else recording.channels
    ]
    if not table.all():
        raise InputError(
            f"response is zero for channel {recording.channels[np.argwhere(table == 0)[0, 1]]}. Exclude it."
        )
    return table


def cross_spectra(
    recording: Recording,
    *,
    block_size: int | None = None,
    overlap: float = 0.5,
    window: Any = "hann",
    fmin: float | None = None,
    fmax: float | None = None,
    response: Any = None,
    pseudo: bool = True,
    variance: bool = True,
    keep_blocks: bool = False,
    **options: Unpack[MachineOptions],
) -> CrossSpectra:
    """Average the recording's blocks by Welch's method, in memory that does not grow with its length.

    The lines of an autospectrum add up to the signal's mean square.

    block_size: samples; 1024 by default.  overlap: a fraction.  window: a SciPy name (periodic) or an array.
    fmin, fmax: Hz, both included. By default 0 Hz and Nyquist are left out.
    response: each microphone's complex response, divided out: (M,), (F, M), or a function of the frequencies.
    keep_blocks: keep the (F, J, M) blocks too, which do grow with the length.
    options: `backend`, `device`, `memory`, `threads` and `progress` as in `beamform`; `precision` is double by default.
    """
    refuse_unknown("cross_spectra", options, MachineOptions.__annotations__)
    if not isinstance(recording, Recording):
        raise InputError(
            f"cross_spectra needs a Recording, but got {type(recording).__name__}. Call open_recording first."
        )
    signals, framing = recording._signals, Framing.of(block_size, overlap, window, recording.sample_rate)
    total, lines = count_blocks(signals, framing), fft_lines(framing, fmin, fmax)
    table = None if response is None else _response(response, recording, framing, lines)
    wanted = {"variance": flag(variance, "variance"), "keep_blocks": flag(keep_blocks, "keep_blocks")}
    with running(options, total, "Spectra", "double") as run, np.errstate(over="ignore", invalid="ignore"):
        spectra = welch(
            run.backend, signals, framing, lines, response=table, dtype=run.dtype, advance=run.advance, **wanted
        )
    if not np.isfinite(spectra.autospectra).all() or not np.isfinite(
        0 if spectra.variance is None else spectra.variance.max()
    ):
        raise InputError(f"The spectra of {signals.samples.name} overflow. Check its samples and the calibration.")
    spectra = spectra if flag(pseudo, "pseudo") else replace(spectra, pseudo=None)
    return CrossSpectra._of(spectra, recording.mics, recording.medium)
