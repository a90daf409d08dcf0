"""`gpubf view` in the test's own process, and a hand on its page."""

import asyncio
import base64
import html
import inspect
import re
import threading
import time
from concurrent.futures import Future
from contextlib import closing, contextmanager
from unittest import mock

from bokeh.document import Document
from bokeh.events import ButtonClick
from click.testing import CliRunner

from gpubf._cli import main, viewing
from gpubf._view.server import Viewer
from gpubf._view.tab import Tab

LAPTOP = {"width": 1366, "height": 660}  # what a browser leaves of 1366×768


def study_of(*arguments):
    """Return what the command opens for these arguments."""
    with mock.patch.object(viewing, "_serve") as serve:
        result = CliRunner().invoke(main, ["view", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return serve.call_args.args[0]


class Desk:
    """A tab with no browser. Its controls are set as the page would set them."""

    def __init__(self, *arguments, study=None):
        self.study, self.document = study or study_of(*arguments), Document()
        self.tab = Tab(self.document, self.study)
        self.settle()

    def settle(self):
        deadline = time.monotonic() + 120
        while not self.tab.worker.is_idle:
            assert time.monotonic() < deadline
            time.sleep(0.002)
        for callback in list(self.document.session_callbacks):
            if inspect.isawaitable(result := callback.callback()):
                asyncio.run(result)
        return self

    @property
    def screen(self):
        return self.tab.worker.state.screen

    def parts(self, name, within=None):
        """Return the models of a CSS class, in the page's order."""
        models = self.document.models if within is None else self.part(within).references()
        found = [model for model in models if name in getattr(model, "css_classes", ())]
        return sorted(found, key=lambda model: int(model.id[1:]))

    def part(self, name, within=None):
        return self.parts(name, within)[0]

    def set(self, within=None, *, wait=True, **values):
        for name, value in values.items():
            (field, *_) = self.parts(name, within) or self.parts(name.replace("_", "-"), within)
            setattr(field, *(("active", [0] if value else []) if isinstance(value, bool) else ("value", str(value))))
        return self.settle() if wait else self

    def press(self, name):
        self.part(name)._trigger_event(ButtonClick(self.part(name)))
        return self.settle()

    def draw(self, kind, *points, name=""):
        self.part("tools").tags = [{"kind": kind, "panel": 0, "points": points, "name": name}]
        return self.settle()

    def text(self, name):
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", self.part(name).text)).split())

    def exported(self, name):
        """Return the commands, one to a line, or the campaign file."""
        self.document.get_model_by_name("sidebar").active = 3
        return "\n".join(map(html.unescape, re.findall("(?s)<pre>(.*?)</pre>", self.part(name).text)))

    def saved(self, button):
        self.document.get_model_by_name("sidebar").active = 3
        return base64.b64decode(self.press(button).part("export-message").tags[1])


@contextmanager
def serving(study):
    """Yield a viewer that runs in another thread."""
    started, stopped = Future(), Future()

    async def serve():
        with closing(Viewer(study, 0)) as viewer:
            started.set_result(viewer)
            await asyncio.wrap_future(stopped)

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    try:
        yield started.result(30)
    finally:
        stopped.set_result(None)
        thread.join(30)


_TO_SCREEN = """([name, x, y]) => {
    const plot = [...Bokeh.documents[0].all_models].find((model) => model.css_classes?.includes?.(name))
    const view = Bokeh.index.get_one(plot)
    const { left, top } = view.el.getBoundingClientRect()
    return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)]
}"""


class Hand:
    """A tab of the viewer. `faults` gets its errors, and its requests to any other place."""

    def __init__(self, browser, url, viewport=LAPTOP):
        self.page, self.faults = browser.new_page(viewport=viewport), []
        own = ("blob:", "data:", url)
        self.page.on("pageerror", self.faults.append)
        self.page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        self.page.on("request", lambda request: request.url.startswith(own) or self.faults.append(request.url))
        self.page.goto(url)
        try:
            self.settle()
        finally:
            assert self.faults == []

    def settle(self):
        self.page.wait_for_selector(".ready", state="attached", timeout=120_000)

    def until(self, part, words):
        """Wait until a part of the page says something, and the server has finished."""
        self.page.locator(f".{part}", has_text=words).wait_for()
        self.settle()

    def text(self, part):
        return " ".join(self.page.locator(f".{part} .bk-clearfix").inner_text().split())

    def rows(self, table):
        return [row.locator("td").all_inner_texts() for row in self.page.locator(f"{table} tr").all()[1:]]

    def open(self, title):
        self.page.locator(".bk-tab", has_text=title).click()

    def type(self, field, value):
        box = self.page.locator(f".{field} input").first
        box.fill(str(value))
        box.press("Enter")

    def choose(self, field, value):
        self.page.locator(f".{field} select").first.select_option(value)

    def at(self, plot, x, y):
        return self.page.evaluate(_TO_SCREEN, [plot, x, y])

    def click(self, plot, x, y):
        self.page.mouse.click(*self.at(plot, x, y))

    def tool(self, name):
        self.page.locator(".tools button", has_text=name).click()

    def drag(self, plot, start, end):
        mouse, (first, last) = self.page.mouse, (self.at(plot, *point) for point in (start, end))
        mouse.move(*first)
        mouse.down()
        mouse.move(*last, steps=4)
        mouse.up()

    def download(self, button, folder):
        with self.page.expect_download() as download:
            self.page.locator(f".{button} button").click()
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path
