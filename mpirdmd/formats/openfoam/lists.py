"""Read a part of one of OpenFOAM's long lists, binary or text, without holding the whole."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from .files import COMMENT, GAP, HEAD_BYTES, Section

_OPENING = re.compile(GAP + rb"(?:List<\w+>)?" + GAP + rb"(\d*)" + GAP + rb"([({]|;)", re.DOTALL)
_BRACKETS = bytes.maketrans(b"()", b"  ")
_TEXT_BYTES = 1 << 18  # of text are parsed at a time
_LAST_NUMBER = 1.25e-301

Rows = Callable[[int, int], np.ndarray]  # gives a list's entries from start to stop


def numbers(text: bytes) -> np.ndarray:
    """Parse the numbers between brackets, white space and comments, and raise ValueError at anything else."""
    text = (COMMENT.sub(b" ", text) if b"/" in text else text).translate(_BRACKETS)
    # Older NumPy stops at a word without an error. So a number is appended, which it reaches only if all went well.
    values = np.fromstring(text + b" %r" % _LAST_NUMBER, sep=" ")
    if not values.size or values[-1] != _LAST_NUMBER:
        raise ValueError("a list holds something other than numbers")
    return values[:-1]


class Forward:
    """Gives slices of a stream of arrays. No slice may start before the previous one did."""

    def __init__(self, arrays: Iterator[np.ndarray]) -> None:
        self._arrays, self._first, self._held = arrays, 0, np.empty(0)

    def __call__(self, start: int, stop: int) -> np.ndarray:
        parts, end = [self._held[start - self._first :]], self._first + len(self._held)
        while end < stop:
            if (array := next(self._arrays, None)) is None:
                raise ValueError("one of its lists is incomplete")
            if end + len(array) > start:
                parts.append(array[max(start - end, 0) :])
            end += len(array)
        self._first, self._held = start, np.concatenate(parts) if len(parts) > 1 else parts[0]
        return self._held[: stop - start]


class FoamList:
    """The list that starts at a position in a section. It has `count` entries of `width` numbers each."""

    def __init__(self, section: Section, position: int, dtype: np.dtype, width: int = 1) -> None:
        head = section.read(position, HEAD_BYTES)
        if not (opening := _OPENING.match(head)):
            raise ValueError("a list of values is malformed")
        self.section, self.dtype, self.width, self.start = section, dtype, width, position + opening.end()
        self._repeated = numbers(head[opening.end() : head.index(b"}", opening.end())]) if opening[2] == b"{" else None
        self.count = int(opening[1]) if opening[1] else sum(len(numbers(text)) for text in self.texts()) // width
        self.is_text = bool(self.count) and self._repeated is None and not (section.header.binary and opening[1])
        self._parsed = Forward(self._parse())

    @property
    def end(self) -> int:
        """The position after a list of plain numbers."""
        if self.is_text:
            position = self.start
            while (text := self.section.read(position, _TEXT_BYTES)) and b")" not in text:
                position += len(text)
            return position + text.index(b")") + 1
        return self.start + self.count * self.width * self.dtype.itemsize + 1

    def check_end(self) -> None:
        """Raise an error if a binary list is cut short."""
        if self.count and not self.is_text and self._repeated is None and self.section.read(self.end - 1, 1) != b")":
            raise ValueError(f"its list of {self.count} values does not end where it should")

    def texts(self, ends: bytes = b"\n) ") -> Iterator[bytes]:
        """Yield the text up to a semicolon or the section's end, cut after the first of `ends` that a part has."""
        position, rest = self.start, b""
        while text := self.section.read(position, _TEXT_BYTES):
            position, text = position + len(text), rest + text
            cut = next((found + 1 for end in ends if (found := text.rfind(end)) >= 0), 0)
            whole, rest = text[:cut], text[cut:]
            whole, semicolon, _ = (COMMENT.sub(b" ", whole) if b"/" in whole else whole).partition(b";")
            yield whole
            if semicolon:
                return
        rest = COMMENT.sub(b" ", rest).partition(b";")[0]
        yield rest[: rest.rfind(b")") + 1]  # a number with no bracket after it may have lost digits

    def _parse(self) -> Iterator[np.ndarray]:
        total = 0
        for text in self.texts():
            values = numbers(text)
            if (total := total + len(values)) > self.count * self.width:
                raise ValueError(f"its list of {self.count} values has more than that")
            yield values

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Read some entries, as an array (entries, width). In text, no call may start before the previous one did."""
        if not 0 <= start <= stop <= self.count:
            raise ValueError(f"a list has {self.count} entries, but those from {start} to {stop} are needed")
        if self._repeated is not None:
            return np.broadcast_to(self._repeated.reshape(self.width), (stop - start, self.width))
        if self.is_text:
            return self._parsed(start * self.width, stop * self.width).reshape(-1, self.width)
        size = self.width * self.dtype.itemsize
        content = self.section.read(self.start + start * size, (stop - start) * size)
        if len(content) < (stop - start) * size:
            raise ValueError(f"its list of {self.count} values is incomplete")
        return np.frombuffer(content, self.dtype).reshape(-1, self.width)

    def labels(self, start: int, stop: int) -> np.ndarray:
        """Read some entries of a list of whole numbers."""
        return self.rows(start, stop)[:, 0].astype(np.int64)
