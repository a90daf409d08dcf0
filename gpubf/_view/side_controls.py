"""The controls of one map: its run, its method with the options that this declares, and its weighting."""

import inspect
from typing import Any

from bokeh.models import CheckboxGroup

from gpubf._api.meaning import Gives
from gpubf._api.methods import METHODS, Method
from gpubf._api.signatures import Option
from gpubf._campaign.readings import Table
from gpubf._view import widgets
from gpubf._view.choices import Side
from gpubf._view.fields import option_in, text_of
from gpubf._view.runs import Measured, Run
from gpubf._view.widgets import Listener, below, beside
from gpubf.weights._names import NAMED, TUNING

_TUNING_OPTIONS = {
    "shrinkage": Option("shrinkage", float | str, None, "From 0 to 1, or auto."),
    "folds": Option("folds", int, None, "Cross-fit over so many runs of blocks."),
    "loading": Option("loading", float, 0, "Diagonal loading, relative to the mean autospectrum."),
}
_TITLES = {"remove_diagonal": "Remove the diagonal", "std": "Error bars: grey is not significant"}


def _options_of(method: Method) -> list[Option]:
    """Return a method's own options, and those of the shared ones that have a control."""
    shared = [name for name in _TITLES if method.takes(name) and (name != "std" or method.gives is Gives.LINEAR_MAP)]
    parameters = inspect.signature(method.function).parameters
    return [*method.options, *(Option(name, bool, parameters[name].default, "") for name in shared)]


class _OptionFields:
    """A field for each of some options. An empty one stands for the default."""

    def __init__(self, options: list[Option], values: Table, changed: Listener) -> None:
        self._options = options
        self._fields = [self._field(option, values.get(option.name), changed) for option in options]
        texts = [field for field in self._fields if not isinstance(field, CheckboxGroup)]
        pairs = [beside(*texts[start : start + 2]) for start in range(0, len(texts), 2)]
        self.rows = [*pairs, *(field for field in self._fields if isinstance(field, CheckboxGroup))]

    @staticmethod
    def _field(option: Option, value: Any, changed: Listener) -> Any:
        if option.types == {bool}:
            is_ticked = bool(option.default if value is None else value)
            return widgets.tick_box(option.name, _TITLES.get(option.name, option.name), changed, is_ticked=is_ticked)
        more = {"placeholder": text_of(option.default), "description": option.help or None}
        return widgets.text_field(option.name, option.name, text_of(value), changed, **more)

    def read(self) -> Table:
        """Return the values that are not the defaults."""
        values = {}
        for option, field in zip(self._options, self._fields, strict=True):
            value = bool(field.active) if isinstance(field, CheckboxGroup) else option_in(field.value, option)
            if value is not None and value != option.default:
                values[option.name] = value
        return values


class SideControls:
    """A new method or weighting starts from its defaults."""

    def __init__(self, letter: str, start: Side, runs: dict[str, Run], changed: Listener) -> None:
        self._runs, self._changed = runs, changed
        self._run = widgets.menu("run", "Run", start.run, runs, self._chosen)
        self._method = widgets.menu("method", "Method", start.method, METHODS, self._new_method)
        self._weighting = widgets.menu("weighting", "Weighting", start.weighting, NAMED, self._new_weighting)
        self._options = self._option_fields(start.options)
        self._tuning = self._tuning_fields(start.tuning)
        self._making = below(beside(self._method, self._weighting))
        self.layout = below(self._run, self._making, css_classes=[f"side-{letter}"])
        self._run.visible = len(runs) > 1
        self._arrange()

    def read(self) -> Side:
        run, method = self._run.value, self._method.value
        if not isinstance(self._runs[run], Measured):
            return Side(run)
        if not METHODS[method].takes("W"):
            return Side(run, method, options=self._options.read())
        return Side(run, method, self._weighting.value, self._tuning.read(), self._options.read())

    def _option_fields(self, values: Table) -> _OptionFields:
        return _OptionFields(_options_of(METHODS[self._method.value]), values, self._changed)

    def _tuning_fields(self, values: Table) -> _OptionFields:
        return _OptionFields(
            [_TUNING_OPTIONS[name] for name in TUNING.get(self._weighting.value, ())], values, self._changed
        )

    def _arrange(self) -> None:
        is_weighted = METHODS[self._method.value].takes("W")
        self._making.visible = isinstance(self._runs[self._run.value], Measured)
        self._weighting.visible = is_weighted
        self._making.children = [
            self._making.children[0],
            *(self._tuning.rows if is_weighted else ()),
            *self._options.rows,
        ]

    def _chosen(self) -> None:
        self._changed()
        self._arrange()

    def _new_method(self) -> None:
        self._options = self._option_fields({})
        self._chosen()

    def _new_weighting(self) -> None:
        self._tuning = self._tuning_fields({})
        self._chosen()
