"""What every weighting offers before it is factored, and the checks that they share."""

from abc import ABC, abstractmethod
from dataclasses import Field, fields
from typing import ClassVar, Protocol

import numpy as np

import gpubf  # only to name CrossSpectra, which lies in a layer above
from gpubf._checks import listing
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra, dead_channels, duplicate_channels, live_channels
from gpubf.weights._factor import Binding, Factor

TOLERATED_DB = 1.0  # of level that a weighting may lose without a warning
_ENTRY_BYTES = 128  # for each entry of a line's CSM, in any factor: eight complex matrices in double


def _same(a: object, b: object) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(np.asarray(a), np.asarray(b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


class Weighting(ABC):
    """The base of all weightings. For one of your own, subclass it or a built-in one, and write `structure`.

    Weightings of one class are equal if their attributes are, and they can be keys of a dictionary. The built-in
    ones are frozen dataclasses, so a subclass sets their fields through `super().__init__`.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> class QuietFirst(weights.Weighting):
    ...     def structure(self, csm):
    ...         return weights.Shading(1 / csm.autospectra)
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], QuietFirst()).db.round()
    array([[94.]])
    """

    def __init_subclass__(cls) -> None:
        # A dataclass would otherwise write its own, which fail on arrays.
        super().__init_subclass__()
        for name in ("__eq__", "__hash__"):
            setattr(cls, name, getattr(cls, name))

    @abstractmethod
    def structure(self, csm: "gpubf.CrossSpectra") -> "Weighting":
        """Return the built-in weighting that this one amounts to.

        It is called once for each map. The map keeps the result, and so integrates where this class is unknown.

        Parameters
        ----------
        csm : CrossSpectra
            What W may be estimated from: `weights_from` if that is given, or else the spectra that are imaged. It has
            the map's F lines, and all M channels whatever the mask.

        Returns
        -------
        Weighting
            `Shading`, `Diagonal`, `LowRank`, `Dense`, `RAB`, `IVF` or `SampleCovariance`.

        Examples
        --------
        >>> from gpubf import simulate, weights
        >>> weights.RAB(0.1).structure(simulate.blocks(simulate.spiral(8), [], [2000], noise=1))
        RAB(alpha=0.1)
        """

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _same(object.__getstate__(self), object.__getstate__(other))

    def __hash__(self) -> int:
        return hash(type(self))  # attributes may be arrays, and may change


class Trial(Protocol):
    """Tells how much level a weighting loses on a source that lies between grid points."""

    def losses(self, weighting: "BuiltIn", lines: np.ndarray) -> np.ndarray:
        """Return the worst loss in dB for each of `lines`."""


class BuiltIn(Weighting):
    """A W that the engine can factor. Subclasses are frozen dataclasses, whose fields a saved map keeps."""

    __dataclass_fields__: ClassVar[dict[str, Field]]
    _estimated: ClassVar[bool] = True  # W is computed from spectra
    _needs_variance: ClassVar[bool] = False  # and from their fourth moments

    def structure(self, csm: "gpubf.CrossSpectra") -> Weighting:
        return self

    def __hash__(self) -> int:
        values = (vars(self).get(field.name) for field in fields(self))
        return hash((type(self), *(value for value in values if isinstance(value, str | int | float | None))))

    @property
    def _label(self) -> str:
        return type(self).__name__

    @property
    def _folds(self) -> int | None:
        return None

    @property
    def _needs_blocks(self) -> bool:
        return self._folds is not None

    @property
    def _constant(self) -> bool:
        """One factor serves all lines."""
        arrays = [value for value in vars(self).values() if isinstance(value, np.ndarray)]
        return not self._estimated and all(len(array) == 1 for array in arrays)

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    @abstractmethod
    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        """Raise if W cannot be formed from `spectra`, or does not fit them."""

    def _resolve(self, spectra: Spectra, trial: Trial) -> "BuiltIn":
        """Return the weighting with its automatic choices made."""
        return self

    def _origin(self, spectra: Spectra) -> np.ndarray | None:
        """Return the CSM (F or 1, M, M) whose coherent sound W suppresses, or None if W knows of none."""
        return None

    def _block_loss(self, blocks: int | None, microphones: int) -> float:
        """Return the dB that levels lose at least, if W comes from the very blocks that are imaged."""
        return 0.0

    def _line_bytes(self, spectra: Spectra) -> int:
        """Return the memory that factoring one line takes."""
        return _ENTRY_BYTES * spectra.channels**2

    @abstractmethod
    def _factor(self, binding: Binding) -> Factor:
        """Factor W for the binding's lines and mask."""


def with_line_axis(array: np.ndarray, ndim: int, name: str, shape: str) -> np.ndarray:
    """Return an array of `ndim` axes with a leading axis of lines."""
    if array.ndim not in (ndim, ndim + 1) or array.size == 0:
        raise InputError(f"{name} must have shape {shape}, with or without a first axis of lines, not {array.shape}.")
    return array if array.ndim > ndim else array[None]


def check_shape(array: np.ndarray, shape: tuple[int, ...], spectra: Spectra, name: str) -> None:
    """Require one `shape` for all lines, or one for each."""
    if array.shape[1:] != shape or len(array) not in (1, len(spectra.matrix)):
        raise InputError(
            f"{name} has shape {array.shape[1:] if len(array) == 1 else array.shape}, but {spectra.channels} "
            f"microphones and {len(spectra.matrix)} line(s) need {shape} or {(len(spectra.matrix), *shape)}."
        )


def check_channels(spectra: Spectra, mask: np.ndarray, label: str) -> None:
    """Refuse the channels that would get an infinite weight, or count twice."""
    live = live_channels(mask)
    dead = dead_channels(spectra) & live
    if dead.any():
        line = int(dead.any(axis=1).argmax())
        if (dead[line] == live).all():
            raise InputError(f"No channel has any power in {spectra.name_line(line)}, so {label} cannot weight it.")
        numbers = listing(spectra.number(channel) for channel in np.flatnonzero(dead[line]))
        raise InputError(
            f"Dead channel {numbers}: it has no power in {spectra.name_line(line)}, so {label} would give it an "
            "infinite weight. Exclude it, or mask its pairs."
        )
    if duplicates := duplicate_channels(spectra, live):
        first, second = duplicates[0]
        raise InputError(
            f"Duplicated channel: channel {spectra.number(second)} repeats channel {spectra.number(first)}, so "
            f"{label} cannot weight them. Exclude one of the two."
        )


def check_blocks(spectra: Spectra, what: str) -> np.ndarray:
    """Return the blocks, which `what` needs."""
    if spectra.blocks is None:
        raise InputError(f"{what} needs the blocks. Pass keep_blocks=True to cross_spectra, or use from_blocks.")
    return spectra.blocks


def check_count(spectra: Spectra, count: int | None, least: int, label: str, remedy: str) -> None:
    """Refuse fewer blocks than make the estimated covariance regular."""
    if count is not None and count < least:
        raise InputError(
            f"{label} is singular in {spectra.name_line(0)} and all others: it has {count} blocks but needs at least "
            f"{least}. Use shorter blocks, a longer recording, or {remedy}."
        )
