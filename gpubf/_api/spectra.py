"""Cross spectra, as users hold them."""

from collections.abc import Collection
from typing import Any

import numpy as np

from gpubf._api.channels import Channels, numbers_in, require_one_mic_each
from gpubf._api.levels import decibels
from gpubf._api.recording import geometry_inputs, medium_of, mics_of
from gpubf._checks import choice, finite_array, flag, hermitian, numeric, whole, within_limit
from gpubf._errors import InputError
from gpubf._io import store
from gpubf._io.benchmark import write_benchmark_csm
from gpubf._io.destinations import Extent, Input, destination
from gpubf._plotting.figures import Axes, new_axes, save_figure
from gpubf._plotting.notebook import card
from gpubf._plotting.spectra import draw_channels, draw_spectrum
from gpubf._propagation.medium import Medium, medium_record
from gpubf._spectra.cross import Spectra, spectra_record
from gpubf._spectra.lines import Lines
from gpubf._spectra.welch import lines_between
from gpubf._types import ArrayLike, FilePath, Numbers


def matrices_of(value: ArrayLike, name: str, dtype: type = complex, *, conjugate: bool = True) -> np.ndarray:
    """Return a checked (F, M, M) copy of one matrix or a stack."""
    shape = numeric(value, name).shape
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or 0 in shape:
        raise InputError(f"{name} must have shape (M, M) or (F, M, M), not {shape}. Move the lines to the first axis.")
    within_limit(shape[-1], "channels", name, "Check its axes.")
    return hermitian(finite_array(value, name, dtype).reshape(-1, *shape[-2:]), name, conjugate=conjugate)


def frequencies_of(value: Numbers, lines: int) -> np.ndarray:
    """Return (F,) frequencies in Hz."""
    frequencies = finite_array(value, "frequencies").ravel()
    within_limit(lines, "lines", "The CSM", "Split it.")
    if len(frequencies) != lines or (frequencies < 0).any():
        raise InputError(
            f"frequencies has {len(frequencies)} values, but needs {lines}, one for each line, none negative."
        )
    return frequencies


class CrossSpectra:
    """One-sided cross spectra of M microphones at F lines, from J blocks p of the forward FFT.

    `cross_spectra` computes them from a recording, and `read_csm` reads them from a file.

    Parameters
    ----------
    matrix : array (F, M, M) or (M, M)
        The cross-spectral matrix (CSM) C = mean p pᴴ, in Pa² per line.
    frequencies : float or array (F,)
        In Hz.
    mics : array (M, 3), path or None
        The microphones in metres.
    pseudo : array (F, M, M), optional
        The pseudo-CSM P = mean p pᵀ in Pa², which iv-f needs.
    variance : array (F, M, M), optional
        mean |p_m|²|p_l|² − |C_ml|², in Pa⁴.
    n_blocks : int, optional
        J, which error bars need.
    medium : Medium, optional
        The air, if it is known.

    Examples
    --------
    >>> import gpubf, numpy as np
    >>> csm = gpubf.CrossSpectra([np.eye(4)] * 3, [1000, 2000, 3000], gpubf.simulate.spiral(4))
    >>> csm.autospectra.shape
    (3, 4)
    """

    def __init__(
        self,
        matrix: ArrayLike,
        frequencies: Numbers,
        mics: ArrayLike | FilePath | None,
        *,
        pseudo: ArrayLike | None = None,
        variance: ArrayLike | None = None,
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
        lines = frequencies_of(frequencies, len(csm))
        spectra = Spectra(csm, lines, pseudo=extras["pseudo"], variance=extras["variance"], n_blocks=count)
        self._hold(spectra, mics_of(mics), medium_of(medium), geometry_inputs(mics))

    def _hold(
        self, spectra: Spectra, mics: np.ndarray | None, medium: Medium | None, inputs: tuple[Input, ...]
    ) -> None:
        require_one_mic_each(mics, spectra.channels)
        for array in (spectra.matrix, spectra.frequencies, spectra.pseudo, spectra.variance, spectra.blocks):
            if array is not None:
                array.flags.writeable = False  # maps keep these arrays, to integrate later
        self._spectra, self.mics, self.medium = spectra, mics, medium
        self._inputs = inputs  # the files that they came from

    @classmethod
    def _of(
        cls, spectra: Spectra, mics: np.ndarray | None, medium: Medium | None, inputs: tuple[Input, ...] = ()
    ) -> "CrossSpectra":
        result = cls.__new__(cls)
        result._hold(spectra, mics, medium, inputs)
        return result

    @classmethod
    def from_blocks(
        cls, blocks: ArrayLike, frequencies: Numbers, mics: ArrayLike | FilePath | None, *, medium: Medium | None = None
    ) -> "CrossSpectra":
        """Average independent blocks, and keep them.

        Parameters
        ----------
        blocks : complex array (F, J, M)
            In Pa, scaled so that mean |p|² is a line's mean-square pressure.
        frequencies : float or array (F,)
            In Hz.
        mics : array (M, 3), path or None
            The microphones in metres.
        medium : Medium, optional
            The air, if it is known.

        Returns
        -------
        CrossSpectra

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> blocks = np.fft.fft(np.random.default_rng(0).standard_normal((1, 100, 4)), axis=1)
        >>> gpubf.CrossSpectra.from_blocks(blocks, 1000, None)
        CrossSpectra(4 channels, 1 lines from 1000 to 1000 Hz, n_blocks=100)
        """
        values = finite_array(blocks, "blocks", complex)
        if values.ndim != 3 or values.size == 0:
            raise InputError(f"blocks must have shape (F, J, M), not {values.shape}.")
        within_limit(values.shape[2], "channels", "blocks", "Check that its axes are (F, J, M).")
        spectra = Spectra.of_blocks(values, frequencies_of(frequencies, len(values)))
        return cls._of(spectra, mics_of(mics), medium_of(medium), geometry_inputs(mics))

    @property
    def matrix(self) -> np.ndarray:
        """The CSM, (F, M, M) in Pa²."""
        return self._spectra.matrix

    @property
    def frequencies(self) -> np.ndarray:
        """(F,) in Hz."""
        if self._spectra.frequencies is None:  # as a weighting's `structure` may get them
            raise InputError("This CSM came as a bare array, without its lines. Pass frequencies= in Hz.")
        return self._spectra.frequencies

    @property
    def pseudo(self) -> np.ndarray | None:
        """The pseudo-CSM, (F, M, M) in Pa², if it is known."""
        return self._spectra.pseudo

    @property
    def variance(self) -> np.ndarray | None:
        """That of one block's cross spectra, (F, M, M) in Pa⁴, if it is known."""
        return self._spectra.variance

    @property
    def n_blocks(self) -> int | None:
        """The number of blocks that were averaged, if it is known."""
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
        """Return some of the lines.

        Parameters
        ----------
        fmin, fmax : float, optional
            In Hz, both included.

        Returns
        -------
        CrossSpectra

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> csm = gpubf.CrossSpectra([np.eye(4)] * 3, [1000, 2000, 3000], gpubf.simulate.spiral(4))
        >>> csm.select(1500, 3000).frequencies.tolist()
        [2000.0, 3000.0]
        """
        spectra = self._spectra.take(lines_between(self.frequencies, fmin, fmax))
        return self._of(spectra, self.mics, self.medium, self._inputs)

    def plot(
        self,
        channels: Channels | None = None,
        *,
        density: bool = False,
        ax: Axes | None = None,
        label: str | None = None,
        path: FilePath | None = None,
    ) -> Axes:
        """Draw the microphones' spectra in dB: their mean power over each one's in grey, or some of them.

        Parameters
        ----------
        channels : list of int, optional
            Draw just these, by their numbers in the recording.
        density : bool
            In dB/Hz, in place of dB in each line.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        label : str, optional
            For the legend.
        path : path, optional
            Save the figure there, as .png, .pdf or .svg.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> csm = gpubf.CrossSpectra([np.eye(4)] * 3, [1000, 2000, 3000], gpubf.simulate.spiral(4))
        >>> ax = csm.plot(channels=[0, 3], path="microphones.png")
        """
        frequencies = self.frequencies
        powers = self.autospectra
        unit = "dB re 20 µPa"
        if flag(density, "density"):
            if (widths := Lines.of_spectra(self._spectra).widths(self.sample_rate)) is None:
                raise InputError("These few or uneven lines do not show their width. Leave density out.")
            powers = powers / widths[:, None]
            unit = "dB/Hz re 20 µPa"
        by_number = {self._spectra.number(column): own for column, own in enumerate(powers.T)}
        if lacking := [int(each) for each in numbers_in(channels, "channels") if each not in by_number]:
            raise InputError(f"These spectra have no channel {lacking[0]}. It is excluded, or beyond the last one.")
        ax = new_axes(shown=path is None)[0] if ax is None else ax
        if channels is None:
            curves = {label or f"mean of {len(by_number)} microphones": powers.mean(axis=1)}
            draw_channels(ax, frequencies, decibels(powers))
        else:
            chosen = map(int, numbers_in(channels, "channels"))
            curves = {f"{label or 'channel'} {each}": by_number[each] for each in chosen}
        for name, curve in curves.items():
            draw_spectrum(ax, frequencies, decibels(curve), None, label=name, unit=unit)
        if path is not None:
            save_figure(ax.figure, destination(path, self._inputs))
        return ax

    def _repr_html_(self) -> str:
        lines = self._spectra.frequencies
        ax = self.plot(ax=new_axes(shown=False)[0]) if lines is not None and lines.any() else None
        facts = {
            "Sample rate (Hz)": self.sample_rate,
            "Block size": None if self.window is None else len(self.window),
            "Effective blocks": self.effective_blocks and round(self.effective_blocks),
            "Medium": self.medium,
        }
        return card(repr(self), facts, ax)

    def _in(self, medium: Medium | None) -> "CrossSpectra":
        return self._of(self._spectra, self.mics, medium, self._inputs)

    @property
    def _numbers(self) -> list[int]:
        """The channels' numbers in their recording."""
        return [self._spectra.number(row) for row in range(self._spectra.channels)]

    def _without(self, channels: Collection[int]) -> "CrossSpectra":
        """Return the spectra less those of these channels that they have."""
        kept = np.flatnonzero([number not in channels for number in self._numbers])
        if len(kept) == self._spectra.channels:
            return self
        if len(kept) == 0:
            raise InputError("All channels are excluded. Leave some in.")
        return self._of(
            self._spectra.keep(kept), None if self.mics is None else self.mics[kept], self.medium, self._inputs
        )

    def _extent(self) -> Extent:
        return "spectra", self.matrix.shape

    def _record(self) -> dict[str, Any]:
        return {
            **spectra_record(self._spectra),
            "mics": self.mics,
            "medium": self.medium and medium_record(self.medium),
        }

    def save(self, path: FilePath, *, format: str = "gpubf") -> None:
        """Write the spectra as HDF5, which `read_csm` reads.

        Parameters
        ----------
        path : path
            The file. One that the spectra came from is refused, unless they were loaded from it and are still whole.
        format : {"gpubf", "benchmark"}
            gpubf's own holds all. That of the array benchmarks holds the CSM, the geometry and the flow.

        Examples
        --------
        >>> import gpubf, numpy as np
        >>> csm = gpubf.CrossSpectra([np.eye(4)] * 3, [1000, 2000, 3000], gpubf.simulate.spiral(4))
        >>> csm.save("csm.h5")
        """
        choice(format, "format", ("gpubf", "benchmark"))
        if format == "gpubf":
            store.save(destination(path, self._inputs, self._extent()), "spectra", self._record())
        elif self.mics is None:
            raise InputError("The benchmark format holds the geometry, which these spectra lack. Give them mics=.")
        elif self.medium is not None and self.medium.rotation is not None:
            raise InputError("The benchmark format cannot say that these spectra turn with a rotor. Use gpubf's own.")
        else:
            air = medium_record(self.medium or Medium())
            write_benchmark_csm(destination(path, self._inputs), self._spectra, self.mics, air)

    def __repr__(self) -> str:
        lines = f"{len(self.matrix)} lines"
        frequencies = self._spectra.frequencies
        if frequencies is not None:
            lines += f" from {frequencies.min():g} to {frequencies.max():g} Hz"
        return f"CrossSpectra({self._spectra.channels} channels, {lines}, n_blocks={self.n_blocks})"
