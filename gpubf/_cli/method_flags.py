"""The flags of the methods' own options, from their declarations."""

from typing import Any

import click

from gpubf._api.methods import METHODS, Method
from gpubf._api.signatures import Option
from gpubf._cli.options import Numbers, Options, number_or_text, take
from gpubf._errors import InputError


def dashed(name: str) -> str:
    """Return a name as the command spells it."""
    return name.replace("_", "-")


def _declared() -> dict[str, dict[str, Option]]:
    """Return option → method → what that method declares. Methods may share a name."""
    result: dict[str, dict[str, Option]] = {}
    for method in METHODS.values():
        for option in method.options:
            result.setdefault(option.name, {})[dashed(method.name)] = option
    return result


def _help(declared: dict[str, Option]) -> str:
    """Return the first sentence of each method's help. Methods that say the same share theirs."""
    owners: dict[str, list[str]] = {}
    for method, option in declared.items():
        text = option.help.partition(". ")[0].rstrip(".") or "An option"
        if option.default is not None and option.default is not False:
            text += f" [default: {option.default}]"
        owners.setdefault(text, []).append(method)
    return " ".join(f"For {' and '.join(methods)}: {text[0].lower()}{text[1:]}." for text, methods in owners.items())


def _flag(name: str, declared: dict[str, Option]) -> click.Option:
    flag, text = f"--{dashed(name)}", _help(declared)
    types = {each for option in declared.values() for each in option.types}
    if types == {bool}:
        negated = f"/--no-{dashed(name)}" if any(option.default is not False for option in declared.values()) else ""
        return click.Option([flag + negated, name], is_flag=True, default=None, help=text)
    if types in ({int}, {float}, {str}):
        return click.Option([flag, name], type=types.pop(), help=text)
    if str in types:
        return click.Option([flag, name], callback=number_or_text, metavar="NUMBER|TEXT", help=text)
    return click.Option([flag, name], type=Numbers(), help=text)


def add_method_flags(command: click.Command) -> None:
    """Put the flags after the command's --method."""
    names = [parameter.name for parameter in command.params]
    for name, declared in reversed(_declared().items()):
        if name in names:
            raise TypeError(f"The option {name} of {', '.join(declared)} is a flag of the command already. Rename it.")
        command.params.insert(names.index("method") + 1, _flag(name, declared))


def given_flags(method: Method, options: Options) -> dict[str, Any]:
    """Return the methods' flags that were given, or refuse one that belongs to another method."""
    given = take(options, *_declared())
    if foreign := sorted(given.keys() - {option.name for option in method.options}):
        raise InputError(f"--{dashed(foreign[0])} does not apply to --method {options['method']}. Leave it out.")
    return given
