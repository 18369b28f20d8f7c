"""Describe an XDMF DataItem as a Variable: numbers in the XML, in HDF5 or in a binary file, or a view of those."""

import math
import os
import re
from dataclasses import replace

import numpy as np

from ...errors import FileError
from ...model import limits
from ..array import ArrayStore
from ..binary.plain import PlainStore
from ..hdf5.file import Hdf5
from ..hdf5.store import open_hdf5
from ..store import OpenFiles, read_errors
from ..variable import Variable
from ..views import Sliced, Stacked, reshaped
from .document import Node

_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i", "ushort": "u"}
_FIXED_SIZES = {"char": 1, "uchar": 1, "short": 2, "ushort": 2}
_BYTE_ORDERS = {"big": ">", "little": "<"}
_TERM = re.compile(r"(?:([-+\d.e]+)\*|(-))?\$(\d+)(?:\*([-+\d.e]+))?")
_FORTRAN = str.maketrans("dD,", "ee ")


def dimensions(node: Node, *keys: str) -> tuple[int, ...]:
    sizes = tuple(map(int, node.get(*keys or ["Dimensions"]).replace(",", " ").split()))
    if min(sizes, default=0) < 0:
        raise ValueError(f"a {node.element.tag} has the dimensions {sizes}")
    return sizes


def number(text: str) -> float:
    return float(text.translate(_FORTRAN))


def describe_item(item: Node, files: OpenFiles, depth: int = 0) -> Variable:
    """Describe a DataItem without reading its heavy data. `files` keeps the HDF5 files open meanwhile."""
    limits.NESTING.check(depth, item.document.path)
    kind, shape = item.word("ItemType", "Type") or "uniform", dimensions(item)
    inner = [describe_item(child, files, depth + 1) for child in item.children("DataItem")]
    if kind == "hyperslab" and len(inner) == 2:
        stored = _hyperslab(*inner)
    elif kind == "function":
        stored = _joined(item.get("Function"), inner)
    elif kind in ("uniform", *_NUMBER_TYPES):
        stored = _stored(item, shape, files)
    else:
        raise ValueError(f"a DataItem of the type '{kind}' cannot be read")
    # A dataset knows its own shape better than the XML does, which may still split or join its axes.
    return reshaped(stored, shape) if shape and math.prod(shape) == stored.size and depth else stored


def _stored(item: Node, shape: tuple[int, ...], files: OpenFiles) -> Variable:
    form = item.word("Format") or "xml"
    if form in ("hdf", "hdf5", "h5"):
        return _dataset(item, files)
    kind = item.word("NumberType", "DataType") or "float"
    if kind not in _NUMBER_TYPES:
        raise ValueError(f"'{kind}' is no type of number")
    if form == "xml":
        values = np.array(item.text.translate(_FORTRAN).split(), float)
        if shape and values.size != math.prod(shape):
            raise ValueError(f"a DataItem of the dimensions {shape} has {values.size} numbers")
        return Variable("", "", shape or values.shape, values.dtype, ArrayStore(values.reshape(shape or -1)))
    if form != "binary" or item.word("Compression") not in ("", "raw") or not shape:
        raise ValueError("a DataItem must be XML, HDF, or Binary with its dimensions and without compression")
    size = _FIXED_SIZES.get(kind) or int(item.get("Precision") or 4)
    dtype = np.dtype(f"{_BYTE_ORDERS.get(item.word('Endian'), '=')}{_NUMBER_TYPES[kind]}{size}")
    path, offset = item.document.beside(item.text), int(item.get("Seek") or 0)
    with read_errors(path):
        if size == 4:
            _refuse_doubles(item, path, offset, math.prod(shape))
        return Variable(path, "", shape, dtype, PlainStore(path, offset, dtype, shape).checked())


def _refuse_doubles(item: Node, path: str, offset: int, count: int) -> None:
    """Refuse a file with 8 bytes for each of an item's 4-byte numbers, unless a later DataItem explains its length."""
    margins = (offset, 2 * offset)  # a header alone, or the mark that Fortran writes before and after a record
    is_twice = offset < 4 * count and os.path.getsize(path) - 8 * count in margins
    if is_twice and item.document.last_offsets.get(item.text, 0) <= offset:
        raise FileError(
            f"{path} has 8 bytes for each of the {count:,} numbers that {item.document.path} describes, "
            'but their Precision is 4. Write Precision="8". If the file holds two arrays, describe the second '
            "too, with its Seek."
        )


def _dataset(item: Node, files: OpenFiles) -> Variable:
    # Both the file's name and the dataset's may hold a colon, but the dataset's mostly begins with a slash.
    if not (parts := re.fullmatch(r"(..+?):\s*/(.+)|(.+):(.+)", item.text, re.DOTALL)):
        raise ValueError(f"'{item.text[:80]}' does not name an HDF5 file and a dataset, as in file.h5:/name")
    path, name = item.document.beside((parts[1] or parts[3]).strip()), (parts[2] or parts[4]).strip().strip("/")
    with read_errors(path):
        found = files.get(path, lambda: Hdf5(path, open_hdf5(path))).variable(name)
    if found is None:
        raise FileError(f"{path} has no array '{name}', which {item.document.path} refers to.")
    return replace(found, dims=(), coordinates={}, time="", time_axis=None)


def _hyperslab(selection: Variable, source: Variable) -> Variable:
    starts, strides, counts = selection.values().astype(int).reshape(3, -1).tolist()
    box = tuple(range(a, a + step * count, step) for a, step, count in zip(starts, strides, counts, strict=True))
    if len(box) != len(source.shape) or not all(
        side and 0 <= side[0] <= side[-1] < size for side, size in zip(box, source.shape, strict=True)
    ):
        raise ValueError(f"a HyperSlab of {counts} from {starts} on lies outside {source}, of shape {source.shape}")
    return Sliced(source, box).variable(counts)


def _joined(function: str, arguments: list[Variable]) -> Variable:
    """Join scalars into a vector, as in JOIN($0, $1, 0*$1), which is what solvers use functions for."""
    call = re.fullmatch(r"join\((.*)\)|(.*)", "".join(function.lower().split()))
    texts = (call[1] or call[2] or "").split(",") if call else []
    terms = [term for text in texts if (term := _TERM.fullmatch(text)) and int(term[3]) < len(arguments)]
    if not terms or len(terms) < len(texts):
        raise ValueError(f"the function '{function}' is no JOIN of arrays, each with a factor at most")
    shape = arguments[int(terms[0][3])].shape
    factors = [float(term[1] or (-1 if term[2] else 1)) * float(term[4] or 1) for term in terms]
    return Stacked([reshaped(arguments[int(term[3])], shape) for term in terms], factors).variable((*shape, len(terms)))
