"""Open one of OpenFOAM's files: plain, gzipped, or collated, which holds a section for each processor."""

import gzip
import os
import re
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

HEAD_BYTES = 1 << 14  # enough for a header after a long banner
COMMENT = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)
GAP = rb"(?:\s|//[^\n]*+|/\*.*?\*/)*+"
_HEADER = re.compile(GAP + rb"Foam(?:File|Block)" + GAP + rb'\{((?:"[^"]*"|[^}"])*+)\}', re.DOTALL)
_BLOCK = re.compile(rb";?" + GAP + rb"(?:processor\d+\s+List<char>\s*)?(\d+)\s*(\(?)", re.DOTALL)
_BLOCK_HEAD_BYTES = 512  # enough for the rule and the comment before a processor's length


def existing(path: str) -> str | None:
    """Find a file, which may be gzipped. Returns None if there is none."""
    return next(filter(os.path.isfile, (path, path + ".gz")), None)


def entry(content: bytes, key: str) -> str:
    """Find the value of a dictionary's entry. Of several the last counts, and an absent one is ""."""
    found = re.findall(rb'(?<![\w$.])%b\s+("[^"]*"|[^;]*);' % re.escape(key).encode(), content)
    value = found[-1].decode(errors="replace").strip() if found else ""
    return value.strip('"') if value.startswith('"') else value


@dataclass(frozen=True)
class Header:
    """What a FoamFile dictionary says: the class of the content, and how its numbers are stored."""

    kind: str
    binary: bool
    arch: str
    note: str

    @staticmethod
    def of(dictionary: bytes, prefix: str = "") -> "Header":
        text = COMMENT.sub(b" ", dictionary)
        kind, binary = entry(text, f"{prefix}class"), entry(text, f"{prefix}format") == "binary"
        return Header(kind, binary, entry(text, "arch"), entry(text, "note"))

    @property
    def scalar(self) -> np.dtype:
        return self._ordered("f4" if self.binary and "scalar=32" in self.arch else "f8")

    @property
    def label(self) -> np.dtype:
        return self._ordered("i8" if "label=64" in self.arch else "i4")

    def _ordered(self, code: str) -> np.dtype:
        return np.dtype((">" if "MSB" in self.arch else "<") + code)

    def text(self, name: str) -> bytes:
        """Write the header of a file that has this content."""
        form, arch = "binary" if self.binary else "ascii", f'arch "{self.arch}";' if self.arch else ""
        return f"FoamFile\n{{\nversion 2.0;\nformat {form};\n{arch}\nclass {self.kind};\nobject {name};\n}}\n".encode()


@dataclass(frozen=True)
class Section:
    """What follows a header: the bytes of an open file from `start` to `stop`, or to its end if that is None."""

    file: IO[bytes]
    path: str
    header: Header
    start: int
    stop: int | None

    @property
    def compressed(self) -> bool:
        return self.path.endswith(".gz")

    def read(self, position: int, count: int) -> bytes:
        """Read `count` bytes from a position in the section, or as many as are left."""
        self.file.seek(self.start + position)
        return self.file.read(count if self.stop is None else max(min(count, self.stop - self.start - position), 0))

    def tail(self, count: int) -> bytes:
        """Read the last bytes."""
        length = (self.file.seek(0, os.SEEK_END) if self.stop is None else self.stop) - self.start
        return self.read(max(length - count, 0), count)


class FoamFile:
    """An open file. The sections of a collated one are found on demand, by skipping from one to the next."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._file: Any = gzip.open(path) if path.endswith(".gz") else open(path, "rb")  # noqa: SIM115
        self._sections: list[Section] = []
        self._next_block: int | None = None
        try:
            self._read_headers()
        except Exception:
            self.close()
            raise

    def _read_headers(self) -> None:
        start = self._file.read(HEAD_BYTES)
        found = _HEADER.match(start, 3 if start.startswith(b"\xef\xbb\xbf") else 0)
        header = Header.of(found[1] if found else start)
        if not found or header.kind != "decomposedBlockData":
            self._sections.append(Section(self._file, self.path, header, found.end() if found else 0, None))
            return
        # The header of the blocks is in the first of them. Some releases put it before them, or into the outer one.
        inner = _HEADER.match(start, found.end())
        self._shared = Header.of(inner[1]) if inner else Header.of(found[1], "data.")
        self._next_block = (inner or found).end()

    def section(self, number: int) -> Section:
        """Find the section of a processor, counted from the first that the file holds."""
        while len(self._sections) <= number:
            self._sections.append(self._block())
        return self._sections[number]

    def _block(self) -> Section:
        if self._next_block is None:
            raise ValueError("it is in a folder of collated files, but is not collated")
        self._file.seek(self._next_block)
        found = _BLOCK.match(self._file.read(_BLOCK_HEAD_BYTES))
        if not found or (int(found[1]) and not found[2]):
            raise ValueError(f"it ends after the blocks of {len(self._sections)} processors")
        start = self._next_block + found.end()
        stop = start + int(found[1])
        header = replace(self._shared, note="")  # the note counts the cells of one processor only
        if own := _HEADER.match(self._file.seek(start) and self._file.read(min(stop - start, HEAD_BYTES))):
            header, start = Header.of(own[1]), start + own.end()
            self._shared = header = replace(header, arch=header.arch or self._shared.arch)
        self._file.seek(stop)
        if found[2] and self._file.read(1) != b")":
            raise ValueError(f"the block of its processor {len(self._sections)} does not end where it should")
        self._next_block = stop + len(found[2])
        return Section(self._file, self.path, header, start, stop)

    def close(self) -> None:
        self._file.close()
