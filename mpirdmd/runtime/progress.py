"""Progress of long runs, from rank 0: a bar on a terminal, plain lines in a log; and the time by phase."""

import sys
import threading
import time
from _thread import start_new_thread
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..model.progress import listening

QUIET_SECONDS = 2.0
_LOG_SECONDS = 30.0
_TICK_SECONDS = 1.0  # work that reports nothing for so long, such as one large SVD, is still shown to be going on
_BAR = 30


@dataclass
class _Phase:
    """A phase's reports, each a time and a share. The estimate rests on the pace from the `first` to the `last`."""

    name: str
    began: float
    first: tuple[float, float]
    last: tuple[float, float]

    def note(self, now: float, share: float) -> None:
        if share < self.last[1]:  # there turns out to be more work, or another part of it begins
            self.first = now, share
        self.last = now, share

    def pause(self, seconds: float) -> None:
        """Leave out the time of a phase within this one."""
        self.began += seconds
        self.first, self.last = ((when + seconds, share) for when, share in (self.first, self.last))

    def state(self, now: float) -> str:
        (start, start_share), (when, share) = self.first, self.last
        so_far = f"{_duration(now - self.began)} so far"
        if not start_share < share < 1:
            return f"{share:4.0%}, {so_far}" if share else so_far
        # Long after the last report, the pace has evidently fallen.
        left = (when - start) * (1 - share) / (share - start_share)
        return f"{share:4.0%}, {so_far}, about {_duration(max(left - (now - when), left / 2))} left"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Progress:
    """Times the phases of a call, and shows the reports that `model.progress` brings from the work in them."""

    def __init__(self, shown: bool) -> None:
        self.seconds: dict[str, float] = {}
        self._shown = shown and sys.stderr is not None
        self._terminal = self._shown and sys.stderr.isatty()
        self._due = time.perf_counter() + QUIET_SECONDS
        self._phases: list[_Phase] = []
        self._drawn, self._lock = False, threading.Lock()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time and show the body under this name. A phase within another takes its place while it lasts."""
        began, ended = time.perf_counter(), threading.Event()
        own = _Phase(name, began, (began, 0.0), (began, 0.0))
        self._phases.append(own)
        if self._shown and len(self._phases) == 1:
            start_new_thread(self._tick, (ended,))  # a Thread would wait until it runs, which a short call notices
        try:
            with listening(self._advance if self._shown else None):
                yield
        finally:
            ended.set()
            with self._lock:
                now = time.perf_counter()
                self._phases.pop()
                self.seconds[name] = self.seconds.get(name, 0.0) + now - own.began
                if self._phases:
                    self._phases[-1].pause(now - began)
                if self._drawn:
                    self._print("\r\033[K")
                    self._drawn = False

    def _advance(self, share: float) -> None:
        now = time.perf_counter()
        self._phases[-1].note(now, share)
        if now >= self._due and share > 0 and (self._terminal or share < 1):
            self._draw()

    def _tick(self, ended: threading.Event) -> None:
        while not ended.wait(_TICK_SECONDS):
            if time.perf_counter() >= self._due + _TICK_SECONDS:
                self._draw()

    def _draw(self) -> None:
        with self._lock:
            if not self._phases:
                return
            now, phase = time.perf_counter(), self._phases[-1]
            if self._terminal:
                bar = ("#" * int(_BAR * phase.last[1])).ljust(_BAR, ".")
                self._print(f"\r\033[K{phase.name} [{bar}] {phase.state(now)}")
                self._drawn, self._due = True, now + 0.1
            else:
                self._print(f"mpirdmd: {phase.name} {phase.state(now)}\n")
                self._due = now + min(max(now - phase.began, QUIET_SECONDS), _LOG_SECONDS)

    def _print(self, text: str) -> None:
        try:
            print(text, end="", file=sys.stderr, flush=True)
        except (OSError, ValueError):  # nobody reads it any more, which is no reason to lose the work
            self._due, self._shown = float("inf"), False
