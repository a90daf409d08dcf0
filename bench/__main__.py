"""`python -m bench`."""

import json
import platform
import tempfile
import warnings
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path

import click

import gpubf
from bench import airfoil, motion, output, scaling, viewer
from bench.commit import Commit
from bench.machine import cpu_name, limits
from bench.peer import Acoular
from bench.ratios import ratios
from bench.timing import DTYPES, Field, WrongResult, time_size
from bench.workloads import NAMES
from gpubf._backend import select_backend

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.option("--acoular", metavar="PYTHON", type=_FILE, help="A Python that has Acoular, to time it too.")
@click.option("--against", metavar="COMMIT", help="A commit of this repository, to time it too.")
@click.option("--size", "sizes", multiple=True, type=click.Choice(NAMES), help="[default: all but tiny]")
@click.option("--stage", "names", multiple=True, help="Only these stages.")
@click.option("--precision", type=click.Choice(list(DTYPES)), help="Only this precision.")
@click.option("--rounds", default=5, show_default=True, type=click.IntRange(1), help="Timed turns of each contender.")
@click.option("--scaling/--no-scaling", "scale", default=None, help="Growth, memory, import.  [default: in a full run]")
@click.option(
    "--viewer", "only_viewer", is_flag=True, help="Only `gpubf view` on the airfoil, which a full run includes."
)
@click.option("--motion", "only_motion", is_flag=True, help="Only rotors and pass-bys, likewise. It needs --acoular.")
@click.option("-o", "--output", "folder", default="bench-results", show_default=True, type=click.Path(path_type=Path))
@click.option("--compare", nargs=2, type=_FILE, metavar="OLD.json NEW.json", help="Compare two runs, and run nothing.")
def main(
    acoular: Path | None,
    against: str | None,
    sizes: tuple[str, ...],
    names: tuple[str, ...],
    precision: str | None,
    rounds: int,
    scale: bool | None,
    only_viewer: bool,
    only_motion: bool,
    folder: Path,
    compare: tuple[Path, Path] | None,
) -> None:
    """Time every stage on each backend and precision that this machine has. Writes run.json, run.md and run.png."""
    if compare:
        click.echo(output.comparison(*(json.loads(path.read_text()) for path in compare)))
        return
    if only_viewer:
        for figure in viewer.figures(rounds):
            click.echo(f"{figure.name}: {figure.value:.3g}{figure.unit}")
        return
    if only_motion:
        if acoular is None:
            raise click.UsageError("--motion measures ratios to Acoular. Name its Python with --acoular.")
        with tempfile.TemporaryDirectory() as name, closing(Acoular(str(acoular.absolute()), Path(name))) as alone:
            for figure in motion.figures(alone, rounds):
                click.echo(f"{figure.name}: {figure.value:.3g}{figure.unit}")
        return
    folder.mkdir(parents=True, exist_ok=True)
    backends = list({backend.name: backend for backend in (select_backend("numpy"), select_backend("auto"))}.values())
    machine = {"CPU": cpu_name(), "cores": backends[0].threads, "GPU": backends[1].device if backends[1:] else "none"}
    machine |= {
        "Python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy")},
        "gpubf": gpubf.__version__,
    }
    order, tell = 64 if sizes == ("tiny",) else 2048, partial(click.echo, err=True)
    rates = {
        f"{each.name} {name}": limits(each, dtype, 2 * order if each.queued else order)
        for each in backends
        for name, dtype in DTYPES.items()
    }
    rows = []
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=gpubf.GpubfWarning))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        peer = stack.enter_context(closing(Acoular(str(acoular.absolute()), scratch))) if acoular else None
        machine["Acoular"] = peer.version if peer else "not run"
        commit = stack.enter_context(closing(Commit(against, scratch))) if against else None
        if commit:
            machine["against"] = commit.name
        field = Field(backends, rates, peer, commit, (precision,) if precision else tuple(DTYPES))
        try:
            for size in sizes or NAMES[1 : None if airfoil.folder() else -1]:
                rows += time_size(
                    size, lambda name: name in names or not names, field, folder=scratch, rounds=rounds, tell=tell
                )
        except WrongResult as error:
            raise click.ClickException(str(error)) from error
        if not rows:
            raise click.UsageError("No stage has that name. See the table in docs/performance.md.")
        figures = list(ratios(rows, rates))
        if not (sizes or names) if scale is None else scale:
            tell("scaling")
            figures += [
                scaling.importing(rounds),
                *scaling.growth(rounds),
                *scaling.largest(),
                *scaling.streaming(rounds),
                *(viewer.figures(rounds) if airfoil.folder() else ()),
                *(motion.figures(peer, rounds) if peer else ()),
            ]
    run = {"machine": machine, "rates": rates, "figures": [asdict(figure) for figure in figures], "rows": rows}
    (folder / "run.json").write_text(json.dumps(run, indent=1))
    (folder / "run.md").write_text(output.table(run), "utf-8")
    output.plot(run, folder / "run.png")
    click.echo(output.table(run))


if __name__ == "__main__":
    main()
