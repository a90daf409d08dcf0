"""Reading spectra and results from files."""

from dataclasses import replace

import numpy as np

from gpubf._api.recording import Channels, mics_of, remaining
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra, frequencies_of, medium_of
from gpubf._api.spectrum import Spectrum
from gpubf._checks import choice, whole
from gpubf._errors import InputError, warn
from gpubf._io import store
from gpubf._io.csm_files import read_foreign_csm
from gpubf._io.files import as_path, reading
from gpubf._propagation.medium import Medium, medium_from
from gpubf._spectra.cross import spectra_from
from gpubf._types import ArrayLike, FilePath, Numbers


def load(path: FilePath) -> CrossSpectra | SourceMap | Spectrum:
    """Read what a `save` method wrote as HDF5, in this or any earlier release.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    CrossSpectra, SourceMap or Spectrum

    Examples
    --------
    >>> import gpubf
    >>> gpubf.SourceMap.from_values([4e-4], [(0, 0, 1)], 2000).save("map.h5")
    >>> gpubf.load("map.h5").db.tolist()
    [[60.0]]
    """
    file = as_path(path)
    record = store.load(file)
    with reading(file, "a gpubf file"):
        if record["kind"] == "spectra":
            medium = record.get("medium")
            return CrossSpectra._of(spectra_from(record), record.get("mics"), medium and medium_from(medium))
        return SourceMap._from_record(record) if record["kind"] == "map" else Spectrum._from_levels(record)


def _foreign(
    path: FilePath, variable: str | None, frequencies: Numbers | None, fft_sign: int | None
) -> tuple[CrossSpectra, int]:
    found = read_foreign_csm(as_path(path), variable)
    if frequencies is None and found["frequencies"] is None:
        raise InputError(f"{path} does not state its frequencies. Pass frequencies= (--frequencies) in Hz.")
    stated = 1 if found["fft_sign"] is None else found["fft_sign"]
    if fft_sign is None:
        choice(stated, f"The FFT sign in {path}", (1, -1))
        if stated == -1:
            warn(
                f"{path} states the FFT sign −1, so its CSM is conjugated. Some programs write −1 for a matrix that "
                "needs no conjugation: run `gpubf check`, and pass fft_sign= (--fft-sign) to settle it."
            )
    lines = found["frequencies"] if frequencies is None else frequencies
    extras = {name: found.get(name) for name in ("pseudo", "n_blocks")}
    medium = found["medium"] and medium_from(found["medium"])
    return CrossSpectra(found["matrix"], lines, found["mics"], medium=medium, **extras), 1 if stated == 1 else -1


def read_csm(
    path: FilePath,
    *,
    fft_sign: int | None = None,
    mics: ArrayLike | FilePath | None = None,
    frequencies: Numbers | None = None,
    n_blocks: int | None = None,
    medium: Medium | None = None,
    exclude: Channels | None = None,
    variable: str | None = None,
) -> CrossSpectra:
    """Read cross spectra. Arguments override what the file states.

    Parameters
    ----------
    path : path
        Benchmark HDF5, MAT, NumPy or gpubf's own file, with a CSM in Pa² per line.
    fft_sign : {1, -1}, optional
        1 takes the matrix as it is stored, and −1 conjugates it. By default it is the file's, or else 1.
    mics : array (M, 3) or path, optional
        The microphones in metres.
    frequencies : array (F,), optional
        In Hz.
    n_blocks : int, optional
        How many blocks were averaged, for error bars.
    medium : Medium, optional
        The air and its flow.
    exclude : list of int, optional
        Channels to drop, counted from 0 as in the recording.
    variable : str, optional
        The array's name, where a file holds several.

    Returns
    -------
    CrossSpectra

    Examples
    --------
    >>> import gpubf, numpy as np
    >>> np.save("csm.npy", [np.eye(4)] * 2)
    >>> gpubf.read_csm("csm.npy", frequencies=[1000, 2000], n_blocks=500, exclude=[3])
    CrossSpectra(3 channels, 2 lines from 1000 to 2000 Hz, n_blocks=500)
    """
    if fft_sign is not None:
        choice(fft_sign, "fft_sign", (1, -1))
    if store.stored_kind(as_path(path)) is None:
        csm, stated = _foreign(path, variable, frequencies, fft_sign)
    elif isinstance(own := load(path), CrossSpectra):
        csm, stated = own, 1
    else:
        raise InputError(f"{path} holds a {type(own).__name__}, not spectra. Open it with gpubf.load.")
    spectra = csm._spectra.conjugate() if (fft_sign or stated) == -1 else csm._spectra
    if frequencies is not None:
        spectra = replace(spectra, frequencies=frequencies_of(frequencies, len(spectra.matrix)))
    if n_blocks is not None and spectra.blocks is None:
        spectra = replace(spectra, n_blocks=whole(n_blocks, "n_blocks"))
    csm = CrossSpectra._of(spectra, csm.mics if mics is None else mics_of(mics), medium_of(medium) or csm.medium)
    if exclude is None:
        return csm
    numbers = np.arange(spectra.channels) if spectra.numbers is None else spectra.numbers
    kept = remaining(numbers, exclude, numbers.max() + 1)
    return CrossSpectra._of(
        spectra.keep(np.flatnonzero(kept)), None if csm.mics is None else csm.mics[kept], csm.medium
    )
