"""Reading spectra and results from files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpubf._api.channels import Channels
from gpubf._api.csm_channels import alone, beside
from gpubf._api.difference import Difference
from gpubf._api.recording import Recording, geometry_inputs, listed_mics, medium_of
from gpubf._api.settings import without_none
from gpubf._api.source_map import SourceMap
from gpubf._api.spectra import CrossSpectra, frequencies_of
from gpubf._api.spectrum import Spectrum
from gpubf._checks import choice, finite_array, whole
from gpubf._errors import InputError, warn
from gpubf._io import store
from gpubf._io.csm_files import read_foreign_csm
from gpubf._io.destinations import inputs_among
from gpubf._io.files import as_path, reading
from gpubf._propagation.medium import Medium, in_place_of, medium_from
from gpubf._spectra.cross import Spectra, spectra_from
from gpubf._types import ArrayLike, FilePath, Numbers


def _levels(record: dict[str, Any]) -> SourceMap | Spectrum:
    return SourceMap._from_record(record) if record["values"].ndim == 2 else Spectrum._from_levels(record)


def _lacks_calibration(record: dict[str, Any]) -> bool:
    """Tell whether stored spectra, or a result or a difference that was made from them, are not in Pa²."""
    parts = [record[side] for side in ("first", "second") if side in record] or [record]
    return any(part.get("settings", part).get("lacks_calibration") for part in parts)


def load(path: FilePath) -> CrossSpectra | SourceMap | Spectrum | Difference:
    """Read what a `save` method wrote as HDF5, in this or any earlier release.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    CrossSpectra, SourceMap, Spectrum or Difference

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
        if _lacks_calibration(record):
            warn(
                f"{file} was made with no calibration from a file whose unit is no pressure, so levels are not in Pa. "
                "Make it again with calibration= (--calibration)."
            )
        if record["kind"] == "spectra":
            medium = record.get("medium")
            csm = CrossSpectra._of(spectra_from(record), record.get("mics"), medium and medium_from(medium))
            csm._inputs = inputs_among(file, extent=csm._extent())
            return csm
        if record["kind"] == "difference":
            first, second = _levels(record["first"]), _levels(record["second"])
            inputs = inputs_among(file, extent=Difference(first, second)._extent())
            return Difference(first._made_from(inputs), second)
        result = _levels(record)
        return result._made_from(inputs_among(file, extent=result._extent()))


def _own(path: FilePath, given: Mapping[str, Any], recording: Recording | None) -> CrossSpectra:
    csm = load(path)
    if not isinstance(csm, CrossSpectra):
        raise InputError(f"{path} holds a {type(csm).__name__}, not spectra. Open it with gpubf.load or `gpubf show`.")
    spectra = csm._spectra.conjugate() if given.get("fft_sign") == -1 else csm._spectra
    if "frequencies" in given:
        spectra = replace(spectra, frequencies=frequencies_of(given["frequencies"], len(spectra.matrix)))
    if spectra.calibrated is False and "calibration" in given and not spectra.lacks_calibration:  # `load` told that
        warn(
            f"{path} was stored with no calibration, and the one given applies only to time signals. Unless its "
            "samples were in Pa, store it again with --calibration."
        )
    spectra, mics = _in_use(str(path), spectra, csm.mics, given, recording)
    return CrossSpectra._of(spectra, mics, csm.medium, csm._inputs)


def _in_use(
    name: str, spectra: Spectra, mics: np.ndarray | None, given: Mapping[str, Any], recording: Recording | None
) -> tuple[Spectra, np.ndarray | None]:
    """Return the spectra and the positions of the channels in use."""
    chosen = alone(spectra, mics, given) if recording is None else beside(name, spectra, mics, given, recording)
    if not np.array_equal(chosen.rows, np.arange(spectra.channels)):
        spectra = spectra.keep(chosen.rows)
    return replace(spectra, numbers=chosen.numbers), None if chosen.mics is None else finite_array(chosen.mics, "mics")


def _sign(path: FilePath, stated: float | None) -> int:
    if stated is not None:
        choice(stated, f"The FFT sign in {path}", (1, -1))
    if stated != -1:
        return 1
    warn(
        f"{path} states the FFT sign −1, so its CSM is conjugated. Some programs write −1 for a matrix that "
        "needs no conjugation: run `gpubf check`, and pass fft_sign= (--fft-sign) to settle it."
    )
    return -1


def _refuse_gaps(path: FilePath, spectra: Spectra) -> None:
    for name, matrices in (("CSM", spectra.matrix), ("pseudo-CSM", spectra.pseudo)):
        if matrices is not None and (gaps := ~np.isfinite(matrices)).any():
            worst = int((gaps.sum(axis=(0, 1)) + gaps.sum(axis=(0, 2))).argmax())
            raise InputError(
                f"{path}: the {name} holds NaN or infinity, most of all in channel {spectra.number(worst)}, and first "
                f"in {spectra.name_line(int(gaps.any(axis=(1, 2)).argmax()))}. Exclude that channel, or mend the file."
            )


def _foreign(path: FilePath, given: Mapping[str, Any], recording: Recording | None) -> CrossSpectra:
    found = read_foreign_csm(as_path(path), given.get("variable"), given)
    if (lines := given.get("frequencies", found.frequencies)) is None:
        raise InputError(f"{path} does not state its frequencies. Pass frequencies= (--frequencies) in Hz.")
    if found.pseudo is not None and found.pseudo.shape != found.matrix.shape:
        raise InputError(
            f"{path}: pseudo has shape {found.pseudo.shape}, but must have the CSM's, {found.matrix.shape}."
        )
    lines = frequencies_of(lines, len(found.matrix))
    mics = found.mics if "mics" in given else listed_mics(found.mics, str(path))
    # Channels are dropped before any check, so that a broken one can be excluded.
    raw, mics = _in_use(str(path), Spectra(found.matrix, lines, found.pseudo), mics, given, recording)
    _refuse_gaps(path, raw)
    factors = found.scale.factors(lines, as_path(path))[:, None, None]
    checked = CrossSpectra(
        raw.matrix * factors,
        lines,
        None,
        pseudo=None if raw.pseudo is None else raw.pseudo * factors,
        n_blocks=None if found.n_blocks is None else whole(found.n_blocks, "n_blocks"),
    )
    spectra = replace(
        checked._spectra,
        numbers=raw.numbers,
        band_fraction=found.scale.band_fraction,
        lacks_calibration=found.scale.lacks_calibration or None,
    )
    if (given.get("fft_sign") or _sign(path, found.fft_sign)) == -1:
        spectra = spectra.conjugate()
    medium = None if found.medium is None else medium_from(found.medium)
    return CrossSpectra._of(spectra, mics, medium, inputs_among(path))


def csm_from(path: FilePath, settings: Mapping[str, Any], recording: Recording | None = None) -> CrossSpectra:
    """Do the work of `read_csm`. Beside its arguments, `settings` may hold later steps', which settle doubts.

    A CSM that goes with a `recording` is cut to that one's channels.
    """
    given = without_none(settings)
    if "fft_sign" in given:
        choice(given["fft_sign"], "fft_sign", (1, -1))
    medium = medium_of(given.get("medium"))
    read = _foreign if store.stored_kind(as_path(path)) is None else _own
    csm = read(path, given, recording)
    spectra = csm._spectra
    if "n_blocks" in given and spectra.blocks is None:
        spectra = replace(spectra, n_blocks=whole(given["n_blocks"], "n_blocks"))
    inputs = csm._inputs + geometry_inputs(given.get("mics"))
    return CrossSpectra._of(spectra, csm.mics, in_place_of(csm.medium, medium), inputs)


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
        Benchmark HDF5, MAT, NumPy or gpubf's own file, with a CSM in Pa² per line unless it states a unit.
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
    arguments = {
        "fft_sign": fft_sign,
        "mics": mics,
        "frequencies": frequencies,
        "n_blocks": n_blocks,
        "medium": medium,
        "exclude": exclude,
        "variable": variable,
    }
    return csm_from(path, arguments)
