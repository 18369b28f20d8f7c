"""The signals that end a job: at once and tidily, or after the work in hand has gone to a checkpoint."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .communicator import Communicator

_WARNINGS = (signal.SIGTERM, signal.SIGUSR1)  # what a scheduler sends before a time limit
_PATIENCE_SECONDS = 60.0  # a rank that has found nothing to save by then ends all the same


class Interrupted(BaseException):
    """A signal as an exception, so that temporary files are removed on the way out. Its argument is the number."""


def _interrupt(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise Interrupted(number)


def interrupt_on_signals() -> None:
    """Make SIGTERM, SIGUSR1 and SIGINT raise `Interrupted`. This is for a program's `main`."""
    for number in (*_WARNINGS, signal.SIGINT):
        signal.signal(number, _interrupt)


class _SavedAndStopping(Exception):
    """Carries a signal's number from a rank that has saved its work to all others, as any error travels."""


class DelayedStop:
    """Holds back a signal that would end the process, until the work in hand is saved."""

    def __init__(self) -> None:
        self._number = 0
        self._handlers: dict[int, Any] = {}
        self._deadline = threading.Timer(_PATIENCE_SECONDS, self._lose_patience)
        self._deadline.daemon = True
        self._is_overdue = False

    @property
    def requested(self) -> bool:
        return bool(self._number)

    def stop_if_requested(self) -> None:
        """Call this where all is saved, and where an error would reach the other ranks."""
        if self._number:
            raise _SavedAndStopping(self._number)

    @contextmanager
    def holding_signals(self, communicator: "Communicator", farewell: str) -> Iterator[None]:
        """Run collective work that calls `stop_if_requested`. After a signal to any rank, all end of that signal.

        A signal that the caller ignores or handles itself is left to the caller.
        """
        if threading.current_thread() is threading.main_thread():
            ending = [number for number in _WARNINGS if signal.getsignal(number) in (signal.SIG_DFL, _interrupt)]
            self._handlers = {number: signal.signal(number, self._note) for number in ending}
        try:
            yield
            communicator.reduce(self.stop_if_requested, lambda a, b: None)
        except _SavedAndStopping as stop:
            self._number = stop.args[0]
            # A launcher kills all ranks when one ends, so none does before the first has spoken.
            communicator.on_root(lambda: _say(f"mpirdmd: stopped by {signal.Signals(self._number).name}. {farewell}"))
        finally:
            self._deadline.cancel()
            self._pass_on()

    def _note(self, number: int, frame: Any) -> None:
        if self._is_overdue:
            self._pass_on()
        elif not self._number:
            self._number = number
            self._deadline.start()

    def _lose_patience(self) -> None:
        self._is_overdue = True
        os.kill(os.getpid(), self._number)

    def _pass_on(self) -> None:
        """Restore the handlers, and give them the signal that was held back."""
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        if number := self._number:
            self._number = 0
            signal.raise_signal(number)
            raise Interrupted(number)  # another rank got the signal, and this one has a handler that returns


def _say(message: str) -> None:
    with suppress(OSError, ValueError):
        print(message, file=sys.stderr, flush=True)
