"""A store that forgets, so that memory stays flat however long one explores."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Recent:
    """The last few results, by the plain values that decide them."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: OrderedDict[str, Any] = OrderedDict()

    def known(self, key: object) -> Any:
        """Return a result, or None."""
        if (text := repr(key)) in self._results:
            self._results.move_to_end(text)
        return self._results.get(text)

    def get(self, key: object, compute: Callable[[], Value]) -> Value:
        """Return a result, and compute it unless it is known."""
        if (result := self.known(key)) is None:
            self._results[repr(key)] = result = compute()
            if len(self._results) > self._size:
                self._results.popitem(last=False)
        return result
