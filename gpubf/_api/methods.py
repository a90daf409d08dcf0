"""The imaging methods' declarations. The command, campaigns, the self-test and the shared tests all read these."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gpubf._api.meaning import Gives
from gpubf._api.signatures import Function, Option, own_options, spell_out
from gpubf._api.source_map import SourceMap

# How closely a GPU's result must equal NumPy's in each precision, relative to its peak.
DIRECT = {"double": 1e-9, "single": 1e-4}
ITERATED = {"double": 1e-7, "single": 1e-3}  # a deconvolution magnifies rounding
FITTED = {"double": 1e-5, "single": 1e-3}  # the likelihood fit takes its faint points in single precision


@dataclass(frozen=True, eq=False)
class Method:
    """An imaging function with what it declares. Calling this calls the function."""

    function: Callable[..., SourceMap]
    gives: Gives
    options: tuple[Option, ...]  # its own, beside the shared ones
    agreement: Mapping[str, float]

    @property
    def name(self) -> str:
        return self.function.__name__

    def takes(self, argument: str) -> bool:
        """Tell whether the function has an argument. Not every method has W, or all shared options."""
        return argument in inspect.signature(self.function).parameters

    def __call__(self, *arguments: Any, **options: Any) -> SourceMap:
        return self.function(*arguments, **options)


METHODS: dict[str, Method] = {}


def method(
    gives: Gives, *, defaults: Mapping[str, object] | None = None, agreement: Mapping[str, float] = ITERATED
) -> Callable[[Function], Function]:
    """Declare `function(csm, grid, W, *, its own options, **options: Unpack[ImagingOptions])` an imaging method.

    `defaults` replace those of shared options. `agreement` is what the self-test demands of it.
    """

    def declare(function: Function) -> Function:
        options = own_options(function)
        if required := [option.name for option in options if option.default is inspect.Parameter.empty]:
            raise TypeError(f"{function.__name__} needs a default for {required[0]}, so that the self-test can run it.")
        complete = spell_out(function, defaults or {})
        METHODS[function.__name__] = Method(complete, gives, options, agreement)
        return complete

    return declare
