"""The `gpubf` command. It parses, calls the library and prints."""

import warnings
from typing import Any

import click

from gpubf._cli.arrays import array
from gpubf._cli.examples import airfoil, demo
from gpubf._cli.listening import listen
from gpubf._cli.machines import devices, selftest
from gpubf._cli.mapping import map_command
from gpubf._cli.measurements import calibrate, check, csm, run
from gpubf._cli.showing import show
from gpubf._cli.viewing import view
from gpubf._errors import GpubfError, GpubfWarning
from gpubf._version import __version__


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Prints errors and warnings as plain sentences."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(action="default", category=GpubfWarning):
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except GpubfError as error:
                raise _Refusal(str(error)) from error
            except MemoryError as error:
                raise _Refusal(
                    "The machine ran out of memory. Use fewer lines or points, or a lower --memory."
                ) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="gpubf")
def main() -> None:
    """Locate and measure sound sources with a microphone array."""


for _command in (demo, airfoil, map_command, show, view, listen, csm, calibrate, check, run, array, devices, selftest):
    main.add_command(_command)
