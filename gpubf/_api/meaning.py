"""What a map's values mean. That decides how they are scaled, labelled and integrated."""

from enum import StrEnum

from gpubf._errors import InputError


class Gives(StrEnum):
    """What a method gives. A map keeps the text as `settings["meaning"]`, and so do files."""

    LINEAR_MAP = "linear map"  # the map I. It has error bars, and a sector's sum is divided by that of the PSF
    FUNCTIONAL_MAP = "functional map"  # likewise, but with a PSF of its own and no error bars
    SOURCES = "sources"  # each value is a source's power, and they add
    PICTURE = "picture"  # it shows where sources are, but not how loud

    @property
    def is_blurred(self) -> bool:
        """A source shows as its PSF, so the map must keep its problem to be integrated."""
        return self in (Gives.LINEAR_MAP, Gives.FUNCTIONAL_MAP)


def require_levels(gives: Gives, method: str) -> None:
    """Refuse to take levels from a picture."""
    if gives is Gives.PICTURE:
        raise InputError(
            f"{method} gives a picture, which shows where sources are but has no levels to integrate or list. For "
            "those, use beamform or a deconvolution."
        )


def require_separable(gives: Gives) -> None:
    """Refuse to integrate jointly where the sources' maps do not add."""
    if gives is Gives.FUNCTIONAL_MAP:
        raise InputError("A functional map is no sum of its sources' maps, so they cannot be separated. Use beamform.")
