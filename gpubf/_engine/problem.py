"""What is imaged, and in which unit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpubf._backend import Array, Backend
from gpubf._checks import name_rows
from gpubf._propagation.steering import Field
from gpubf._spectra.bands import Series
from gpubf._spectra.cross import Spectra, live_channels, same_sound
from gpubf.weights._weighting import BuiltIn


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked host data. `background` is subtracted; W is estimated from `weights_from`, or else from `spectra`.

    On the device, spectra are divided by `level` and steering vectors by the field's `unit`. Everything there is
    then of order 1 in any precision, and a map is the paper's I over `scale`.
    """

    spectra: Spectra
    field: Field
    weighting: BuiltIn
    mask: np.ndarray
    background: Spectra | None = None
    weights_from: Spectra | None = None

    @property
    def weighting_spectra(self) -> Spectra:
        """The spectra that W is estimated from."""
        return self.weights_from or self.spectra

    @property
    def shape(self) -> tuple[int, int]:
        """(F, N)"""
        return len(self.spectra.matrix), len(self.field)

    @cached_property
    def live(self) -> np.ndarray:
        """(M,) booleans: the microphones that are in some pair."""
        return live_channels(self.mask)

    @cached_property
    def level(self) -> np.ndarray:
        """(F,) in Pa²: each line's largest entry. A measured CSM has it on the diagonal, so the rest is not read."""
        matrices = self.spectra.matrix
        level = self.spectra.autospectra.max(axis=1)
        beside = np.abs(np.concatenate([matrices[:, 0], matrices.diagonal(1, 1, 2)], axis=1)).max(axis=1)
        for line in np.flatnonzero((level < beside / 2) | (level <= 0)):  # its diagonal has been lowered or removed
            level[line] = np.abs(matrices[line].view(float)).max()
        return np.where(level > 0, level, 1.0)

    @property
    def scale(self) -> np.ndarray:
        """(F,): the paper's I over the device's."""
        return self.level / self.field.unit**2

    @property
    def knows_blocks(self) -> bool:
        """The spectra and any background know how many blocks they average, so their scatter can be predicted."""
        return all(spectra.n_blocks for spectra in (self.spectra, self.background) if spectra)

    @cached_property
    def adaptive(self) -> bool:
        """W knows the imaged sound's own coherence, and so can cancel it. Any other W counts as fixed."""
        origin = self.weighting._origin(self.weighting_spectra)
        if origin is None:
            return False
        if origin is self.spectra.matrix:
            return True
        counts = (self.spectra.effective_blocks, self.weighting_spectra.effective_blocks)
        return self.background is None and same_sound(self.spectra.matrix, origin, self.live, counts)

    def at(self, field: Field) -> "Problem":
        """Return the problem on other points, with what has been found out about its spectra."""
        other = replace(self, field=field)
        other.__dict__.update({name: vars(self)[name] for name in ("level", "adaptive") if name in vars(self)})
        return other

    def imaged(self, backend: Backend, lines: slice | np.ndarray, fold: Array | None = None) -> Array:
        """Return some lines of the CSM less the background, on the device and in its unit.

        `fold` is the CSM of some blocks of `weighting_spectra`, on the device, which then stands for all of them.
        """
        own_fold = fold is not None and self.weights_from is None
        matrix = fold if own_fold else backend.upload(self.spectra.matrix[lines])
        if fold is not None and not own_fold:  # other spectra are cross-fitted only if they are the background
            matrix = matrix - fold
        elif self.background is not None:
            matrix = matrix - backend.upload(self.background.matrix[lines])
        return matrix * backend.upload(1 / self.level[lines, None, None])

    def imaged_line(self, line: int) -> np.ndarray:
        """Return one line of the CSM less the background, (M, M) in Pa² on the host."""
        matrix = self.spectra.matrix[line]
        return matrix if self.background is None else matrix - self.background.matrix[line]

    def by_third_octave(self, which: np.ndarray) -> list[np.ndarray]:
        """Return the lines where `which` (F,) is true, band by band."""
        lines = np.flatnonzero(which)
        frequencies = self.spectra.frequencies
        bands = lines if frequencies is None else Series().index(np.maximum(frequencies[lines], 1))
        return [lines[bands == band] for band in np.unique(bands)]

    def name_lines(self, which: np.ndarray) -> str:
        """Return words for the lines where `which` (F,) is true."""
        return name_rows(which, self.spectra.frequencies)
