"""Raw binary files, whose layout the user states."""

import math
import os

from ..errors import InputError
from ..model.options import named
from ..model.selection import Selection
from .binary.plain import PlainStore
from .container import FlatContainer
from .variable import Variable

# Files that begin so have a header, which could otherwise pass for some values.
_MARKS = {b"\x93NUMPY": "a .npy", b"\x89HDF\r\n": "an HDF5", b"MATLAB": "a MATLAB", b"\x89PNG\r\n": "a PNG"}


class Raw(FlatContainer):
    format = "raw binary"
    sole_array = "data"

    def __init__(self, path: str, selection: Selection) -> None:
        stated, dtype, offset = selection.shape, selection.dtype, selection.offset
        assert stated and dtype is not None
        with open(path, "rb") as file:
            start = file.read(8)
            size = file.seek(0, os.SEEK_END) - offset
        if not offset and (kind := next((kind for mark, kind in _MARKS.items() if start.startswith(mark)), "")):
            raise InputError(
                f"{path} is {kind} file, which states its own shape and type. Leave out {named('shape')} and "
                f"{named('dtype')}, which are for raw binary. For the grid of a flat field, give {named('grid')}."
            )
        known = abs(math.prod(stated)) * dtype.itemsize
        shape = tuple(max(size // known, 1) if length == -1 else length for length in stated)
        needed = math.prod(shape) * dtype.itemsize
        # A Fortran record ends with a copy of the length that it starts with.
        if size != needed and not (offset in (4, 8) and size == needed + offset):
            cause = "It is truncated" if size < needed else "It has markers around its records, as Fortran writes"
            raise InputError(
                f"{path} has {max(size, 0):,} bytes after the offset, but {shape} values of {dtype} take {needed:,}. "
                f"{cause}, or {named('shape')}, {named('dtype')} or {named('offset')} is wrong."
            )
        store = PlainStore(path, offset, dtype, shape, selection.order == "F")
        self.path, self.variables = path, {self.sole_array: Variable(path, self.sole_array, shape, dtype, store)}
