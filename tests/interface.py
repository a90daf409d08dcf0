"""What a program can use of gpubf, as plain values: signatures, attributes, flags and campaign keys."""

import dataclasses
import inspect
import re

import click

import gpubf
from gpubf._api.methods import METHODS
from gpubf._campaign.campaign_file import read_plan
from gpubf._cli import main

MODULES = (gpubf, gpubf.weights, gpubf.metrics, gpubf.diagnostics, gpubf.simulate, gpubf.plot)
_CAMPAIGN = {
    "top": 'recordings = ["run.h5"]',
    "spectra": "[spectra]",
    "grid": "[grid]\nx = [0, 1]\ny = [0, 1]\nz = 1\nstep = 1",
    "grid.rotated": '[grid.rotated]\naxis = "x"\ndegrees = 0',
    "medium": "[medium]",
    "medium.shear_layer": "[medium.shear_layer]\npoint = [0, 0, 0.5]\nnormal = [0, 0, 1]",
    "sectors.edge": "[sectors.edge]\nx = [0, 1]",
    "report": "[report]",
}


def public_names():
    """Return name → object, for all that the modules export and for the public members of their classes."""
    found = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
    for name, owner in list(found.items()):
        if inspect.isclass(owner):
            ours = [base for base in owner.__mro__ if base.__module__.startswith("gpubf")]
            members = {member for base in ours for member in vars(base) if not member.startswith("_")}
            found |= {f"{name}.{member}": getattr(owner, member) for member in sorted(members)}
    return found


def parameters(function):
    """Return the public parameters by position, and those by keyword, each with its default as text."""
    result = {"positional": {}, "keywords": {}}
    for name, each in inspect.signature(function).parameters.items():
        default = "required" if each.default is each.empty else repr(each.default)
        if not name.startswith("_") and name != "self":
            result["keywords" if each.kind is each.KEYWORD_ONLY else "positional"][name] = default
    return result


def signatures():
    """Return the parameters of every public callable, and None for every other public name."""
    result = {}
    for name, each in public_names().items():
        plain = inspect.isclass(each) and not issubclass(each, BaseException)
        result[name] = parameters(each) if plain or inspect.isroutine(each) else None
        if plain and dataclasses.is_dataclass(each):
            fields = (field.name for field in dataclasses.fields(each) if not field.name.startswith("_"))
            result |= {f"{name}.{field}": None for field in fields}
    return result


def flags():
    """Return each command's flags: whether they take a value, may repeat, and are required, and their choices."""
    return {
        name: {
            flag: {
                "switch": option.is_flag,
                "repeats": option.multiple,
                "required": option.required,
                "choices": sorted(getattr(option.type, "choices", ())),
            }
            for option in command.params
            if isinstance(option, click.Option)
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in main.commands.items()
    }


def campaign_keys(folder):
    """Return the keys of each table, as the refusal of an unknown key lists them."""
    tables = _CAMPAIGN | {f"maps.{name}": f'[maps.{name}]\nmethod = "{name}"' for name in METHODS}
    result = {}
    for probed in tables:
        texts = (text + "\nqqq = 1" if name == probed else text for name, text in tables.items())
        (folder / "campaign.toml").write_text("\n".join(texts))
        try:
            read_plan(folder / "campaign.toml")
        except gpubf.InputError as error:
            result[probed] = sorted(re.search(r"Its keys are (.*)\.$", str(error))[1].split(", "))
    return result
