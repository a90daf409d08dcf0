"""Files with one entry for each channel: geometry, calibration and frequency response."""

from gpubf._geometry.mics import METRES
from gpubf._io.response_files import read_response
from gpubf._io.tables.calibration import Calibration, read_calibration
from gpubf._io.tables.geometry import MIC_KEYS, read_positions

__all__ = ["METRES", "MIC_KEYS", "Calibration", "read_calibration", "read_positions", "read_response"]
