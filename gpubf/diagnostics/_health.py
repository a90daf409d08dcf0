"""One page on a measurement's health."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from gpubf._api.averaging import SpectraOptions, cross_spectra
from gpubf._api.recording import Recording, medium_of
from gpubf._api.signatures import spelled_out
from gpubf._api.spectra import CrossSpectra
from gpubf._errors import InputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.mics import aperture
from gpubf._propagation.medium import Medium
from gpubf._spectra.cross import Spectra, dead_channels, duplicate_channels
from gpubf.diagnostics._array import focus_ratio, useful_range
from gpubf.diagnostics._channels import clipped, deaf, reversed_polarity
from gpubf.diagnostics._statistics import LEAST_TESTED_BLOCKS, anderson_darling, properness, whiteness, zero_mean
from gpubf.weights._ivf import kept_by_blocks

_BLOCK_BYTES = 2**27  # the statistics use as much of a recording's start as fits in this
_LEAST_BLOCKS = 50  # however large they are
_WRONG_SIGN = 1.25  # the ratio of the two FFT signs' peaks that tells them apart
_LEAST_GAUSSIAN = 0.6  # the share of microphones that must pass
_MOST_COLOURED = 0.3  # the `whiteness` up to which noise counts as white


@dataclass(frozen=True)
class Finding:
    """One line of a `Health` page.

    Parameters
    ----------
    name : str
        What was looked for.
    status : {"ok", "note", "alarm", "not tested"}
        An alarm would spoil a map.
    text, remedy : str
        What was found, and what to do about it.
    channels : tuple of int
        Those at fault, numbered as in the file.

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> recording = simulate.recording(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], duration=0.2, noise=0.1)
    >>> health = diagnostics.check(recording, block_size=128)
    >>> health["dead"]
    Finding(name='dead', status='ok', text='No channel.', remedy='', channels=())
    """

    name: str
    status: str
    text: str
    remedy: str = ""
    channels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Health:
    """What `check` found. `print` gives the page, and `health["dead"]` one finding.

    Parameters
    ----------
    summary : str
        What was checked.
    findings : tuple of Finding
        In the page's order.

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> recording = simulate.recording(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], duration=0.2, noise=0.1)
    >>> health = diagnostics.check(recording, block_size=128)
    >>> health["clipped"].status
    'ok'
    """

    summary: str
    findings: tuple[Finding, ...]

    @property
    def alarms(self) -> tuple[Finding, ...]:
        """The findings that would spoil a map."""
        return tuple(finding for finding in self.findings if finding.status == "alarm")

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def __str__(self) -> str:
        rows = (
            textwrap.fill(
                f"{each.text} {each.remedy}",
                110,
                initial_indent=f"{each.status.upper():11}{each.name:17}",
                subsequent_indent=" " * 28,
                break_on_hyphens=False,
            )
            for each in self.findings
        )
        return "\n".join([self.summary, "", *rows, "", f"Alarms: {len(self.alarms) or 'none'}."])


def _channel_findings(
    spectra: Spectra, mics: np.ndarray | None, recording: Recording | None, c: float
) -> tuple[list[Finding], np.ndarray]:
    """Return the findings, and which channels are sound."""

    def finding(name: str, found: np.ndarray | None, text: str, remedy: str, lacking: str = "") -> Finding:
        if found is None:
            return Finding(name, "not tested", lacking)
        if not (numbers := tuple(spectra.number(channel) for channel in np.flatnonzero(found))):
            return Finding(name, "ok", "No channel.")
        listed = ",".join(map(str, numbers))
        return Finding(name, "alarm", f"Channel {listed}: {text}.", remedy.format(f"--exclude {listed}"), numbers)

    dead = dead_channels(spectra).mean(axis=0) > 0.5
    if dead.all():
        raise InputError("No channel has any signal. Check the file and the calibration.")
    pairs = duplicate_channels(spectra, ~dead)
    copies = np.isin(np.arange(spectra.channels), [second for _, second in pairs])
    originals = ",".join(dict.fromkeys(str(spectra.number(first)) for first, _ in pairs))
    weak = deaf(spectra, ~dead & ~copies)
    sound = ~(dead | copies | weak)
    turned, untested = None, sound
    if mics is not None and sound.sum() >= 3:
        turned, untested = reversed_polarity(spectra, mics, c, sound)
    findings = [
        finding("dead", dead, "no signal", "Use {}."),
        finding(
            "clipped",
            None if recording is None else clipped(recording._signals),
            "flat tops at the limit of the range",
            "Record with less gain, or use {}.",
            "It needs the time signals.",
        ),
        finding("duplicated", copies, f"a copy of channel {originals}", "Check the wiring, and use {}."),
        finding("deaf", weak, "far quieter than the rest, or unrelated to them", "Check the calibration, or use {}."),
        finding(
            "reversed",
            turned,
            "in antiphase with its neighbours",
            "Negate its calibration factor, or use {}.",
            "It needs the geometry, and coherent sound at low frequencies.",
        ),
    ]
    if turned is not None and untested.any():
        numbers = ",".join(str(spectra.number(channel)) for channel in np.flatnonzero(untested))
        lacking = f"Channel {numbers} could not be tested, which needs coherent sound at lower frequencies."
        if turned.any():
            findings[-1] = replace(findings[-1], text=f"{findings[-1].text} {lacking}")
        else:
            findings[-1] = Finding(
                "reversed", "note", f"{lacking} No other is reversed.", "Lower --fmin, or use longer blocks."
            )
    return findings, sound if turned is None else sound & ~turned


def _distribution_findings(sample: CrossSpectra | None) -> Iterator[Finding]:
    if sample is None or sample.blocks is None or sample.blocks.shape[1] < LEAST_TESTED_BLOCKS:
        for name in ("zero mean", "Gaussian"):
            yield Finding(name, "not tested", f"It needs the time signals, and {LEAST_TESTED_BLOCKS} blocks or more.")
        return
    means = zero_mean(sample)
    chance = 1 / math.sqrt(sample.blocks.shape[1])
    text = f"Median {np.median(means):.3f}; chance gives about {chance:.3f}."
    if means.max() > max(5 * chance, 0.3):
        text += f" At {sample.frequencies[means.argmax()]:g} Hz it is {means.max():.2f}: a steady tone, or an offset."
        yield Finding("zero mean", "note", text, "Use the conventional weighting there, and distrust error bars.")
    else:
        yield Finding("zero mean", "ok", text)
    share = float(np.median(anderson_darling(sample)))
    text = f"{share:.0%} of the microphones pass the Anderson-Darling test; Gaussian sound gives about 90%."
    if share >= _LEAST_GAUSSIAN:
        yield Finding("Gaussian", "ok", text)
    else:
        remedy = "Cut bursts and drift out with --start and --stop, or use iv-d, which assumes no Gaussian blocks."
        yield Finding("Gaussian", "alarm", text, remedy)


def _covariance_findings(csm: CrossSpectra) -> Iterator[Finding]:
    if csm.pseudo is None:
        for name in ("properness", "whiteness"):
            yield Finding(name, "not tested", "It needs the pseudo-CSM, which these spectra lack.")
        return
    improper, coloured = float(np.median(properness(csm))), float(np.median(whiteness(csm)))
    # For proper blocks, the mean of ‖P‖² is ((tr C)² + ‖C‖²) / J.
    spread = (csm.autospectra.sum(axis=1) / np.linalg.norm(csm.matrix, axis=(1, 2))) ** 2
    chance = float(np.median(np.sqrt((1 + spread) / (csm.effective_blocks or np.inf))))
    text = f"|P| / |C| is {improper:.2f}; chance gives about {chance:.2f}."
    if improper > max(0.1, 1.5 * chance):
        yield Finding("properness", "note", text, "The pseudo-CSM is not negligible: prefer iv-f to Capon.")
    else:
        yield Finding("properness", "ok", text)
    text = f"The covariance is {coloured:.2f} away from white."
    if coloured > _MOST_COLOURED:
        yield Finding("whiteness", "note", text, "The noise is not white, so a weighting can help: try iv-d.")
    else:
        yield Finding("whiteness", "ok", text)


def _block_finding(count: int | None, channels: int) -> Finding:
    if count is None:
        return Finding("blocks for iv-f", "not tested", "The number of blocks is not known.", "Give --n-blocks.")
    needed = math.ceil(2 * channels / (1 - 10**-0.1))  # for a loss of 1 dB
    kept = kept_by_blocks(count, channels)
    if count >= needed:
        return Finding("blocks for iv-f", "ok", f"{count} blocks; {needed} keep the loss from their number under 1 dB.")
    effect = f"reads {-10 * math.log10(kept):.1f} dB low or more" if kept > 0 else "is singular"
    remedy = f"Record {needed} blocks, use shorter ones, or take levels from iv-d."
    return Finding("blocks for iv-f", "note", f"With {count} blocks, plain iv-f {effect}.", remedy)


def _array_findings(csm: CrossSpectra, grid: Grid | None, medium: Medium, sound: np.ndarray) -> Iterator[Finding]:
    if csm.mics is None or sound.sum() < 2 or aperture(csm.mics[sound]) == 0:
        for name in ("FFT sign", "frequency range"):
            yield Finding(name, "not tested", "It needs the geometry of two or more microphones.", "Give --mics.")
        return
    ratio = focus_ratio(csm, csm.mics, grid, medium if grid else Medium(medium.c), np.outer(sound, sound))
    if ratio is not None and ratio > _WRONG_SIGN:
        remedy = "Read the CSM with the opposite fft_sign (--fft-sign 1 or -1). For time signals, check the geometry."
        yield Finding(
            "FFT sign", "alarm", f"The other sign focuses better: its peak is {ratio:.1f} times as high.", remedy
        )
    elif ratio is not None and ratio < 1 / _WRONG_SIGN:
        yield Finding("FFT sign", "ok", f"The other sign's peak is {ratio:.2f} of this one's.")
    else:
        yield Finding(
            "FFT sign", "not tested", "Both signs focus alike.", "Give the source region with --x, --y and --z."
        )
    low, high = useful_range(csm.mics[sound], medium.c)
    text = f"From about {low:.0f} Hz" + (f" to {high:.0f} Hz." if math.isfinite(high) else " upwards.")
    if low > high:
        text = f"None: sidelobes are high from {high:.0f} Hz, and the main lobe is wide up to {low:.0f} Hz."
        yield Finding("frequency range", "note", text, "The array is far narrower in one direction: see `gpubf array`.")
    elif csm.frequencies.min() >= low and csm.frequencies.max() <= high:
        yield Finding("frequency range", "ok", text)
    else:
        remedy = "Outside it, sources merge or sidelobes pass for sources: choose --fmin and --fmax within it."
        yield Finding("frequency range", "note", text, remedy)


def _first_blocks(recording: Recording, csm: CrossSpectra) -> Recording:
    """Return as much of a recording's start as the statistics can keep the blocks of."""
    signals = recording._signals
    blocks = max(_LEAST_BLOCKS, _BLOCK_BYTES // (16 * csm.autospectra.size))
    assert csm.hop is not None and csm.window is not None
    stop = min(signals.stop, signals.start + (blocks - 1) * csm.hop + len(csm.window))
    return replace(recording, _signals=replace(signals, stop=stop))


def _usable(spectra: Spectra, sound: np.ndarray) -> CrossSpectra | None:
    """Return the sound channels at the lines where they hear anything, or None."""
    kept = spectra.keep(np.flatnonzero(sound))
    heard = np.flatnonzero(kept.matrix.any(axis=(1, 2)))
    return CrossSpectra._of(kept.take(heard), None, None) if len(heard) else None


@spelled_out
def check(
    measurement: Recording | CrossSpectra,
    *,
    grid: Grid | None = None,
    medium: Medium | None = None,
    **options: Unpack[SpectraOptions],
) -> Health:
    """Look for faults in a recording, or for those that spectra can show.

    Parameters
    ----------
    measurement : Recording or CrossSpectra
        A recording is averaged with the other parameters, as by `cross_spectra`.
    grid : Grid, optional
        Where the sources are, for the test of the FFT sign; by default all round the array.
    medium : Medium, optional
        The air; by default the measurement's own.

    Returns
    -------
    Health

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> recording = simulate.recording(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], duration=0.2, noise=0.1)
    >>> health = diagnostics.check(recording, block_size=128)
    >>> health.alarms
    ()
    """
    if isinstance(measurement, Recording):
        return health_of(cross_spectra(measurement, **options), measurement, options, grid=grid, medium=medium)
    if not isinstance(measurement, CrossSpectra):
        raise InputError(f"check needs a Recording or a CrossSpectra, but got {type(measurement).__name__}.")
    return health_of(measurement, None, {}, grid=grid, medium=medium)


def health_of(
    csm: CrossSpectra,
    recording: Recording | None,
    options: Mapping[str, Any],
    *,
    grid: Grid | None,
    medium: Medium | None,
) -> Health:
    """Do the work of `check`, on spectra that `options` may have made from a recording."""
    sample = csm
    if recording is not None:
        sample = cross_spectra(_first_blocks(recording, csm), **{**options, "keep_blocks": True})
    air = medium_of(medium) or csm.medium or Medium()
    spectra = csm._spectra
    findings, sound = _channel_findings(spectra, csm.mics, recording, air.c)
    findings += _distribution_findings(_usable(sample._spectra, sound))
    findings += _covariance_findings(_usable(spectra, sound) or csm)
    findings += [_block_finding(csm.n_blocks, int(sound.sum())), *_array_findings(csm, grid, air, sound)]
    return Health(f"{recording}\n{csm}" if recording else repr(csm), tuple(findings))
