"""Open a file as text, however it was compressed and encoded, and read it in blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any, TextIO

from ...errors import FileError

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}
_MARKS = {  # that of UTF-32 begins with that of UTF-16, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PRINTABLE = re.compile(r"[ -~\t\n]")
_LEAST_PRINTABLE = 0.9  # of text that has some control characters, as padded exports do
_START_BYTES = 4096
BLOCK_CHARACTERS = 1 << 17  # long enough to hide the cost of a call, and short enough to stay in a CPU's cache
LONGEST_LINE = 1 << 26  # characters, which is room for some millions of numbers


def open_text(path: str) -> TextIO:
    """Open a file so that every line ends with a line feed."""
    file: Any = open(path, "rb")  # noqa: SIM115
    try:
        start = file.read(_START_BYTES)
        if module := next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), ""):
            file.close()
            file = import_module(module).open(path)
            start = file.read(_START_BYTES)
        file.seek(0)
    except BaseException:
        file.close()
        raise
    return io.TextIOWrapper(file, _encoding(start), errors="replace")


def first_text(path: str) -> str | None:
    """Return a file's first characters, or None if it is no text."""
    with open_text(path) as file:
        text = file.read(_START_BYTES)
    has_controls = _CONTROL.search(text) is not None
    return None if has_controls and len(_PRINTABLE.findall(text)) < _LEAST_PRINTABLE * len(text) else text


def unended_line(path: str) -> str:
    """Return the last line of a file in plain ASCII or UTF-8, if it has no line end and is short. Else return ""."""
    with open(path, "rb") as file:
        file.seek(max(file.seek(0, io.SEEK_END) - _START_BYTES, 0))
        _, line_end, line = file.read().rpartition(b"\n")
    return line.decode() if line_end and line.isascii() and b"\0" not in line else ""


def _encoding(start: bytes) -> str:
    """Name the encoding of a file that starts with these bytes.

    Legacy code pages cannot be told apart. They agree on the digits, so a wrong guess can only misspell a name.
    """
    if start.isascii() and b"\0" not in start:
        return "utf-8"
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.75 * len(high_bytes):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_line(file: TextIO, path: str) -> str:
    """Read up to the end of the line, or refuse one that no table has."""
    line = file.readline(LONGEST_LINE)
    if len(line) == LONGEST_LINE:
        raise FileError(f"Cannot read {path}: it has a line of more than {LONGEST_LINE:,} characters.")
    return line


def skip_lines(file: TextIO, path: str, count: int) -> str:
    """Read past some lines, and return them."""
    return "".join(read_line(file, path) for _ in range(count))


def blocks(file: TextIO, path: str, line: int = 1) -> Iterator[tuple[int, str]]:
    """Read a file on from this `line`, in pieces that end where a line does. Yields each with its first line."""
    before = ""
    while text := file.read(BLOCK_CHARACTERS):
        line += before.count("\n")
        before = text if text.endswith("\n") else text + read_line(file, path)
        yield line, before


def line_error(path: str, line: int, cause: str) -> FileError:
    """Make the error for a line, which is counted from 1."""
    return FileError(f"Cannot read {path}, line {line}: {cause}")
