"""Bokeh's widgets as the viewer dresses them. Each has a CSS class by which a script can find it."""

from collections.abc import Callable, Iterable
from functools import cache
from importlib import resources
from typing import Any

from bokeh.models import Button, CheckboxGroup, Column, Div, Row, Select, TextInput

Listener = Callable[[], None]


@cache
def resource(name: str) -> str:
    """Return a file of the page."""
    return (resources.files(__package__) / "page" / name).read_text("utf-8")


def _dressed(name: str, **more: Any) -> dict[str, Any]:
    usual = {"sizing_mode": "stretch_width", "margin": (2, 4), "stylesheets": [resource("widgets.css")]}
    return {**usual, "css_classes": [name], **more}


def on_change(model: Any, attribute: str, listener: Listener) -> None:
    model.on_change(attribute, lambda attr, old, new: listener())


def text_field(name: str, title: str, value: str, listener: Listener, **more: Any) -> TextInput:
    field = TextInput(**_dressed(name, title=title, value=value, **more))
    on_change(field, "value", listener)
    return field


def menu(name: str, title: str, value: str, entries: Iterable[str], listener: Listener) -> Select:
    field = Select(**_dressed(name, title=title, value=value, options=list(entries)))
    on_change(field, "value", listener)
    return field


def tick_box(name: str, title: str, listener: Listener, *, is_ticked: bool) -> CheckboxGroup:
    """Return a group of one box, since the label of a single box takes no clicks. Its `active` is empty or not."""
    field = CheckboxGroup(**_dressed(name, labels=[title], active=[0] if is_ticked else []))
    on_change(field, "active", listener)
    return field


def button(name: str, label: str, listener: Listener, **more: Any) -> Button:
    result = Button(**_dressed(name, label=label, **more))
    result.on_click(listener)
    return result


def markup(name: str, html: str = "", **more: Any) -> Div:
    """Return a place for HTML, in which a name between dollar signs is no formula."""
    return Div(**_dressed(name, text=html, disable_math=True, **more))


def heading(words: str) -> Div:
    return markup("heading", f"<h3>{words}</h3>")


def beside(*children: Any, **more: Any) -> Row:
    return Row(children=list(children), sizing_mode="stretch_width", **more)


def below(*children: Any, **more: Any) -> Column:
    return Column(children=list(children), sizing_mode="stretch_width", **more)
