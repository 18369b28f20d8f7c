"""PNG images of up to 16 bits. The header gives the shape, and imagecodecs decodes the pixels."""

import math
import os
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ...errors import FileError, require
from ...model import boxes
from ...model.boxes import Box
from ..store import OpenFiles, Store
from ..unread import AS_FRAMES
from ..variable import Variable
from .picture import Picture

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">8s4x4sIIBB")  # the signature, and the chunk IHDR up to its colour type
# The colours of a pixel, by the colour types of the PNG specification. Transparency is no measurement, and is left out.
_COLOURS = {0: 1, 2: 3, 3: 3, 4: 1, 6: 3}
_LAST_CHUNK = b"IEND\xaeB`\x82"
_TRAILER_BYTES = 4096  # some programs append a little after the last chunk


@dataclass
class _PngStore(Store):
    path: str
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        self.chunks, self.description = self.shape, "compressed as a whole"
        self.overhead_bytes = os.path.getsize(self.path) + 4 * math.prod(self.shape)  # with any transparency

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        codecs = require("imagecodecs", "images", f"The image {self.path}")
        with open(self.path, "rb") as file:
            pixels = np.atleast_3d(codecs.png_decode(file.read()))
        colours = pixels[..., :3] if len(self.shape) == 3 else pixels[..., 0]
        out[...] = colours[boxes.slices(box)]


def _frame_count(file: BinaryIO) -> int:
    """Find the chunk that counts the frames of an animation, which comes before the pixels."""
    file.seek(len(SIGNATURE))
    while len(start := file.read(12)) == 12 and start[4:8].isalpha() and start[4:8] != b"IDAT":
        if start[4:8] == b"acTL":
            return int.from_bytes(start[8:])
        file.seek(int.from_bytes(start[:4]), os.SEEK_CUR)
    return 1


class Png(Picture):
    format = "PNG"
    sole_array = "image"

    def __init__(self, path: str) -> None:
        require("imagecodecs", "images", f"The image {path}")
        with open(path, "rb") as file:
            signature, chunk, width, height, bits, kind = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
            frames = _frame_count(file)
            file.seek(max(file.seek(0, os.SEEK_END) - _TRAILER_BYTES, 0))
            is_complete = _LAST_CHUNK in file.read()
        if (signature, chunk) != (SIGNATURE, b"IHDR") or kind not in _COLOURS:
            raise FileError(f"Cannot read {path}: it does not begin like a PNG image. It may be truncated or damaged.")
        if not is_complete:
            raise FileError(f"{path} is truncated: it lacks the chunk that ends a PNG image.")
        if frames > 1:
            raise FileError(f"Cannot read {path}: it is an animation of {frames} frames. {AS_FRAMES}")
        shape = (height, width) if _COLOURS[kind] == 1 else (height, width, _COLOURS[kind])
        dtype, dims = np.dtype("u2" if bits == 16 else "u1"), ("y", "x", "component")[: len(shape)]
        self.path = path
        self.variables = {self.sole_array: Variable(path, self.sole_array, shape, dtype, _PngStore(path, shape), dims)}
