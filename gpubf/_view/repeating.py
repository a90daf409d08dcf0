"""A screen's settings as a campaign's keys, from which the commands and the campaign file are both written."""

import numpy as np

from gpubf._api.methods import METHODS
from gpubf._campaign.readings import Table
from gpubf._view.choices import Side
from gpubf._view.runs import Inputs
from gpubf._view.screen import Pane, Screen


def file_keys(screen: Screen, inputs: Inputs) -> Table:
    """Return the keys that open a file, with the channels that were clicked away."""
    exclude = sorted({*np.ravel(inputs.files.get("exclude", ())).tolist(), *screen.choices.exclude})
    return {**inputs.files, "exclude": exclude} if exclude else dict(inputs.files)


def imaging_keys(side: Side, inputs: Inputs) -> Table:
    """Return a method's arguments other than its weighting."""
    return {**side.options, **{key: value for key, value in inputs.imaging.items() if METHODS[side.method].takes(key)}}


def series_keys(screen: Screen) -> Table:
    """Return the keys of the bands, or none for lines."""
    if (series := screen.choices.row.series) is None:
        return {}
    keys: Table = {"fraction": series.fraction}
    if series.proportional:
        keys["proportional"] = True
    return keys


def look_options(screen: Screen, pane: Pane | None, inputs: Inputs) -> Table:
    """Return the options of a pane's picture, or with no pane those of the difference's."""
    options = {**inputs.model, "dynamic_range": screen.choices.dynamic_range}
    if pane is None:
        return {key: value for key, value in options.items() if key != "cmap"}
    vmax = screen.vmax(pane)
    return options if vmax is None else {**options, "vmax": vmax}
