"""Trials of a campaign's settings on its recordings, for lists whose length only the data can tell."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from gpubf._api.workflow import open_measurement, spectra_of
from gpubf._campaign.readings import Table
from gpubf._checks import numeric
from gpubf._errors import GpubfError, InputError

_Result = TypeVar("_Result")
_MOST_TRIED = 3  # recordings, since one may be damaged
_PER_LINE, _PER_CHANNEL = ("alpha", "shrinkage"), ("mask", "nu", "variances", "d", "l", "w")


@dataclass(frozen=True)
class Sample:
    """Each `try_` method returns the settings that it tried, or raises a `GpubfError` if they do not fit."""

    recordings: tuple[Path, ...]

    def _on_any(self, work: Callable[[Path], _Result]) -> _Result:
        for path in self.recordings[:_MOST_TRIED]:
            with suppress(GpubfError):
                return work(path)
        raise InputError("The settings fit none of the first recordings.")

    def _shape(self, files: Table, spectra: Table) -> tuple[int, ...]:
        """Return the CSM's (F, M, M)."""
        machine = {"backend": "numpy", "progress": False}
        return self._on_any(lambda path: spectra_of(open_measurement(path, files), spectra, machine).matrix.shape)

    def try_files(self, files: Table) -> Table:
        self._on_any(lambda path: open_measurement(path, files))
        return files

    def try_spectra(self, files: Table, spectra: Table) -> Table:
        self._shape(files, spectra)
        return spectra

    def try_map(self, files: Table, spectra: Table, settings: Table) -> Table:
        lines, channels, _ = self._shape(files, spectra)
        lengths = dict.fromkeys(_PER_LINE, lines) | dict.fromkeys(_PER_CHANNEL, channels)
        weighting = settings["W"] if isinstance(settings.get("W"), dict) else {}
        for key, value in (settings | weighting).items():
            length = lengths.get(key.lower())
            if length is not None and isinstance(value, list) and numeric(value, key).shape[-1] != length:
                raise InputError(f"{key} needs {length} values.")
        return settings
