"""Locate and measure sound sources with a microphone array, on CUDA or NumPy."""

from gpubf import diagnostics, metrics, plot, simulate, weights
from gpubf._api.averaging import cross_spectra
from gpubf._api.calibration import calibrate
from gpubf._api.derotation import derotate
from gpubf._api.difference import Difference
from gpubf._api.listening import listen
from gpubf._api.methods import METHODS as _METHODS
from gpubf._api.motions import Rotation, Trajectory
from gpubf._api.moving import beamform_moving
from gpubf._api.psf import psf
from gpubf._api.recording import Recording, open_recording, read_mics
from gpubf._api.source_map import Peak, SourceMap
from gpubf._api.spectra import CrossSpectra
from gpubf._api.spectrum import Spectrum
from gpubf._api.steering import steering
from gpubf._api.stored import load, read_csm
from gpubf._engine.report import Report
from gpubf._errors import BackendError, GpubfError, GpubfWarning, InputError, OutputError
from gpubf._geometry.grid import Grid
from gpubf._geometry.sector import Sector
from gpubf._methods.beamform import beamform as beamform
from gpubf._methods.clean import clean as clean
from gpubf._methods.clean_sc import clean_sc as clean_sc
from gpubf._methods.cmf import cmf as cmf
from gpubf._methods.damas import damas as damas
from gpubf._methods.damas_nnls import damas_nnls as damas_nnls
from gpubf._methods.functional import functional as functional
from gpubf._methods.max_likelihood import max_likelihood as max_likelihood
from gpubf._methods.music import music as music
from gpubf._methods.orthogonal import orthogonal as orthogonal
from gpubf._propagation.boundaries import Floor, RoundJet, ShearLayer
from gpubf._propagation.medium import Medium
from gpubf._version import __version__

__all__ = [
    "BackendError",
    "CrossSpectra",
    "Difference",
    "Floor",
    "GpubfError",
    "GpubfWarning",
    "Grid",
    "InputError",
    "Medium",
    "OutputError",
    "Peak",
    "Recording",
    "Report",
    "Rotation",
    "RoundJet",
    "Sector",
    "ShearLayer",
    "SourceMap",
    "Spectrum",
    "Trajectory",
    "__version__",
    "beamform_moving",
    "calibrate",
    "cross_spectra",
    "derotate",
    "diagnostics",
    "listen",
    "load",
    "metrics",
    "open_recording",
    "plot",
    "psf",
    "read_csm",
    "read_mics",
    "simulate",
    "steering",
    "weights",
]
__all__ += list(_METHODS)  # each method declares itself as it is imported
