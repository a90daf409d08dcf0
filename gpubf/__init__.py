"""Locate and measure sound sources with a microphone array, on CUDA or NumPy."""

from gpubf import diagnostics, metrics, simulate, weights
from gpubf._api.deconvolution import clean_sc, cmf, damas, damas_nnls
from gpubf._api.imaging import beamform, functional, psf
from gpubf._api.recording import Recording, open_recording, read_mics
from gpubf._api.source_map import Peak, SourceMap
from gpubf._api.spectra import CrossSpectra, cross_spectra
from gpubf._api.spectrum import Spectrum
from gpubf._api.stored import load, read_csm
from gpubf._errors import BackendError, GpubfError, GpubfWarning, InputError, OutputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._methods.report import Report
from gpubf._propagation.medium import Medium, ShearLayer
from gpubf._version import __version__

__all__ = [
    "BackendError",
    "CrossSpectra",
    "GpubfError",
    "GpubfWarning",
    "Grid",
    "InputError",
    "Medium",
    "OutputError",
    "Peak",
    "Recording",
    "Report",
    "Sector",
    "ShearLayer",
    "SourceMap",
    "Spectrum",
    "__version__",
    "beamform",
    "clean_sc",
    "cmf",
    "cross_spectra",
    "damas",
    "damas_nnls",
    "diagnostics",
    "functional",
    "load",
    "metrics",
    "open_recording",
    "psf",
    "read_csm",
    "read_mics",
    "simulate",
    "weights",
]
