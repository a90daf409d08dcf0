"""A rotation round an axis, which grids, sectors and their sources share."""

from dataclasses import dataclass

import numpy as np

from gpubf._checks import direction, number, vector
from gpubf._types import ArrayLike


@dataclass(frozen=True, eq=False)
class Turn:
    """A right-handed turn round the unit vector `axis` (3,) through the point `about` (3,), in metres."""

    axis: np.ndarray
    degrees: float
    about: np.ndarray

    @classmethod
    def of(cls, axis: str | ArrayLike, degrees: float, about: ArrayLike) -> "Turn":
        """Check the user's arguments."""
        return cls(np.array(direction(axis, "axis")), number(degrees, "degrees"), vector(about, "about"))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return where points (..., 3) come to lie."""
        from scipy.spatial.transform import Rotation

        matrix = Rotation.from_rotvec(self.axis * self.degrees, degrees=True).as_matrix()
        return (points - self.about) @ matrix.T + self.about

    def undone(self, points: np.ndarray) -> np.ndarray:
        """Return where points (..., 3) lay before."""
        return Turn(self.axis, -self.degrees, self.about)(points)
