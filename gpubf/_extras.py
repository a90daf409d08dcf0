"""Packages that only some features need."""

import importlib
from types import ModuleType

from gpubf._errors import BackendError

_EXTRAS = {"bokeh": "campaign", "python_calamine": "campaign", "meshio": "formats", "xarray": "formats"}


def extra(module: str, purpose: str, name: str | None = None) -> ModuleType:
    """Import a package, or say which extra brings it. A `name` chooses among several that do."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f'{purpose} needs {module}. Run pip install ".[{name or _EXTRAS[module]}]" in gpubf\'s folder.'
        ) from error
