"""Progress of long runs, from rank 0: a bar on a terminal, plain lines in a log; and the time by phase."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0
_LOG_SECONDS = 30.0
_BAR = 30


class Progress:
    def __init__(self, shown: bool) -> None:
        self.seconds: dict[str, float] = {}
        self._shown = shown
        self._terminal = shown and sys.stderr is not None and sys.stderr.isatty()
        self._due = time.perf_counter() + QUIET_SECONDS
        self._phase, self._began, self._drawn = "", 0.0, False

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._phase, self._began = name, time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - self._began
            if self._drawn:
                print("\r\033[K", end="", file=sys.stderr, flush=True)
                self._drawn = False

    def advance(self, done: int, total: int) -> None:
        now = time.perf_counter()
        if not self._shown or now < self._due or not done:
            return
        elapsed = now - self._began
        state = f"{done / total:4.0%}, {elapsed:.0f} s so far, about {elapsed * (total - done) / done:.0f} s left"
        if self._terminal:
            bar = ("#" * (_BAR * done // total)).ljust(_BAR, ".")
            print(f"\r\033[K{self._phase} [{bar}] {state}", end="", file=sys.stderr, flush=True)
            self._drawn, self._due = True, now + 0.1
        elif done < total:
            print(f"mpirdmd: {self._phase} {state}", file=sys.stderr, flush=True)
            self._due = now + min(max(elapsed, QUIET_SECONDS), _LOG_SECONDS)
