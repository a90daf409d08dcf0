"""`gpubf view` in the test's own process, and a hand on its page."""

import asyncio
import shutil
import threading
from concurrent.futures import Future
from contextlib import closing, contextmanager
from unittest import mock

import pytest
from click.testing import CliRunner

from gpubf._cli import main, viewing
from gpubf._view.server import Viewer

LAPTOP = {"width": 1366, "height": 660}  # what a browser leaves of 1366×768


def study_of(*arguments):
    """Return what the command opens for these arguments."""
    with mock.patch.object(viewing, "_serve") as serve:
        result = CliRunner().invoke(main, ["view", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return serve.call_args.args[0]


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


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium or Chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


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
        self.page.wait_for_selector(".ready", state="attached", timeout=20_000)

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
