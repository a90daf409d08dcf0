"""Options that several commands share. Each is named after the library's argument."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from gpubf._api.motion_settings import RunFile, check_motion_keys, turned
from gpubf._api.recording import Recording
from gpubf._api.workflow import FILE_KEYS, Measurement, as_recording, boundary_table, open_measurement, with_medium
from gpubf._errors import InputError, OutputError, warn
from gpubf._geometry.mics import METRES
from gpubf._io.destinations import destination, inputs_among
from gpubf._io.writing import PICTURES
from gpubf._plotting.figures import picture_format

Options = dict[str, Any]
_NUMBERS = re.compile(r"([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?[, ]*)+", re.IGNORECASE)
_RANGE = re.compile(r"(?<![\d.])(\d{1,4})-(\d{1,4})(?![\d.])")
_ORDER = "gpubf.order"
_FOR_SEVERAL = {
    **dict.fromkeys(("exclude", "channels"), "List all channels in one, as in 1,7"),
    "band": "For several bands, use --bands with --fmin and --fmax",
}


class Numbers(click.ParamType):
    """Numbers with spaces or commas between them. A single one comes as a number, and several as a tuple."""

    name = "numbers"

    def __init__(self, *counts: int) -> None:
        self.counts = counts

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = tuple(float(part) for part in str(value).replace(",", " ").split())
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers.", param, ctx)
        if self.counts and len(numbers) not in self.counts:
            self.fail(
                f"it takes {' or '.join(map(str, self.counts))} number(s), with decimal points, but got {value!r}.",
                param,
                ctx,
            )
        return numbers[0] if len(numbers) == 1 else numbers


class Direction(Numbers):
    """Three numbers, or the letter of an axis."""

    def __init__(self) -> None:
        super().__init__(3)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value.lower() if str(value).lower() in ("x", "y", "z") else super().convert(value, param, ctx)


class ChannelList(Numbers):
    """Numbers, among which 4-7 stands for 4, 5, 6 and 7."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        def spelled_out(found: re.Match[str]) -> str:
            first, last = int(found[1]), int(found[2])
            if first > last:
                self.fail(f"the range {found[0]} runs backwards. List such channels one by one.", param, ctx)
            return " ".join(map(str, range(first, last + 1)))

        return super().convert(_RANGE.sub(spelled_out, str(value)), param, ctx)


class Command(click.Command):
    """Lets a `Numbers` option take all numbers after it, which click cannot do. Warns of repeated options."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        greedy = {name for param in self.params if isinstance(param.type, Numbers) for name in param.opts}
        joined: list[str] = []
        for arg in args:
            if len(joined) > 1 and joined[-2] in greedy and _NUMBERS.fullmatch(arg):
                joined[-1] += f" {arg}"
            else:
                joined.append(arg)
        given = self.make_parser(ctx).parse_args(list(joined))[2]  # a parameter for each time that it is named
        for param in self.params:
            if isinstance(param, click.Option) and not (param.multiple or getattr(param, "is_flag", False)):
                warn_of_repeats(param.opts[-1], given.count(param), _FOR_SEVERAL.get(param.name or "", "Give it once"))
        ctx.meta[_ORDER] = [param.name for param in given]
        return super().parse_args(ctx, joined)


def warn_of_repeats(flag: str, count: int, advice: str) -> None:
    """Warn of a flag that is given more than once."""
    if count > 1:
        warn(f"{flag} is given {count} times, and only the last counts. {advice}.")


def order_of_flags() -> list[str]:
    """Return the names of the running `Command`'s options, once for each time that they were given, in that order."""
    return click.get_current_context().meta[_ORDER]


def number_or_text(ctx: click.Context, param: click.Parameter, value: str | None) -> Any:
    """Return an option as a number if it is one."""
    try:
        return value and float(value)
    except ValueError:
        return value


def _writable(ctx: click.Context, param: click.Parameter, value: Any) -> Any:
    for path in value if isinstance(value, tuple) else (value,):
        if path is not None and not path.absolute().parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist. Create it first.")
    return value


def output(*names: str, **settings: Any) -> Callable[[Any], Any]:
    """Return an option for a file to write. Its folder is checked before the work, not after."""
    return click.option(*names, type=click.Path(dir_okay=False, path_type=Path), callback=_writable, **settings)


def check_outputs(inputs: list[Any], results: list[Path | None], pictures: Sequence[Path | None] = ()) -> None:
    """Refuse, before the work, the outputs that would replace an input, a protected file or each other."""
    read, written = inputs_among(*inputs), set()
    for path in filter(None, (*results, *pictures)):
        destination(path, read)
        if (place := os.path.realpath(path)) in written:
            raise OutputError(f"{path} is named for two outputs, so one would be lost. Give each a name of its own.")
        written.add(place)
    for path in filter(None, results):
        if path.suffix.lower() in PICTURES:
            raise InputError(f"{path} would hold numbers, not a picture. Use --plot or --spectrum-plot for a picture.")
        if path.suffix.lower() in (".npy", ".npz"):
            warn(f"{path} is written as HDF5, which NumPy cannot open. Name it .h5.")
    for path in filter(None, pictures):
        picture_format(path)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return one decorator that adds several options in this order."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def take(options: Options, *names: str) -> Options:
    """Return those of the named options that were given."""
    return {name: options[name] for name in names if options.get(name) is not None}


RECORDING = together(
    click.argument("file"),
    click.option("--mics", metavar="FILE", help="Microphone positions."),
    click.option("--units", type=click.Choice(list(METRES), case_sensitive=False), help="Of the --mics file."),
    click.option("--calibration", metavar="FILE|FACTOR", callback=number_or_text, help="Pa per unit of the samples."),
    click.option("--exclude", type=ChannelList(), metavar="1,7", help="Channels to drop, counted from 0."),
    click.option("--channels", type=ChannelList(), metavar="0-31,34", help="The file's channels that are microphones."),
    click.option("--variable", help="The array or TDMS group to read, among several."),
    click.option("--sample-rate", type=float, metavar="HZ", help="Where the file does not state it."),
    click.option("--start", type=float, metavar="S", help="Where to start in the recording."),
    click.option("--stop", type=float, metavar="S", help="Where to stop."),
)
RESPONSE = click.option("--response", metavar="FILE", help="The microphones' frequency responses, to divide out.")
MEDIUM = together(
    click.option("--c", type=float, metavar="M/S", help="The speed of sound.  [default: the file's, or 343]"),
    click.option("--mach", type=Numbers(1, 3), metavar="MX [MY MZ]", help="The flow's Mach vector."),
    click.option("--shear-layer", type=Numbers(6), metavar="X Y Z NX NY NZ", help="A point on it, and its normal."),
    click.option("--round-jet", type=Numbers(4), metavar="X Y Z R", help="A point on its axis, and its radius."),
    click.option(
        "--floor",
        type=Numbers(6, 7),
        metavar="X Y Z NX NY NZ [G]",
        help="A point on it, its normal, and its reflection factor.",
    ),
    click.option("--temperature", type=float, metavar="K", help="Sets c, unless --c is given."),
    click.option("--humidity", type=float, metavar="%", help="Turns absorption in air on."),
    click.option("--pressure", type=float, metavar="PA", help="Static pressure, for absorption."),
)
MEASUREMENT = together(
    RECORDING,
    click.option("--fft-sign", type=int, metavar="1|-1", help="-1 conjugates a CSM; 1 takes it as stored."),
    click.option("--frequencies", type=Numbers(), metavar="HZ...", help="A CSM's lines, where the file lacks them."),
    click.option("--n-blocks", type=int, help="The blocks averaged in a CSM, for error bars."),
    click.option("--block-size", type=int, help="Samples in a block.  [default: 1024]"),
    click.option("--overlap", type=float, help="Of the blocks.  [default: 0.5]"),
    click.option("--window", help="A SciPy window.  [default: hann]"),
    click.option("--fmin", type=float, metavar="HZ", help="The lowest line."),
    click.option("--fmax", type=float, metavar="HZ", help="The highest line."),
    RESPONSE,
    MEDIUM,
)
TACHO = click.option("--tacho", type=int, metavar="CHANNEL", help="The file's channel with a rotor's pulses, from 0.")
ROTATION = together(
    click.option(
        "--rpm", type=float, help="A rotor's steady speed, anticlockwise as seen from where --axis points to."
    ),
    TACHO,
    click.option("--pulses-per-turn", type=int, help="Of the tacho.  [default: 1]"),
    click.option("--clockwise", is_flag=True, default=None, help="The rotor with the tacho turns so."),
    click.option("--axis", type=Direction(), metavar="x|y|z | X Y Z", help="The shaft's direction.  [default: z]"),
    click.option(
        "--about", type=Numbers(3), metavar="X Y Z", help="A point of the shaft, best the hub.  [default: 0 0 0]"
    ),
)
TRAJECTORY = click.option("--trajectory", metavar="FILE", help="A passing body's table of t, x, y and z.")
MEDIUM_KEYS = ("c", "mach", "temperature", "humidity", "pressure")
BACKEND = click.option("--backend", type=click.Choice(["auto", "numpy", "cupy"]), help="[default: auto]")
MEMORY = click.option("--memory", metavar="2GB", help="Working memory to plan with.")
DEVICE = click.option("--device", type=int, help="A GPU's number.")
MACHINE = together(BACKEND, DEVICE, MEMORY, click.option("--threads", type=int, help="CPU threads.  [default: all]"))
MACHINE_KEYS = ("backend", "device", "memory", "threads")
GRID = together(
    *(click.option(f"--{axis}", type=Numbers(1, 2), metavar="LOW [HIGH]", help="Metres.") for axis in "xyz"),
    click.option("--step", type=Numbers(1, 2, 3), metavar="M", help="Of the grid."),
)


def medium_flags(options: Options) -> Options:
    """Return the medium's values that were given, as a campaign's table has them."""
    medium = take(options, *MEDIUM_KEYS)
    if (layer := options["shear_layer"]) is not None:
        medium["shear_layer"] = boundary_table("shear_layer", layer)
    if (jet := options["round_jet"]) is not None:
        if layer is not None:
            raise InputError("--shear-layer and --round-jet each say where the flow ends. Give one of them.")
        medium["shear_layer"] = boundary_table("shear_layer", jet)
    if options["floor"] is not None:
        medium["floor"] = boundary_table("floor", options["floor"])
    return medium


def as_made(path: str, options: Options, partners: Sequence[str] = ()) -> Measurement:
    """Open a recording or a CSM, with the medium that the file and the options give. `partners` share the options."""
    medium = medium_flags(options)
    check_motion_keys(options)
    later = {**medium, **take(options, "response", "steering")}
    return with_medium(open_measurement(path, take(options, *FILE_KEYS), later, partners), medium)


def measurement(path: str, options: Options, partners: Sequence[str] = (), *, run: str | None = None) -> Measurement:
    """Do the same, and turn it with any rotor. A background names the `run` among its partners."""
    own_run = None if run is None else RunFile(run, options)
    return turned(as_made(path, options, partners), path, {**options, "mach": None}, run=own_run)


def recording(path: str, options: Options, function: str) -> Recording:
    """Open time signals likewise, for a function that follows the motion itself."""
    return as_recording(as_made(path, options), path, function)
