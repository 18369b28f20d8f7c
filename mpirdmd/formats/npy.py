"""NumPy's .npy files."""

import io
from functools import lru_cache
from typing import IO

import numpy as np

from ..errors import InputError
from ..model.dtypes import is_numeric
from .binary.plain import PlainStore
from .container import Container, FlatContainer
from .variable import Variable

_LONGEST_HEADER = 1 << 16  # NumPy refuses one of more than 10,000 bytes


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read an array's shape, whether it is in Fortran order, and its type. Its values follow."""
    short = np.lib.format.read_magic(file) == (1, 0)
    length = file.read(2 if short else 4)
    return _parse_header(length + file.read(min(int.from_bytes(length, "little"), _LONGEST_HEADER)), short)


@lru_cache(maxsize=8)
def _parse_header(header: bytes, short: bool) -> tuple[tuple[int, ...], bool, np.dtype]:
    """NumPy takes longer to parse a header than to read a small array, and the files of a series have the same."""
    parse = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = parse(io.BytesIO(header))
    if min(shape, default=0) < 0:
        raise ValueError(f"its header gives the shape {shape}")
    return shape, fortran, dtype


class Npy(FlatContainer):
    format = "NumPy .npy"
    sole_array = "data"

    def __init__(self, path: str) -> None:
        with open(path, "rb") as file:
            shape, fortran, dtype = read_header(file)
            offset = file.tell()
        if not is_numeric(dtype):
            raise InputError(f"{path} holds values of type {dtype}, but snapshots must be plain numbers.")
        store = PlainStore(path, offset, dtype, shape, fortran).checked()
        self.path, self.variables = path, {self.sole_array: Variable(path, self.sole_array, shape, dtype, store)}


def load(path: str) -> Container:
    return Npy(path)
