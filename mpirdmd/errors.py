"""The errors that mpirdmd raises, and the warning that carries its notices."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


class Error(Exception):
    """The base of every error that bad input causes. A collective call raises it on all of its ranks."""


class InputError(Error, ValueError):
    """The data or the settings cannot be used."""


class AmbiguityError(InputError):
    """The input can be read in several ways, and the user has to choose."""


class FileError(Error, OSError):
    """A file cannot be read or written."""


class Notice(UserWarning):
    """The run went on, but its user should know something about it."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]}, which cannot be imported ({error}). "
            f"Install mpirdmd with its extra '{extra}': pip install '.[{extra}]' in a clone."
        ) from error


@contextmanager
def file_errors(action: str, remedy: str = "") -> Iterator[None]:
    """Turn an OSError into a FileError: "Cannot <action>: <cause>. <remedy>"."""
    try:
        yield
    except Error:
        raise
    except OSError as error:
        raise FileError(f"Cannot {action}: {error.strerror or error}. {remedy}".rstrip()) from error
