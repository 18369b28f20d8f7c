"""Check that a classic netCDF file is complete. The library reads zeros beyond the end of a truncated one."""

import math
import os
from collections.abc import Iterator
from typing import BinaryIO

from ..store import check_file_length

# The size of a value, by the code of its type.
_VALUE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


class _Header:
    """A walk through the header, by the grammar of "The NetCDF Classic Format Specification"."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self.file, self.size = file, size
        self.count_bytes, self.offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(self, width: int = 0) -> int:
        """Read an integer of `width` bytes, or by default of the width that counts have."""
        width = width or self.count_bytes
        self.within(width)
        return int.from_bytes(self.file.read(width), "big")

    def within(self, length: int) -> int:
        """Check that this many bytes are left in the file, and return the number."""
        if self.file.tell() + length > self.size:
            raise ValueError("its header runs past the end of the file")
        return length

    def skip(self, length: int) -> None:
        self.file.seek(self.within(_padded(length)), os.SEEK_CUR)

    def entries(self) -> Iterator[None]:
        """Step to just after the name of each entry of a list."""
        self.number(4)
        for _ in range(self.within(self.number())):
            self.skip(self.number())
            yield

    def value_bytes(self) -> int:
        if (code := self.number(4)) not in _VALUE_BYTES:
            raise ValueError(f"its header names the unknown type {code}")
        return _VALUE_BYTES[code]

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.value_bytes() * self.number())

    def end_of_data(self) -> int:
        """Read the whole header, and compute the byte at which the last variable ends."""
        records = self.number()
        lengths = [self.number() for _ in self.entries()]
        self.skip_attributes()
        ends, slabs = [0], []
        for _ in self.entries():
            shape = [lengths[self.number()] for _ in range(self.within(self.number()))]
            self.skip_attributes()
            size = self.value_bytes() * math.prod(length or 1 for length in shape)
            self.number()  # the stated size, which overflows for large variables
            begin = self.number(self.offset_bytes)
            if shape and not shape[0]:
                slabs.append((begin, size))
            else:
                ends.append(begin + size)
        if 0 < records < 256**self.count_bytes - 1:  # the largest count stands for "as many as there are"
            record = sum(_padded(size) if len(slabs) > 1 else size for _, size in slabs)
            ends += [begin + (records - 1) * record + size for begin, size in slabs]
        return max(ends)


def _padded(length: int) -> int:
    return length + -length % 4


def check_length(path: str) -> None:
    """Raise an error if a classic file is shorter than its header says. A netCDF-4 file passes."""
    with open(path, "rb") as file:
        magic = file.read(4)
        if magic.startswith(b"CDF"):
            check_file_length(path, _Header(file, magic[3], os.path.getsize(path)).end_of_data())
