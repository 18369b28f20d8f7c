"""What a command has to say, and how it is printed: as text, as JSON, or not at all.

A stream that cannot be written never costs a result. What standard error cannot take is dropped, and standard output
is written only after the work is done.
"""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, suppress
from dataclasses import dataclass, field
from typing import Any, TextIO

from ..errors import FileError


@dataclass(frozen=True)
class Report:
    """A command's outcome: text for people, and for --json the same facts as values, which may be NumPy's."""

    text: str
    values: Mapping[str, Any] = field(default_factory=dict)


def print_report(report: Report, arguments: Namespace) -> None:
    """Print a report in the form that the flags ask for."""
    output = getattr(arguments, "output", None) if "dry_run" not in arguments else None
    if "json" in arguments:
        values = {**(report.values or {"text": report.text}), **({"output": output} if output else {})}
        lines = [f"  {json.dumps(name)}: {json.dumps(_plain(value))}" for name, value in values.items()]
        print_output("{\n" + ",\n".join(lines) + "\n}")
    elif report.text and "quiet" not in arguments:
        try:
            print_output(report.text)
        except FileError as error:
            if not output:
                raise
            print(f"mpirdmd: warning: {error} {output} was written all the same.", file=sys.stderr)


def _plain(value: Any) -> Any:
    """Convert a value to strict JSON: a complex number is [real, imaginary], and one that is not finite is null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def print_output(text: str) -> None:
    """Print on standard output, or raise a FileError. It is no error if a reader such as `head` has seen enough."""
    if sys.stdout is None:
        raise FileError("Cannot print the report, since standard output is closed.")
    try:
        print(text, flush=True)
    except OSError as error:
        _discard(sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise FileError(f"Cannot print the report on standard output: {error.strerror}.") from error


def _discard(descriptor: int) -> None:
    """Send all that is written to a descriptor to the null device, so that Python's last flush does not fail too."""
    null = os.open(os.devnull, os.O_RDWR)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)


class _ForgivingStream:
    """Standard error, for which a failed write is no error: a lost warning or progress bar must not end a run."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._forgiving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self._stream.flush()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            with suppress(OSError):
                _discard(self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Make the standard streams safe to use, however the command was started."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # the next file to be opened would take its number, and a library would print into that file
            _discard(descriptor)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a batch job's locale may not have a field's letters
    with open(os.devnull, "w", errors="ignore") as null:
        errors: Any = _ForgivingStream(sys.stderr or null)
        with redirect_stderr(errors):
            yield
