"""NumPy's .npy files."""

import numpy as np

from ..errors import InputError
from ..model.dtypes import is_numeric
from .binary.plain import PlainStore
from .container import Container, FlatContainer
from .variable import Variable


class Npy(FlatContainer):
    format = "NumPy .npy"
    sole_array = "data"

    def __init__(self, path: str) -> None:
        with open(path, "rb") as file:
            short = np.lib.format.read_magic(file) == (1, 0)
            header = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
            shape, fortran, dtype = header(file)
            offset = file.tell()
        if not is_numeric(dtype):
            raise InputError(f"{path} holds values of type {dtype}, but snapshots must be plain numbers.")
        if min(shape, default=0) < 0:
            raise ValueError(f"its header gives the shape {shape}")
        store = PlainStore(path, offset, dtype, shape, fortran).checked()
        self.path, self.variables = path, {self.sole_array: Variable(path, self.sole_array, shape, dtype, store)}


def load(path: str) -> Container:
    return Npy(path)
