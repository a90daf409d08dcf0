"""The flags that say how a measurement is mapped, and the checks that they go together."""

import click

from gpubf._api.methods import METHODS, Method
from gpubf._api.moving import MOVING
from gpubf._cli import options as shared
from gpubf._cli.method_flags import dashed
from gpubf._cli.options import Numbers, Options, take
from gpubf._errors import InputError
from gpubf._geometry.mics import METRES
from gpubf.weights._names import NAMED, TUNING

_TUNING_FLAGS = ("shrinkage", "folds", "loading")

imaging_flags = shared.together(
    click.option("--mesh", metavar="FILE", help="Map on a model's surface, at its corners or about a --step apart."),
    click.option("--mesh-units", type=click.Choice(list(METRES), case_sensitive=False), help="[default: m]"),
    click.option("--weighting", type=click.Choice(list(NAMED), case_sensitive=False), help="[default: conventional]"),
    click.option("--shrinkage", callback=shared.number_or_text, metavar="0..1|auto", help="For iv-f."),
    click.option("--folds", type=int, help="Cross-fit iv-f over so many runs of blocks."),
    click.option("--loading", type=float, help="Diagonal loading for capon, relative to the mean autospectrum."),
    click.option("--method", default="beamform", show_default=True, metavar=dashed("|".join([*METHODS, MOVING.name]))),
    click.option("--remove-diagonal/--keep-diagonal", default=None, help="[default: remove, except for functional]"),
    click.option("--reference", type=Numbers(1, 3), metavar="R | X Y Z", help="Where levels apply.  [default: 1 m]"),
    click.option(
        "--background", metavar="FILE", help="A recording or CSM to subtract, or for max-likelihood to model."
    ),
    click.option("--weights-from", metavar="FILE", help="A recording or CSM to estimate the weights from."),
    click.option("--steering", metavar="FILE", help="Your own steering vectors, (F, N, M), in place of a medium's."),
    click.option("--dipole", type=shared.Direction(), metavar="x|y|z | X Y Z", help="Map dipoles with this axis."),
    click.option("--std", is_flag=True, default=None, help="Error bars; the plot greys out values under two of them."),
    click.option(
        "--precision", type=click.Choice(["single", "double"]), help="[default: double on the CPU, single on a GPU]"
    ),
)


def refuse_idle_flags(method: Method, options: Options) -> None:
    """Refuse the flags of shared arguments that a method lacks, and the medium's beside steering vectors."""
    of_weighting = ("weighting", *_TUNING_FLAGS)
    of_maps = ("remove_diagonal", "weights_from", "std", "reference", "background", "steering", "dipole")
    for name in take(options, *of_weighting, *of_maps):
        if not method.takes("W" if name in of_weighting else name):
            flag = "keep_diagonal" if options[name] is False else name
            raise InputError(f"--{dashed(flag)} does not apply to --method {options['method']}. Leave it out.")
    if options["steering"] and (air := list(shared.medium_flags(options))):
        raise InputError(
            f"--steering replaces the medium's vectors, so --{dashed(air[0])} has no effect. Leave it out."
        )


def weighting_flags(options: Options) -> tuple[str, Options]:
    """Return the weighting's name, and those of its arguments that were given."""
    name, tuning = options["weighting"] or "conventional", take(options, *_TUNING_FLAGS)
    for flag in tuning:
        if flag not in TUNING.get(name, ()):
            owner = next(other for other, own in TUNING.items() if flag in own)
            raise InputError(f"--{flag} belongs to --weighting {owner}, not {name}.")
    return name, tuning


def grid_flags(options: Options) -> Options:
    """Return what was given of the grid, as a campaign's table has it."""
    axes = take(options, "x", "y", "z")
    if options["mesh"] is None:
        if options["mesh_units"] is not None:
            raise InputError("--mesh-units belongs to a --mesh. Name one, or leave it out.")
        return {**axes, **take(options, "step")}
    if axes:
        raise InputError(f"--mesh gives the points, so --{next(iter(axes))} has no effect. Leave it out.")
    if isinstance(options["step"], tuple):
        raise InputError("On a --mesh, --step is the same in all directions. Give one number.")
    return {"mesh": options["mesh"], "units": options["mesh_units"] or "m", **take(options, "step")}
