"""Raw binary files, whose layout the user states."""

import math
import os

from ..errors import InputError
from ..model.selection import Selection
from ..model.settings import named
from .binary.plain import PlainStore
from .container import FlatContainer
from .variable import Variable


class Raw(FlatContainer):
    format = "raw binary"
    sole_array = "data"

    def __init__(self, path: str, selection: Selection) -> None:
        stated, dtype, offset = selection.shape, selection.dtype, selection.offset
        assert stated and dtype is not None
        with open(path, "rb") as file:
            size = file.seek(0, os.SEEK_END) - offset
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
