"""A tab's own thread. It works on the newest choices, and drops older work at its next tile."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from gpubf._api.machine import watched_by
from gpubf._errors import GpubfError
from gpubf._view.choices import Choices
from gpubf._view.explorer import Explorer
from gpubf._view.screen import Screen
from gpubf._view.study import Study

_BETWEEN_REPORTS = 0.2  # seconds; quicker work shows no progress
_GRACE = 0.25  # seconds for which outdated maps go on, or a moving mouse would cancel each before it is seen
_TIME_TO_SEND = 0.015  # seconds; beside further work, sending a map would queue for the interpreter


class _Cancelled(Exception):
    """Ends a call of the library whose result is no longer wanted."""


@dataclass(frozen=True)
class State:
    """What the worker has for request number `serial`.

    With an `error`, the screen is that of the last good choices. `doing` is None once nothing is left to do.
    """

    serial: int = 0
    screen: Screen | None = None
    error: str | None = None
    doing: str | None = None
    share: float = 0


def message_of(error: Exception) -> str:
    """Return what the user is told of a failure."""
    if isinstance(error, GpubfError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Use fewer lines or points, or a lower --memory."
    logging.getLogger(__name__).error("A fault in gpubf", exc_info=error)
    return f"This is a fault in gpubf, and the terminal has its details. {type(error).__name__}: {error}"


class Worker:
    """Calls `notify`, from any thread, whenever `state` is new."""

    def __init__(self, study: Study, notify: Callable[[], None]) -> None:
        self.state = State()
        self._notify = notify
        self._explorer = Explorer(study, self._announce)
        self._thread = ThreadPoolExecutor(1, "gpubf view")
        self._wanted = 0  # the newest request's serial
        self._reported = 0.0  # when the state was last published
        self._spared_until = 0.0  # when outdated work may be cancelled

    @property
    def is_idle(self) -> bool:
        return self.state.serial == self._wanted and self.state.doing is None

    def request(self, choices: Choices) -> None:
        """Cancel what is running, and work on these."""
        self._wanted += 1
        self._thread.submit(self._work, self._wanted, choices)

    def close(self) -> None:
        self._wanted += 1
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _stop_if_outdated(self) -> None:
        if self.state.serial != self._wanted and time.monotonic() > self._spared_until:
            raise _Cancelled

    def _announce(self, doing: str) -> None:
        self._stop_if_outdated()
        self.state = replace(self.state, doing=doing, share=0)

    def _watch(self, share: float) -> None:
        self._stop_if_outdated()
        if time.monotonic() - self._reported > _BETWEEN_REPORTS:
            self._publish(replace(self.state, share=share))

    def _publish(self, state: State) -> None:
        self.state = state
        self._reported = time.monotonic()
        self._notify()

    def _show(self, choices: Choices) -> None:
        for screen in self._explorer.screens(choices):
            has_new_maps = self.state.screen is None or self.state.screen.maps != screen.maps
            self._spared_until = 0
            self._publish(replace(self.state, screen=screen, doing=None if screen.is_complete else self.state.doing))
            if has_new_maps:
                time.sleep(_TIME_TO_SEND)

    def _work(self, serial: int, choices: Choices) -> None:
        if serial != self._wanted:
            return
        self.state = State(serial, self.state.screen, doing="")
        self._reported = time.monotonic()
        self._spared_until = self._reported + _GRACE
        with watched_by(self._watch):
            has_failed = self._fails_to_show(choices)
            last = self.state.screen
            if has_failed and last is not None and not last.is_complete:
                self._fails_to_show(last.choices)  # its sources and spectra were cut short by the bad choices
        if serial == self._wanted and self.state.doing is not None:
            self._publish(replace(self.state, doing=None))

    def _fails_to_show(self, choices: Choices) -> bool:
        """Show some choices, and tell whether they gave an error."""
        try:
            self._show(choices)
        except _Cancelled:
            return False
        except Exception as error:  # even a fault in gpubf must not leave the tab waiting
            self._publish(replace(self.state, error=self.state.error or message_of(error)))
            return True
        return False
