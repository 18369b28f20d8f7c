"""Export to XDMF, for ParaView: an XML file that describes the arrays in an HDF5 file, named like it plus .h5.

The XML is written line by line, since a long time series would not fit in memory as a tree.
"""

import os
import re
from contextlib import ExitStack
from dataclasses import replace
from typing import TextIO
from xml.sax.saxutils import escape, quoteattr

import h5py
import numpy as np

from ..model import progress
from ..results.atomic import check_output, new_hdf5, replacing
from ..results.grid_cells import Sliceable
from .content import MARK, Content, xml_text
from .domains import Domain, PlacedField, domains_of
from .placement import CutCells, Layout, allocate
from .slicing import Arrays, cell_slices, copy, shape_and_type
from .xdmf_cells import mixed_topology, needs_cutting

# By the number of components. A Tensor6 would be reordered or widened, by each reader in its own way. So any other
# number makes a Matrix, which all of VTK's versions read alike only if it has one row, and only on a mesh.
_ATTRIBUTE_TYPES = {1: "Scalar", 3: "Vector", 9: "Tensor"}
_NOT_IN_A_REFERENCE = re.compile(r"[:|\\\t\r\n]")
_GROUP_SIZE = 1000  # HDF5 holds all the names of a group in memory
_METADATA_CACHE = 1 << 18  # bytes on disk, and ten times that in memory; HDF5 would let it grow to 32 MiB
_TOPOLOGY_CHUNK = 1 << 13  # entries; the length of a topology is known only when its cells have been cut


def heavy_path(path: str) -> str:
    """Name the HDF5 file that goes with an XDMF file."""
    folder, name = os.path.split(path)
    return os.path.join(folder, _NOT_IN_A_REFERENCE.sub("_", xml_text(name)).strip() + ".h5")


class _HeavyData:
    """The HDF5 file with the arrays. They are named by numbers, since XDMF cannot quote a name in a reference."""

    def __init__(self, file: h5py.File, name: str, chunk_bytes: int) -> None:
        self.file, self.chunk_bytes, self._count = file, chunk_bytes, 0
        self._reference = "./" + escape(name)  # XDMF 2 takes the bytes of a leading accented letter for blanks
        cache = file.id.get_mdc_config()
        cache.set_initial_size = True
        cache.initial_size = cache.min_size = cache.max_size = _METADATA_CACHE
        file.id.set_mdc_config(cache)

    def new_name(self) -> str:
        self._count += 1
        return f"/{self._count // _GROUP_SIZE}/{self._count % _GROUP_SIZE}"

    def item(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> str:
        """Return the XML that refers to a dataset."""
        return (
            f'<DataItem Format="HDF" Dimensions="{" ".join(map(str, shape))}" '
            f'NumberType="{"Float" if dtype.kind == "f" else "Int"}" Precision="{dtype.itemsize}">'
            f"{self._reference}:{name}</DataItem>"
        )

    def add(self, array: Sliceable) -> str:
        """Copy an array into the file, and return the XML that refers to it."""
        name, (shape, dtype) = self.new_name(), shape_and_type(array)
        copy(array, self.file.create_dataset(name, shape, dtype), self.chunk_bytes)
        return self.item(name, shape, dtype)


def lay_out(path: str, content: Content, outputs: ExitStack) -> Layout:
    check_output(heavy_path(path), content.context.input_files)
    text_path = outputs.enter_context(replacing(path))
    layout = Layout(outputs.enter_context(replacing(heavy_path(path))))
    with open(text_path, "w", encoding="utf-8") as xml, new_hdf5(layout.path) as file:
        file.attrs.update(MARK)
        heavy = _HeavyData(file, os.path.basename(heavy_path(path)), content.context.basis.chunk_bytes)
        xml.write('<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="2.0">\n<Domain>\n')
        for domain in domains_of(content):
            _write_series(xml, heavy, domain, content, layout)
        xml.write("</Domain>\n</Xdmf>\n")
    return layout


def _quoted(text: str) -> str:
    return quoteattr(xml_text(text))


def _write_series(xml: TextIO, heavy: _HeavyData, domain: Domain, content: Content, layout: Layout) -> None:
    """Describe a domain at each time. Still modes are one step, since PyVista opens no file without times."""
    if any(placed.components not in _ATTRIBUTE_TYPES for placed in domain.fields):
        domain = replace(domain, axes=None)
    points, cut = (_describe_axes(heavy, domain.axes), None) if domain.axes else _describe_mesh(heavy, domain.mesh)
    fields = [replace(f, placement=replace(f.placement, cut=cut)) if f.on_cells else f for f in domain.fields]
    for placed in fields:
        for stack in content.stacks:
            layout.add(stack, placed.field, placed.placement, np.zeros((len(stack.parts), stack.count), np.int64))
    name = _quoted(" ".join(placed.field.name for placed in fields))
    xml.write(f'  <Grid Name={name} GridType="Collection" CollectionType="Temporal">\n')
    times = content.clock.times if content.clock else np.zeros(1)
    for step, time in enumerate(times):
        progress.report(step, len(times))
        xml.write(f'    <Grid Name={name} GridType="Uniform">\n      <Time Value="{float(time)!r}"/>\n{points}')
        for placed in fields:
            for stack in content.stacks:
                offsets = layout.of(stack, placed.field).offsets
                for column in [step] if content.clock else range(stack.count):
                    for number, part in enumerate(stack.parts):
                        label = stack.array_name(placed.field, part, column)
                        offsets[number, column] = _add_array(xml, heavy, label, placed, domain, content.dtype)
        xml.write("    </Grid>\n")
    xml.write("  </Grid>\n")


def _add_array(xml: TextIO, heavy: _HeavyData, label: str, placed: PlacedField, domain: Domain, dtype: np.dtype) -> int:
    """Make room for an array and describe it. Returns its first byte."""
    name, shape = heavy.new_name(), placed.shape(domain.grid)
    kind, centre = _ATTRIBUTE_TYPES.get(placed.components, "Matrix"), "Cell" if placed.on_cells else "Node"
    shape = (shape[0], 1, shape[1]) if kind == "Matrix" else shape
    xml.write(
        f'      <Attribute Name={_quoted(label)} Center="{centre}" AttributeType="{kind}">\n'
        f"        {heavy.item(name, shape, dtype)}\n      </Attribute>\n"
    )
    return int(allocate(heavy.file, name, shape, dtype).id.get_offset())


def _describe_axes(heavy: _HeavyData, axes: list[Sliceable]) -> str:
    sizes, items = " ".join(str(len(axis)) for axis in axes[::-1]), "".join(f"        {heavy.add(a)}\n" for a in axes)
    return (
        f'      <Topology TopologyType="3DRectMesh" Dimensions="{sizes}"/>\n'
        f'      <Geometry GeometryType="VXVYVZ">\n{items}      </Geometry>\n'
    )


def _describe_mesh(heavy: _HeavyData, mesh: Arrays) -> tuple[str, CutCells | None]:
    """Copy a mesh. Returns its XML, and how its cells were cut, if any had to be."""
    name, integer = heavy.new_name(), np.dtype(np.int64)
    topology = heavy.file.create_dataset(name, (0,), integer, maxshape=(None,), chunks=(_TOPOLOGY_CHUNK,))
    first_pieces = None
    if needs_cutting(mesh, heavy.chunk_bytes):
        first_pieces = allocate(heavy.file, heavy.new_name(), (len(mesh["types"]) + 1,), integer)
    total, most = 0, 1
    for cells in cell_slices(mesh, heavy.chunk_bytes):
        listed, pieces = mixed_topology(mesh, cells, heavy.chunk_bytes)
        topology.resize((len(topology) + len(listed),))
        topology[len(topology) - len(listed) :] = listed
        if first_pieces is not None:
            first_pieces[cells.start : cells.stop + 1] = total + np.append(0, np.cumsum(pieces))
        total, most = total + int(pieces.sum()), max(most, int(pieces.max()))
    text = (
        f'      <Topology TopologyType="Mixed" NumberOfElements="{total}">\n'
        f"        {heavy.item(name, topology.shape, integer)}\n      </Topology>\n"
        f'      <Geometry GeometryType="XYZ">\n        {heavy.add(mesh["points"])}\n      </Geometry>\n'
    )
    return text, None if first_pieces is None else CutCells(first_pieces.id.get_offset(), total, most)
