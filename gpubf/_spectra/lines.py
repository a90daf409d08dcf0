"""A result's rows over frequency, and how they add up to bands."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpubf._backend import in_cache
from gpubf._checks import listing, number
from gpubf._errors import InputError, warn
from gpubf._spectra.bands import EDGE_ROUNDING, Series
from gpubf._spectra.cross import Spectra

Span = tuple[float, float]  # in Hz
_USUAL_FRACTIONS = (3, 6, 12, 24)
_LEAST_BANDS = 5  # consecutive centres that show rows to be bands
_NOMINAL = 0.25  # of a band's width: how far a nominal centre may lie from the exact one
_SAME_GAP = 1e-2  # relative: one spacing, between frequencies that were rounded
_LONE_WIDTH = 2e-3  # of its frequency: what a single line of unknown width is taken to cover
_HALF_A_LINE = 0.5001  # and a little more, so that rounding leaves no gap between two lines
_SLIVER = 1e-9  # of a line: a share that is rounding
_MISSED_DB = 0.5  # by which the lines' total width may miss their band's without a warning


class Group(NamedTuple):
    """The rising `lines` (n,) of a sum, and the share (n,) of each that counts."""

    lines: np.ndarray
    shares: np.ndarray

    @classmethod
    def whole(cls, lines: np.ndarray) -> "Group":
        return cls(lines, np.ones(len(lines)))

    @classmethod
    def joined(cls, groups: list["Group"]) -> "Group":
        """Return the group of the sum of some groups' sums."""
        lines, places = np.unique(np.concatenate([group.lines for group in groups]), return_inverse=True)
        return cls(lines, np.bincount(places, np.concatenate([group.shares for group in groups])))

    def terms(self, values: np.ndarray) -> np.ndarray:
        """Return the group's lines of values (F, ...), each times its share."""
        return (values[self.lines].T * self.shares).T

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of values (F, ...) over the group."""
        return self.terms(values).sum(axis=0)


def _band_numbers(frequencies: np.ndarray, fraction: int) -> tuple[np.ndarray, float]:
    """Return how many bands each centre lies above 1 kHz, and the largest miss of that in bands.

    Programs differ in the base, in rounding, and in whether 1 kHz is a centre or an edge. So the numbers are all
    whole, or all halves.
    """
    positions = [np.log(frequencies / 1000) / Series(fraction, base).log_width for base in (10, 2)]
    # As angles round a circle of one band, the positions agree best in the right base, and point to their offset.
    position = max(positions, key=lambda each: abs(np.exp(2j * np.pi * each).sum()))
    offset = np.angle(np.exp(2j * np.pi * position).sum()) / (2 * np.pi)
    numbers = np.rint(position - offset) + round(2 * offset) / 2
    return numbers, float(np.abs(position - numbers).max())


def fraction_of_centres(frequencies: np.ndarray) -> int | None:
    """Return n if the frequencies (F,) are the centres of consecutive bands of 1/n octave, and no FFT's lines."""
    rising = np.sort(frequencies)
    if len(rising) < _LEAST_BANDS or rising[0] <= 0 or np.ptp(np.diff(rising)) <= _SAME_GAP * np.diff(rising).min():
        return None
    for fraction in _USUAL_FRACTIONS:
        numbers, miss = _band_numbers(rising, fraction)
        if miss < _NOMINAL and (np.diff(numbers) == 1).all():
            return fraction
    return None


@dataclass(frozen=True, eq=False)
class Lines:
    """Frequencies (F,) in Hz, their spacing where known, and the correlation r_d of lines d apart.

    With a `band_fraction` n, each is no narrow line but a band of 1/n octave.
    """

    frequencies: np.ndarray
    width: float | None = None
    correlation: np.ndarray | None = None
    band_fraction: int | None = None

    @classmethod
    def of(cls, frequencies: np.ndarray, band_fraction: int | None = None) -> "Lines":
        """Return rows that come with no line width. They may be bands."""
        return cls(frequencies, band_fraction=band_fraction or fraction_of_centres(frequencies))

    @classmethod
    def of_spectra(cls, spectra: Spectra) -> "Lines":
        """Return the rows of spectra that know their frequencies."""
        assert spectra.frequencies is not None
        if (framing := spectra.framing) is None:
            return cls.of(spectra.frequencies, spectra.band_fraction)
        return cls(spectra.frequencies, framing.line_width, framing.line_correlation(spectra.n_blocks or 1))

    def _gaps(self) -> np.ndarray | None:
        """Return each line's distance (F,) from its nearest neighbour."""
        distinct, position = np.unique(self.frequencies, return_inverse=True)
        if len(distinct) < 2:
            return None
        gaps = np.diff(distinct)
        return np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])[position]

    def _centres(self, series: Series) -> np.ndarray:
        """Return the frequencies, with those of bands made exact, so that rounding moves none across an edge."""
        if self.band_fraction is None:
            return self.frequencies
        centres = self.frequencies.copy()
        audible = centres > 0
        numbers, _ = _band_numbers(centres[audible], self.band_fraction)
        centres[audible] = 1000 * np.exp(numbers * Series(self.band_fraction, series.base).log_width)
        return centres

    def exact_frequencies(self) -> np.ndarray:
        """Return (F,) in Hz: the lines, or the exact centres of rows that are bands."""
        return self._centres(Series())

    def widths(self, sample_rate: float | None = None) -> np.ndarray | None:
        """Return each row's width (F,) in Hz, or None if that is not known. 0 Hz and Nyquist have half a line's."""
        if (edges := self._edges(Series())) is None:
            return None
        if self.band_fraction is not None:
            return edges[1] - edges[0]
        width = (edges[1] - edges[0]).min() if self.width is None else self.width
        at_an_end = (self.frequencies == 0) | (np.abs(2 * self.frequencies - (sample_rate or 0)) < width / 2)
        return np.where(at_an_end, width / 2, width)

    def _edges(self, series: Series) -> np.ndarray | None:
        """Return where each row begins and ends, (2, F) in Hz, or None if that is not known."""
        halves = np.array([[-0.5], [0.5]])
        if self.band_fraction is not None:
            return self._centres(series) * np.exp(halves * Series(self.band_fraction, series.base).log_width)
        if self.width is not None:
            return self.frequencies + halves * self.width
        # Only a gap that repeats is an FFT's spacing. Other lines have been picked from a spectrum.
        steps = np.diff(np.unique(self.frequencies))
        gaps = self._gaps()
        if gaps is None or (steps <= steps.min() * (1 + _SAME_GAP)).sum() < 2:
            return None
        return self.frequencies + halves * gaps

    def nearest(self, frequency: float) -> int | None:
        """Return the line that covers a frequency, or None."""
        distances = np.abs(self.frequencies - number(frequency, "frequency", least=0))
        line = int(distances.argmin())
        gaps = self._gaps()
        width = self.width or (_LONE_WIDTH * frequency if gaps is None else gaps[line])
        return line if distances[line] <= _HALF_A_LINE * width else None

    def _whole_groups(self, series: Series, lines: np.ndarray, span: Span) -> dict[int, Group]:
        centres = self._centres(series)[lines]
        within = (centres >= span[0] * (1 - EDGE_ROUNDING)) & (centres < span[1] * (1 - EDGE_ROUNDING))
        lines, index = lines[within], series.index(centres[within])
        return {int(band): Group.whole(lines[index == band]) for band in np.unique(index)}

    def _shared_groups(self, series: Series, lines: np.ndarray, span: Span) -> dict[int, Group]:
        if (edges := self._edges(series)) is None:
            raise InputError(
                "Proportional bands need the lines' width, which these few or uneven lines do not show. Use whole "
                "lines, or compute all of the band's."
            )
        low, high = edges[:, lines]
        centres = self._centres(series)[lines]
        low = np.maximum(low, centres / 2)  # no band reaches down to 0 Hz
        groups = {}
        for band in range(series.snap(low.min()), series.snap(high.max()) + 1):
            begin, end = np.clip(series.edges(band), *span)
            shares = (np.minimum(high, end) - np.maximum(low, begin)) / (high - low)
            # An outer line's fringe makes no band of its own.
            fringe = (begin < low.min() and end < centres.min()) or (end > high.max() and begin > centres.max())
            held = shares > _SLIVER
            if held.any() and not fringe:
                groups[band] = Group(lines[held], shares[held])
        return groups

    def group(
        self, series: Series, only: int | None = None, *, among: np.ndarray | None = None, span: Span | None = None
    ) -> dict[int, Group]:
        """Return the lines of each band that has any, or of the band `only`.

        Only the lines `among` count, and only their part within `span`.
        """
        lines = np.arange(len(self.frequencies)) if among is None else among
        audible = lines[self.frequencies[lines] > 0]
        groups = {}
        if len(audible):
            grouping = self._shared_groups if series.proportional else self._whole_groups
            groups = grouping(series, audible, span or (0, math.inf))
        groups = {band: group for band, group in groups.items() if only in (None, band)}
        if not groups:
            wanted = "any band"
            if only is not None:
                low, high = series.edges(only)
                wanted = f"the {series.label(only):g} Hz band ({low:.0f} to {high:.0f} Hz)"
            raise InputError(
                f"No line lies in {wanted}: the lines run from {self.frequencies[lines].min():g} to "
                f"{self.frequencies[lines].max():g} Hz. Compute the spectra over that band, or use longer blocks."
            )
        return groups

    def warn_of_coverage(self, series: Series, groups: dict[int, Group]) -> None:
        """Warn where the lines' total width misses the band's."""
        if (edges := self._edges(series)) is None:
            if len(self.frequencies) == 1:
                warn("One line of unknown width stands for a whole band, so broadband sound may read too low.")
            else:
                warn(
                    "The lines cover an unknown part of their bands, since they have no even spacing. Broadband sound "
                    "may read too low: compute all lines of each band."
                )
            return
        misses = {}
        for band, group in groups.items():
            miss = 10 * math.log10(group.sum(edges[1] - edges[0]) / np.ptp(series.edges(band)))
            if abs(miss) > _MISSED_DB:
                misses[series.label(band)] = miss
        if misses:
            remedy = "Compute the whole band"
            if not series.proportional:
                remedy += ". If it holds few lines, use longer blocks, or proportional=True (--proportional)"
            warn(
                f"The lines cover too little or too much of the bands at {listing(misses, 'Hz')}: broadband levels "
                f"are off by {listing(np.round(list(misses.values()), 1), 'dB')}. {remedy}."
            )

    def sum_std(self, std: np.ndarray, group: Group) -> np.ndarray:
        """Return sqrt(Σ_f Σ_f' r_|f−f'| σ_f σ_f') over a group, for σ of shape (F, ...).

        The double sum is a convolution, so it goes through the FFT, in memory that grows as the lines do.
        """
        part = group.terms(std)
        if self.correlation is None or self.width is None:
            return np.sqrt((part**2).sum(axis=0))
        position = np.rint(self.frequencies[group.lines] / self.width).astype(int)
        position -= position.min()
        length = 2 * (position.max() + 1)
        distance = np.minimum(np.arange(length), length - np.arange(length))
        kernel = np.fft.fft(self.correlation[np.minimum(distance, len(self.correlation) - 1)]).real / length
        columns = part.reshape(len(part), -1)
        step = in_cache(16 * length)  # complex columns
        variances = []
        for start in range(0, columns.shape[1], step):
            tile = columns[:, start : start + step]
            spread = np.zeros((length, tile.shape[1]))
            np.add.at(spread, position, tile)
            variances.append(kernel @ np.abs(np.fft.fft(spread, axis=0)) ** 2)
        return np.sqrt(np.maximum(np.concatenate(variances), 0)).reshape(part.shape[1:])
