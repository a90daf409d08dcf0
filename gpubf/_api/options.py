"""The options that several functions share, each declared once. Signatures, help and campaign keys come from here."""

from collections.abc import Mapping
from typing import Annotated, TypedDict, cast

from gpubf._api.machine import MachineOptions
from gpubf._api.signatures import About, defaults_of
from gpubf._api.spectra import CrossSpectra
from gpubf._propagation.medium import Medium
from gpubf._types import ArrayLike, FilePath, Numbers

_ChannelMask = Annotated[
    ArrayLike | None,
    About(None, "array (M, M) of bool, optional", "True for the pairs to keep. It can only drop whole channels."),
]
_SubtractedBackground = Annotated[
    CrossSpectra | ArrayLike | None,
    About(None, "CrossSpectra or array (F, M, M), optional", "Spectra to subtract, in Pa²."),
]


class _SteeringOptions(TypedDict, total=False):
    mics: Annotated[
        ArrayLike | FilePath | None,
        About(None, "array (M, 3) or path, optional", "The microphones in metres; by default the CSM's own."),
    ]
    frequencies: Annotated[
        Numbers | None, About(None, "array (F,), optional", "The lines in Hz; by default the CSM's own.")
    ]
    medium: Annotated[
        Medium | None,
        About(
            None, "Medium, optional", "The air and its flow; by default the CSM's own, or else still air at 343 m/s."
        ),
    ]
    dipole: Annotated[
        ArrayLike | str | None,
        About(
            None,
            'array (3,) or {"x", "y", "z"}, optional',
            "Map dipoles with this axis in place of monopoles. Their level is the one on the axis, in the far field.",
        ),
    ]
    steering: Annotated[
        ArrayLike | None,
        About(
            None,
            "complex array (F, N, M) or (N, M), optional",
            "Your own steering vectors for the grid's points, in place of a medium's. They are in 1/m, as those of "
            "`gpubf.steering`: exp(−ikr) / (4πr) in still air.",
        ),
    ]


class _ProblemOptions(_SteeringOptions, total=False):
    remove_diagonal: Annotated[bool, About(True, "bool", "Leave the autospectra out.")]
    mask: Annotated[
        ArrayLike | None, About(None, "array (M, M) of bool, optional", "True for the pairs to keep. It is symmetric.")
    ]
    background: _SubtractedBackground
    weights_from: Annotated[
        CrossSpectra | ArrayLike | None,
        About(
            None, "CrossSpectra or array (F, M, M), optional", "Spectra to estimate W from; by default the imaged ones."
        ),
    ]
    tolerance: Annotated[
        float | None,
        About(
            None,
            "float, optional",
            'For "iv-f-robust" on a list of points: how far a source may lie from one along each axis, in metres.',
        ),
    ]


class _ReferenceOption(TypedDict, total=False):
    reference: Annotated[
        Numbers,
        About(1.0, "float or array (3,)", "Where levels apply: a distance r in metres, or a point to measure r to."),
    ]


class PsfOptions(_ProblemOptions, MachineOptions, total=False):
    """What the PSF depends on."""


class ImagingOptions(_ProblemOptions, _ReferenceOption, MachineOptions, total=False):
    """What every imaging method with a W takes."""

    std: Annotated[bool, About(False, "bool", "Also give each value's standard deviation. Only a linear map has one.")]


class FitOptions(_SteeringOptions, _ReferenceOption, MachineOptions, total=False):
    """What a method takes that models the whole CSM, and so has no W and no pairs to choose."""

    mask: _ChannelMask
    background: Annotated[
        CrossSpectra | ArrayLike | None,
        About(
            None,
            "CrossSpectra or array (F, M, M), optional",
            "Spectra of a run without the sources, in Pa². They are not subtracted, but become part of the model.",
        ),
    ]


class SubspaceOptions(_SteeringOptions, MachineOptions, total=False):
    """What a method takes that works on the CSM's eigenvectors, and so has no W and no pairs to choose."""

    mask: _ChannelMask
    background: _SubtractedBackground


class SubspaceLevelOptions(SubspaceOptions, _ReferenceOption, total=False):
    """The same for such a method that gives levels."""


def with_the_diagonal(options: Mapping[str, object]) -> ImagingOptions:
    """Return all shared options for a method that takes only some of them, and needs the whole CSM."""
    return cast(ImagingOptions, {**defaults_of(ImagingOptions), **options, "remove_diagonal": False})
