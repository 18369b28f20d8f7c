"""MAT-files of versions 5 to 7. SciPy loads only whole variables, so their places in the file are found here."""

import math
import os
import posixpath
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...model import limits
from ...model.boxes import Box
from ..binary.deflated import DeflatedStore, Inflater, Stream
from ..binary.plain import PlainStore
from ..container import Container, FlatContainer
from ..store import OpenFiles, Store, check_file_length
from ..variable import Variable

# The codes of data types, array classes and flags, from MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STRUCT = 2
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_COMPLEX = 0x800
_LONGEST_NAMES = 1 << 20  # bytes; a damaged size must not make a name or a shape fill the memory


@dataclass(frozen=True)
class _Element:
    """A tagged piece of the bytes that `fetch(position, count)` gives."""

    fetch: Callable[[int, int], bytes]
    order: str
    type: int
    start: int
    size: int
    end: int

    @staticmethod
    def at(fetch: Callable[[int, int], bytes], order: str, position: int) -> "_Element":
        kind, size = np.frombuffer(fetch(position, 8), order + "u4", 2).tolist()
        if kind >> 16:  # up to 4 bytes share 8 with their tag
            return _Element(fetch, order, kind & 0xFFFF, position + 4, kind >> 16, position + 8)
        padding = 0 if kind == _COMPRESSED else -size % 8
        return _Element(fetch, order, kind, position + 8, size, position + 8 + size + padding)

    def first(self) -> "_Element":
        return _Element.at(self.fetch, self.order, self.start)

    def next(self) -> "_Element":
        return _Element.at(self.fetch, self.order, self.end)

    def content(self) -> bytes:
        return self.fetch(self.start, min(self.size, _LONGEST_NAMES))

    def integers(self) -> list[int]:
        return np.frombuffer(self.content(), self.order + "u4").tolist()


class _ComplexStore(Store):
    """Complex values, all real parts before all imaginary ones."""

    fortran = reads_in_place = True

    def __init__(self, real: Store, imaginary: Store) -> None:
        self.real, self.imaginary = real, imaginary
        self.chunks, self.needs_check, self.description = real.chunks, real.needs_check, real.description
        self.overhead_bytes = 2 * real.overhead_bytes

    def check(self, box: Box) -> None:
        self.real.check(box)

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        self.real.read(box, out.real, files)
        self.imaginary.read(box, out.imag, files)


class Matlab5(FlatContainer):
    format = "MATLAB v5"

    def __init__(self, path: str) -> None:
        self.path, self.variables = path, {}
        size, position = os.path.getsize(path), 128
        with open(path, "rb") as file:
            order = "<" if file.read(128).endswith(b"IM") else ">"
            while position + 8 <= size:
                element = _Element.at(lambda at, count: os.pread(file.fileno(), count, at), order, position)
                check_file_length(path, element.start + element.size)
                if element.type == _COMPRESSED:
                    stream = Stream(element.start, element.size)
                    with closing(Inflater(path, stream)) as inflater:
                        self._add(_Element.at(inflater.fetch, order, 0), "", stream)
                else:
                    self._add(element, "", None)
                position = element.end

    def _add(self, matrix: _Element, name: str, stream: Stream | None) -> None:
        """Note an array of numbers, or those in a struct. `stream` is the compressed span that holds it."""
        if matrix.type != _MATRIX:
            raise ValueError(f"it has an element of type {matrix.type} where an array should be")
        limits.NESTING.check(name.count("/"), self.path)
        flags = matrix.first().integers()[0] if matrix.size else 0
        if flags & 0xFF not in (_STRUCT, *_CLASSES):
            return
        dimensions = matrix.first().next()
        shape, label = tuple(dimensions.integers()), dimensions.next()
        name = name or label.content().decode(errors="replace")
        if not name or not math.prod(shape):
            return
        if flags & 0xFF in _CLASSES:
            real, dtype = label.next(), np.dtype(_CLASSES[flags & 0xFF])
            store = self._store(real, shape, stream)
            if flags & _COMPLEX:
                store, dtype = (
                    _ComplexStore(store, self._store(real.next(), shape, stream)),
                    np.result_type(dtype, "c8"),
                )
            self.variables[name] = Variable(self.path, name, shape, dtype, store)
        elif math.prod(shape) == 1:
            width, member = label.next().integers()[0], label.next().next()
            names = member.content()
            for start in range(0, len(names), width or 1):
                member = member.next()
                key = names[start : start + width].split(b"\0")[0].decode(errors="replace")
                self._add(member, posixpath.join(name, key), stream)

    def _store(self, values: _Element, shape: tuple[int, ...], stream: Stream | None) -> Store:
        """MATLAB stores an array in the narrowest type that holds its values, whatever its class."""
        dtype = np.dtype(values.order + _TYPES.get(values.type, "V1"))
        if dtype.kind == "V" or values.size != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"an array of shape {shape} has {values.size:,} bytes of type {values.type}")
        if stream:
            return DeflatedStore(self.path, values.start, dtype, shape, fortran=True, stream=stream)
        return PlainStore(self.path, values.start, dtype, shape, fortran=True).checked()


def load(path: str) -> Container:
    return Matlab5(path)
