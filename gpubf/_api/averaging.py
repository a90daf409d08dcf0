"""From a recording to its cross spectra."""

from dataclasses import replace
from typing import Annotated, TypedDict, Unpack

import numpy as np

from gpubf._api.equalising import Response, equalised, response_at
from gpubf._api.machine import MachineOptions, running
from gpubf._api.recording import Recording
from gpubf._api.signatures import About, spelled_out
from gpubf._api.spectra import CrossSpectra
from gpubf._checks import flag
from gpubf._errors import InputError
from gpubf._io.destinations import inputs_among
from gpubf._spectra.framing import Framing
from gpubf._spectra.welch import count_blocks, fft_lines, welch
from gpubf._types import ArrayLike


class WelchOptions(TypedDict, total=False):
    """How a recording is averaged."""

    block_size: Annotated[
        int | None, About(None, "int, optional", "Samples in a block; by default 1024, or the length of the window.")
    ]
    overlap: Annotated[float, About(0.5, "float", "The fraction of a block that the next one shares.")]
    window: Annotated[
        str | ArrayLike, About("hann", "str or array (block_size,)", "A SciPy name, taken as periodic, or the values.")
    ]
    fmin: Annotated[float | None, About(None, "float, optional", "The lowest line in Hz. By default 0 Hz is left out.")]
    fmax: Annotated[
        float | None, About(None, "float, optional", "The highest line in Hz. By default Nyquist's is left out.")
    ]
    response: Annotated[
        Response | None,
        About(
            None,
            "complex array (M,) or (F, M), path, or a function of the frequencies, optional",
            "Each microphone's frequency response, which is divided out.",
        ),
    ]
    pseudo: Annotated[bool, About(True, "bool", "Keep the pseudo-CSM, which iv-f needs.")]
    variance: Annotated[bool, About(True, "bool", "Measure each cross spectrum's variance, which iv-d then uses.")]
    keep_blocks: Annotated[bool, About(False, "bool", "Keep the (F, J, M) blocks too, which grow with the length.")]


class SpectraOptions(WelchOptions, MachineOptions, total=False):
    """The keywords of `cross_spectra`."""


@spelled_out
def cross_spectra(recording: Recording, **options: Unpack[SpectraOptions]) -> CrossSpectra:
    """Average a recording's blocks by Welch's method, in memory that does not grow with its length.

    Parameters
    ----------
    recording : Recording
        From `open_recording`.

    Returns
    -------
    CrossSpectra
        (F, M, M) in Pa² per line. The lines of an autospectrum add up to the signal's mean square.

    Examples
    --------
    >>> from gpubf import cross_spectra, simulate
    >>> recording = simulate.recording(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], duration=0.1)
    >>> cross_spectra(recording, block_size=256, fmin=1000, fmax=2000)
    CrossSpectra(8 channels, 6 lines from 1000 to 2000 Hz, n_blocks=39)
    """
    if not isinstance(recording, Recording):
        raise InputError(
            f"cross_spectra needs a Recording, but got {type(recording).__name__}. Call open_recording first."
        )
    signals = recording._signals
    framing = Framing.of(options["block_size"], options["overlap"], options["window"], recording.sample_rate)
    total = count_blocks(signals, framing)
    lines = fft_lines(framing, options["fmin"], options["fmax"])
    response = None
    if signals.turning is not None:  # a turned channel is a mix of all microphones
        signals = equalised(recording, options["response"], framing, lines)._signals
    elif options["response"] is not None:
        response = response_at(options["response"], recording, framing, lines)
    with running(options, total, "Spectra", precision="double") as run, np.errstate(over="ignore", invalid="ignore"):
        spectra = welch(
            run.backend,
            signals,
            framing,
            lines,
            response=response,
            variance=flag(options["variance"], "variance"),
            keep_blocks=flag(options["keep_blocks"], "keep_blocks"),
            dtype=run.dtype,
            advance=run.advance,
        )
    if not all(np.isfinite(each.max()) for each in (spectra.autospectra, spectra.variance) if each is not None):
        raise InputError(f"The spectra of {signals.samples.name} overflow. Check its samples and the calibration.")
    spectra = replace(spectra, equalised=options["response"] is not None)
    if not flag(options["pseudo"], "pseudo"):
        spectra = replace(spectra, pseudo=None)
    return CrossSpectra._of(
        spectra, recording.mics, recording.medium, recording._inputs + inputs_among(options["response"])
    )
