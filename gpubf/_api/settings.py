"""Named settings, among which None stands for one that is not given."""

from collections.abc import Mapping
from typing import Any


def without_none(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the settings that have a value."""
    return {name: value for name, value in settings.items() if value is not None}
