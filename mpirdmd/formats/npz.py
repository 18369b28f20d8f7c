"""NumPy's .npz archives. Each array is read where it lies in the archive, so none has to fit into memory."""

import math
import struct
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from ..errors import FileError
from ..model import limits
from ..model.dtypes import is_numeric
from .binary.deflated import DeflatedStore, Stream
from .binary.plain import PlainStore
from .cf import dates_variable, may_hold_dates
from .container import Container, FlatContainer
from .npy import read_header
from .variable import Variable

_LOCAL_HEADER = struct.Struct("<26xHH")  # of a member of a zip archive: the lengths of the two texts that follow it


class Npz(FlatContainer):
    format = "NumPy .npz"

    def __init__(self, path: str) -> None:
        self.path, self.variables = path, {}
        self._attributes: dict[str, dict[str, str]] = {}
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            limits.ARRAYS.check(len(archive.infolist()), path)
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    self._add(member, archive, file)

    def attributes(self, name: str) -> Mapping[str, Any]:
        return self._attributes.get(name, {})

    def _add(self, member: zipfile.ZipInfo, archive: zipfile.ZipFile, file: BinaryIO) -> None:
        """Describe a member that holds numbers or dates. Objects are passed over, since only pickle could read them."""
        name = member.filename.removesuffix(".npy").strip("/")
        with archive.open(member) as content:
            shape, fortran, dtype = read_header(content)
            header = content.tell()
            if header + math.prod(shape) * dtype.itemsize > member.file_size and not dtype.hasobject:
                raise FileError(f"{self.path} is truncated or damaged: '{name}' is too short for its shape {shape}.")
            if may_hold_dates(name, dtype, shape) and not dtype.hasobject:
                values = np.frombuffer(content.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
                if dates := dates_variable(self.path, name, values):
                    self.variables[name], self._attributes[name] = dates
        if not is_numeric(dtype):
            return
        file.seek(member.header_offset)
        start = member.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
        if member.compress_type == zipfile.ZIP_STORED:
            store = PlainStore(self.path, start + header, dtype, shape, fortran).checked()
        elif member.compress_type == zipfile.ZIP_DEFLATED:
            stream = Stream(start, member.compress_size, member.CRC)
            store = DeflatedStore(self.path, header, dtype, shape, fortran, stream)
        else:
            raise FileError(f"Cannot read {self.path}: it is compressed otherwise than NumPy does it. Unpack it.")
        self.variables[name] = Variable(self.path, name, shape, dtype, store)


def load(path: str) -> Container:
    return Npz(path)
