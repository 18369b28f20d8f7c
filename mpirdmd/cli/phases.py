"""Show the progress of the phases that a command runs itself, such as opening the input and writing the result."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from ..runtime import launch
from ..runtime.progress import Progress

_wanted = ContextVar("wanted", default=False)


@contextmanager
def following_flags(arguments: Namespace) -> Iterator[None]:
    """Let --quiet and --no-progress decide whether the phases of the body are shown."""
    token = _wanted.set(getattr(arguments, "progress", True))
    try:
        yield
    finally:
        _wanted.reset(token)


def phase(name: str) -> AbstractContextManager[None]:
    """Show the body's progress under this name. A function that has the setting `progress` shows its own instead."""
    return Progress(_wanted.get() and launch.is_first()).phase(name)
