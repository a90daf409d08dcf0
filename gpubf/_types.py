"""Types of the public arguments. They are plain unions, so that `help` prints them in a line."""

import os
from collections.abc import Sequence

import numpy as np

ArrayLike = np.ndarray | Sequence  # a CuPy array is taken too
Numbers = float | ArrayLike  # one number, or several
FilePath = str | os.PathLike
Vector = tuple[float, float, float]
