"""Files with one entry for each channel: geometry, calibration and frequency response.

Every format reports its columns and all that it states as a `columns.Table`. `geometry_files` and
`calibration_files` then decide what those mean, alike for all formats.
"""

from gpubf._io.calibration_files import read_factors
from gpubf._io.geometry_files import MIC_KEYS, read_positions
from gpubf._io.lengths import METRES
from gpubf._io.response_files import read_response

__all__ = ["METRES", "MIC_KEYS", "read_factors", "read_positions", "read_response"]
