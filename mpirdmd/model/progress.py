"""How long work tells how far it has come, without knowing who listens. If nobody does, a report costs nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]  # of the share of the work that is done

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_LEAST_METERED_VALUES = 1 << 22  # a sweep over fewer is over before anyone could look


def report(done: float, total: float) -> None:
    """Tell the phase that is under way on this thread, if there is one, how much of its work is done."""
    if (listener := _listener.get()) and total:
        listener(done / total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the body's reports to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(number: int, count: int) -> Iterator[None]:
    """Count the body as one of `count` equal parts of the work, numbered from 0. Its own reports are of that part."""
    outer = _listener.get()
    with listening((lambda share: outer((number + share) / count)) if outer else None):
        yield
    report(number + 1, count)


def sweep_meter(values: int, sweeps: float) -> Callable[[int], None] | None:
    """Make a function that counts the values which products have passed over, and reports them.

    About `sweeps` passes over so many `values` are expected. Whenever those turn out too few, one more is.
    """
    if not _listener.get() or values < _LEAST_METERED_VALUES:
        return None
    swept, expected = 0, sweeps * values

    def count(more: int) -> None:
        nonlocal swept, expected
        swept += more
        while swept > expected:
            expected += values
        report(swept, expected)

    return count
