"""`gpubf view` on the airfoil: from a control's message to the server's answer, beside the library's own calls."""

import asyncio
import gc
import itertools
import json
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from typing import Any
from unittest import mock

import click

import gpubf
from bench import airfoil
from bench.ratios import Figure
from gpubf._api import averaging
from gpubf._cli import main, viewing
from gpubf._errors import held_warnings

_ALLOWED = 0.05  # seconds, beyond twice the library's time
_BANDS = (3150, 4000, 5000, 6300, 8000)
_AIR, _SOURCES = gpubf.Medium(346.04), 5
_LEFT, _WIDTH = -0.305, 0.11  # of the box round the edge
_WARM_UP, _CHANGES = 20, 200


def _study() -> Any:
    if (files := airfoil.folder()) is None:
        raise click.UsageError("The viewer is timed on the airfoil: set GPUBF_TEST_DATA.")
    arguments = ["view", str(files / "example_data.h5"), "--mics", str(files / "array_56.xml")]
    arguments += ["--calibration", str(files / "example_calib.xml"), "--exclude", "1,7", "--c", str(_AIR.c)]
    arguments += "--block-size 512 --fmin 1000 --fmax 16000 --x -0.6 0 --y -0.3 0.3 --z 0.68 --step 0.01".split()  # noqa: SIM905
    with mock.patch.object(viewing, "_serve") as serve:
        main([*arguments, "--band", "2500", "--sector", "-0.325 -0.215 -0.105 0.105"], standalone_mode=False)
    return serve.call_args.args[0]


def _mapping(entries: dict[str, Any]) -> dict[str, Any]:
    return {"type": "map", "entries": list(entries.items())}


class _Browser:
    """Speaks Bokeh's protocol over the socket and draws nothing, so that the time is the server's."""

    def __init__(self, socket: Any, document: Any) -> None:
        self._socket, self._count = socket, itertools.count()
        fields = (model for model in document.models if getattr(model, "css_classes", None))
        self._ids = {model.css_classes[0]: model.id for model in fields}

    async def until(self, words: str) -> None:
        while words not in str(message := await self._socket.read_message()):
            if message is None:
                raise ConnectionError("The viewer has closed its socket.")

    def _send(self, event: dict[str, Any]) -> None:
        for part in ({"msgid": str(next(self._count)), "msgtype": "PATCH-DOC"}, {}, {"events": [event]}):
            self._socket.write_message(json.dumps(part))

    def press(self, button: str) -> None:
        values = _mapping({"model": {"id": self._ids[button]}})
        click_event = {"type": "event", "name": "button_click", "values": values}
        self._send({"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": click_event})

    async def set(self, control: str, value: str | list, answer: str) -> float:
        """Fill in a field or send a gesture, and return the seconds until the server has sent some words."""
        attribute, start = "value" if isinstance(value, str) else "tags", time.perf_counter()
        self._send({"kind": "ModelChanged", "model": {"id": self._ids[control]}, "attr": attribute, "new": value})
        await self.until(answer)
        return time.perf_counter() - start


class _Scene:
    """What the tab shows, and the library's calls for the same."""

    def __init__(self, browser: _Browser, csm: gpubf.CrossSpectra) -> None:
        self._browser, self._csm, self._bands = browser, csm, itertools.cycle(_BANDS)
        self._band, self._z, self._left = 2500, 0.68, _LEFT - 0.02
        self._draws, self._offsets = False, itertools.cycle((0, 0.001, 0.002))

    async def change(self, what: str) -> float:
        """Return the seconds until the new map, or the sector's new level, has been sent."""
        if what == "band":
            self._band = next(self._bands)
            return await self._browser.set("frequency", str(self._band), f"{self._band} Hz 1/3 octave")
        if what == "plane":
            self._z = round(self._z + 1e-4, 4)
            return await self._browser.set("z", str(self._z), f"z = {self._z} m")
        self._draws = not self._draws  # a sector is drawn and moved in turns, to where none has been on this plane
        if self._draws:
            self._left = round(_LEFT - next(self._offsets), 3)
            self._browser.press("remove-sector")
            await self._browser.until('"attr":"labels","new":[]')
            gesture = {"kind": "box", "points": [[self._left, -0.105], [self._left + _WIDTH, 0.105]]}
        else:
            self._left -= 0.01
            gesture = {"kind": "move", "name": "sector1", "points": [[0, 0], [-0.01, 0]]}
        return await self._browser.set("tools", [_mapping({**gesture, "panel": 0})], "sector1</td><td><b>")

    def library(self, what: str) -> tuple[float, float]:
        """Return the seconds for the same first result, and for all that the change outdates."""
        grid = gpubf.Grid.plane((-0.6, 0), (-0.3, 0.3), self._z, 0.01)
        sector, edges = gpubf.Sector.box(x=(self._left, self._left + _WIDTH), y=(-0.105, 0.105)), 10 ** (0.05) * 1.002
        lines = self._csm.select(self._band / edges, self._band * edges)
        band, map_time = _timed(lambda: gpubf.beamform(lines, grid, medium=_AIR).band(self._band))
        whole, whole_time = _timed(lambda: gpubf.beamform(self._csm, grid, medium=_AIR).bands())
        level_time, spectrum_time = (_timed(lambda each=each: each.integrate(sector))[1] for each in (band, whole))
        if what == "sector":
            return level_time, level_time + spectrum_time
        rest = level_time + _timed(lambda: band.sources(_SOURCES))[1]
        return map_time, map_time + rest + (whole_time + spectrum_time if what == "plane" else 0)


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    with held_warnings():
        return work(), time.perf_counter() - start


async def _times(browser: _Browser, scene: _Scene, rounds: int) -> list[Figure]:
    times: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for _, what in itertools.product(range(rounds), ("band", "plane", "sector")):
        when_idle = await scene.change(what)
        await asyncio.sleep(0.2)  # into the sources or the spectrum, which the next change must cancel
        start = time.perf_counter()
        when_busy = await scene.change(what)
        await browser.until("class=ready")
        finished = time.perf_counter() - start
        first, everything = scene.library(what)
        times[f"a new {what}"].append((when_idle, first))
        times[f"a new {what} that cancels work"].append((when_busy, first))
        times[f"all that follows from a new {what}"].append((finished, everything))
    figures = []
    for name, pairs in times.items():
        server, library = (statistics.median(own) for own in zip(*pairs, strict=True))
        words = f"Viewer, {name}: {1000 * server:.0f} ms, and the library {1000 * library:.0f} ms. Of what is allowed"
        figures.append(Figure(words, 100 * server / (2 * library + _ALLOWED), " %"))
    return figures


async def _growth(browser: _Browser, scene: _Scene) -> Figure:
    import psutil

    sizes, changes = [], itertools.cycle(("band", "plane", "sector"))
    for count in (_WARM_UP, _CHANGES):
        for change in range(1, count + 1):
            await scene.change(next(changes))
            if change % 20 == 0:  # the others are cancelled on their way
                await browser.until("class=ready")
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return Figure(f"Viewer, memory over {_CHANGES} changes, from {sizes[0]:.0f} MB", sizes[1] / sizes[0], "×")


async def _measure(study: Any, rounds: int) -> list[Figure]:
    from bokeh.util.token import generate_jwt_token, generate_session_id
    from tornado.websocket import websocket_connect

    from gpubf._view.server import Viewer

    with closing(Viewer(study, 0)) as viewer, mock.patch.object(averaging, "welch", wraps=averaging.welch) as welch:
        protocols = ["bokeh", generate_jwt_token(generate_session_id())]
        with closing(await websocket_connect(f"ws://127.0.0.1:{viewer.port}/ws", subprotocols=protocols)) as socket:
            socket.protocol.set_nodelay(True)  # as browsers do
            await socket.read_message()
            browser = _Browser(socket, viewer.tabs[0]._document)
            await browser.until("class=ready")
            scene = _Scene(browser, next(iter(study.runs.values())).csm)
            figures = [*await _times(browser, scene, rounds), await _growth(browser, scene)]
        return [*figures, Figure("Viewer, spectra computed again for all these", welch.call_count, " times")]


def figures(rounds: int) -> list[Figure]:
    """Return the server's times as shares of twice the library's plus 50 ms, and the growth of its memory."""
    return asyncio.run(_measure(_study(), rounds))
