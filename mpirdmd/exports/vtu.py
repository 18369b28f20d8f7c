"""Export to VTK's XML format for unstructured grids. Every ParaView reads it, with polyhedra and cells of high order.

The arrays are appended to the XML as raw bytes, each after its length.
"""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ..errors import InputError
from ..model.options import named
from ..results.atomic import replacing
from ..results.grid_cells import Sliceable
from .content import Content, xml_text
from .domains import domains_of
from .placement import Layout
from .slicing import Arrays, cell_slices, faces_of, shape_and_type, slices

_LENGTH = np.dtype(np.uint64)
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


class _Appended:
    """The arrays after the XML. All are declared first, since the XML that comes before them has their offsets."""

    def __init__(self, chunk_bytes: int) -> None:
        self._chunk_bytes = chunk_bytes
        self._arrays: list[tuple[int, Iterable[np.ndarray]]] = []
        self._size = 0

    def declare(
        self, parent: Element, name: str, shape: tuple[int, ...], dtype: np.dtype, parts: Iterable[np.ndarray] = ()
    ) -> int:
        """Declare an array, which stays empty unless its `parts` are given. Returns its first byte after the XML."""
        array = SubElement(parent, "DataArray", Name=xml_text(name), type=f"{_KINDS[dtype.kind]}{8 * dtype.itemsize}")
        array.attrib.update(format="appended", offset=str(self._size), NumberOfTuples=str(shape[0]))
        if len(shape) > 1:
            array.set("NumberOfComponents", str(shape[1]))
        size = math.prod(shape) * dtype.itemsize
        self._arrays.append((size, (part.astype(dtype.newbyteorder("="), copy=False) for part in parts)))
        self._size += _LENGTH.itemsize + size
        return self._size - size

    def add(self, parent: Element, name: str, array: Sliceable, first: int = 0) -> None:
        """Declare a copy of an array, from its entry `first` on."""
        (length, *rest), dtype = shape_and_type(array)
        parts = (array[max(part.start, first) : part.stop] for part in slices(array, self._chunk_bytes))
        self.declare(parent, name, (length - first, *rest), dtype, parts)

    def write(self, file: BinaryIO) -> None:
        for size, parts in self._arrays:
            file.write(_LENGTH.type(size).tobytes())
            end = file.tell() + size
            for part in parts:
                file.write(part.tobytes())
            file.seek(end)


def lay_out(path: str, content: Content, outputs: ExitStack) -> Layout:
    if content.clock:
        raise InputError(f"A .vtu file holds no time series. Leave out {named('animate')}, or write .xdmf.")
    domain, *others = domains_of(content)
    if others:
        raise InputError(
            f"A .vtu file holds one mesh, and '{domain.fields[0].field.name}' and '{others[0].fields[0].field.name}' "
            "lie on different ones. Choose among them with fields (--field), or write .xdmf."
        )
    order = f"{sys.byteorder.capitalize()}Endian"
    root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order=order, header_type="UInt64")
    grid, appended = SubElement(root, "UnstructuredGrid"), _Appended(content.context.basis.chunk_bytes)
    table = SubElement(grid, "FieldData")
    for name, values in content.table.items():
        appended.add(table, name, values)
    piece = _declare_mesh(grid, domain.mesh, appended, content.context.basis.chunk_bytes)

    layout = Layout(outputs.enter_context(replacing(path)))
    on_points, on_cells = SubElement(piece, "PointData"), SubElement(piece, "CellData")
    for placed in domain.fields:
        data = on_cells if placed.on_cells else on_points
        for stack in content.stacks:
            names = [[stack.array_name(placed.field, part, at) for part in stack.parts] for at in range(stack.count)]
            offsets = [[appended.declare(data, name, placed.shape(), content.dtype) for name in row] for row in names]
            layout.add(stack, placed.field, placed.placement, np.transpose(offsets))

    indent(root)
    head = (
        tostring(root, "utf-8", xml_declaration=True).removesuffix(b"</VTKFile>") + b'<AppendedData encoding="raw">\n_'
    )
    with open(layout.path, "wb") as file:
        file.write(head)
        appended.write(file)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
    for destination in layout.destinations.values():
        destination.offsets[...] += len(head)
    return layout


def _declare_mesh(grid: Element, mesh: Arrays, appended: _Appended, chunk_bytes: int) -> Element:
    piece = SubElement(grid, "Piece", NumberOfPoints=str(len(mesh["points"])), NumberOfCells=str(len(mesh["types"])))
    appended.add(SubElement(piece, "Points"), "Points", mesh["points"])
    cells = SubElement(piece, "Cells")
    appended.add(cells, "connectivity", mesh["connectivity"])
    appended.add(cells, "offsets", mesh["offsets"], first=1)
    appended.add(cells, "types", mesh["types"])
    if "face_offsets" in mesh:
        length, integer = sum(len(faces) for faces, _ in _face_lists(mesh, chunk_bytes)), np.dtype(np.int64)
        appended.declare(cells, "faces", (length,), integer, (faces for faces, _ in _face_lists(mesh, chunk_bytes)))
        ends = (ends for _, ends in _face_lists(mesh, chunk_bytes))
        appended.declare(cells, "faceoffsets", (len(mesh["types"]),), integer, ends)
    return piece


def _face_lists(mesh: Arrays, chunk_bytes: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """List each polyhedron as its number of faces, and then each face's size and points, a group of cells at a time.

    Also yields where each cell's list ends, which is -1 for a cell that is no polyhedron.
    """
    done = 0
    for cells in cell_slices(mesh, chunk_bytes):
        counts, sizes, points = faces_of(mesh, cells, chunk_bytes)
        faces = np.insert(points.astype(np.int64), np.cumsum(sizes) - sizes, sizes)
        bounds = np.append(0, np.cumsum(sizes + 1))[np.append(0, np.cumsum(counts))]
        faces = np.insert(faces, bounds[:-1][counts > 0], counts[counts > 0])
        yield faces, np.where(counts > 0, done + bounds[1:] + np.cumsum(counts > 0), -1)
        done += len(faces)
