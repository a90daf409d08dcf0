"""Buttons that let the browser save what is on the screen, and the texts that repeat it."""

import asyncio
import base64
from collections.abc import Callable
from functools import partial
from html import escape

from bokeh.document import Document
from bokeh.models import CustomJS

from gpubf._view import exports, notes, widgets
from gpubf._view.campaign_text import CAMPAIGN, campaign
from gpubf._view.choices import LETTERS
from gpubf._view.commands import commands
from gpubf._view.runs import Inputs
from gpubf._view.screen import Screen
from gpubf._view.widgets import below, beside, button, heading
from gpubf._view.worker import message_of

_PICTURES = (*LETTERS, "difference")


class ExportPanel:
    """All that it gives is of the last screen that it was shown, and not of the controls."""

    def __init__(self, document: Document, inputs: Inputs) -> None:
        self._document, self._inputs = document, inputs
        self._screen: Screen | None = None
        self._format = widgets.menu("format", "", "png", ("png", "pdf", "svg"), lambda: None)
        self._pictures = [
            button(f"save-{name}", name.capitalize(), partial(self._save_picture, which))
            for which, name in enumerate(_PICTURES)
        ]
        self._message = widgets.markup("export-message")
        self._commands = widgets.markup("commands")
        self._campaign = widgets.markup("campaign")
        self._message.js_on_change("tags", CustomJS(code=widgets.resource("download.js"), module=True))
        self._downloads = 0
        self.layout = below(
            self._message,
            heading("Save the picture"),
            beside(*self._pictures, self._format),
            button("save-spectra", "Save the spectra as CSV", partial(self._save, "view-spectra.csv", exports.spectra)),
            heading("Commands that repeat it"),
            self._commands,
            heading("A campaign file that repeats it"),
            button("save-campaign", f"Save {CAMPAIGN}", partial(self._save, CAMPAIGN, self._toml)),
            self._campaign,
        )

    def show(self, screen: Screen) -> None:
        if screen is self._screen:
            return
        self._screen = screen
        self._pictures[0].label = "Map" if screen.comparison is None else LETTERS[0]
        for other in self._pictures[1:]:
            other.visible = screen.comparison is not None
        self._commands.text = "".join(f"<pre>{escape(line)}</pre>" for line in commands(screen, self._inputs))
        self._campaign.text = f"<pre>{escape(campaign(screen, self._inputs))}</pre>"

    def _toml(self, screen: Screen) -> bytes:
        return campaign(screen, self._inputs).encode()

    def _save_picture(self, which: int) -> None:
        ending = self._format.value
        self._save(
            f"view-{_PICTURES[which]}.{ending}", lambda screen: exports.picture(screen, self._inputs, which, ending)
        )

    def _save(self, name: str, content_of: Callable[[Screen], bytes]) -> None:
        async def send(screen: Screen) -> None:
            try:
                content = await asyncio.to_thread(content_of, screen)  # so that other tabs go on meanwhile
            except Exception as error:
                self._message.text = notes.paragraphs("error", [message_of(error)])
                return
            self._downloads += 1
            self._message.update(text="", tags=[name, base64.b64encode(content).decode(), self._downloads])

        if self._screen is not None:
            self._document.add_next_tick_callback(partial(send, self._screen))
