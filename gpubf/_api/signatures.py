"""Options that are declared once, and yet stand in the signature and the help of every function that takes them.

A function takes `**options: Unpack[SomeOptions]`, which type checkers understand. `spelled_out` does the rest.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

Function = TypeVar("Function", bound=Callable[..., Any])
_WIDTH = 110
_ENTRY = re.compile(r"^(\w+(?:, \w+)*) : .*\n((?: {4}.*\n?)+)", re.MULTILINE)
_AFTER_PARAMETERS = re.compile(r"^(Returns|Notes|Examples)\n-+$", re.MULTILINE)


@dataclass(frozen=True)
class About:
    """What stands beside an option's type: its default, its shape in words, and its help."""

    default: object
    shape: str
    help: str


@dataclass(frozen=True)
class Option:
    """One keyword of a function."""

    name: str
    annotation: object
    default: object
    help: str
    shape: str = ""

    @property
    def types(self) -> set[object]:
        """What its value may be, beside None."""
        return set(_types(self.annotation))


def _types(annotation: object) -> Iterator[object]:
    """Yield the members of a union, and the types of a Literal's values."""
    if get_origin(annotation) is Literal:
        yield from map(type, get_args(annotation))
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _types(member)
    elif annotation is not type(None):
        yield annotation


@functools.cache
def options_in(group: type) -> tuple[Option, ...]:
    """Return the options of a TypedDict whose entries are `Annotated[type, About(...)]`."""
    result = []
    for name, hint in get_type_hints(group, include_extras=True).items():
        annotation, about = get_args(hint)
        result.append(Option(name, annotation, about.default, about.help, about.shape))
    return tuple(result)


def defaults_of(group: type) -> dict[str, Any]:
    """Return each option's default."""
    return {option.name: option.default for option in options_in(group)}


def documented(function: Callable[..., Any]) -> dict[str, str]:
    """Return the help of each parameter in a NumPy-style docstring."""
    entries = _ENTRY.findall(inspect.getdoc(function) or "")
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def own_options(function: Callable[..., Any]) -> tuple[Option, ...]:
    """Return the keywords that are written in a function's own definition, with the help from its docstring."""
    helps = documented(function)
    hints = get_type_hints(function)
    return tuple(
        Option(name, hints.get(name, type(each.default)), each.default, helps.get(name, ""))
        for name, each in inspect.signature(function).parameters.items()
        if each.kind is each.KEYWORD_ONLY
    )


def _with_entries(docstring: str, options: tuple[Option, ...]) -> str:
    """Add the options to a docstring, after its own parameters."""
    entries = [
        f"{option.name} : {option.shape}\n"
        + textwrap.fill(option.help, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
        for option in options
    ]
    section = "\n".join(["Other Parameters", "----------------", *entries])
    following = _AFTER_PARAMETERS.search(docstring)
    end = len(docstring) if following is None else following.start()
    return f"{docstring[:end].rstrip()}\n\n{section}\n\n{docstring[end:]}"


def spell_out(function: Function, defaults: Mapping[str, object]) -> Function:
    """Return `spelled_out(function)`, with other `defaults` for some of its shared options."""
    signature = inspect.signature(function)
    hints = get_type_hints(function)
    *own, rest = signature.parameters.values()
    if rest.kind is not rest.VAR_KEYWORD or rest.name not in hints:
        raise TypeError(f"{function.__name__} must end in its shared options, as in **options: Unpack[ImagingOptions].")
    (group,) = get_args(hints.pop(rest.name))
    shared = options_in(group)
    filled = {**defaults_of(group), **defaults}

    @functools.wraps(function)
    def complete(*arguments: Any, **keywords: Any) -> Any:
        if unknown := sorted(keywords.keys() - whole.parameters.keys()):
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}")
        return function(*arguments, **{**filled, **keywords})

    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter(each.name, keyword, default=filled[each.name], annotation=each.annotation) for each in shared
    ]
    whole = signature.replace(parameters=[*own, *added])
    complete.__dict__["__signature__"] = whole
    complete.__annotations__ = {**hints, **{option.name: option.annotation for option in shared}}
    complete.__doc__ = _with_entries(inspect.getdoc(function) or "", shared)
    return cast(Function, complete)


def spelled_out(function: Function) -> Function:
    """Put each of a function's `**options` into its signature and its help. It then gets them all, with defaults."""
    return spell_out(function, {})
