"""Export to XDMF, for ParaView: an XML file that describes the arrays in an HDF5 file, named like it plus .h5."""

import os
import re
from copy import deepcopy
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import h5py
import numpy as np

from ..model.fields import Mesh
from ..results.atomic import check_output, new_hdf5, replacing
from ..results.cells import simplices
from .content import Content, Domain

# XDMF's cell type for each of VTK's. Its types 1 to 3 are followed by their number of points.
_CELL_TYPES = {1: 1, 2: 1, 3: 2, 4: 2, 7: 3, 5: 4, 8: 5, 9: 5, 10: 6, 14: 7, 13: 8, 11: 9, 12: 9}
_CELL_TYPES |= {21: 34, 28: 35, 22: 36, 23: 37, 24: 38, 27: 39, 26: 40, 25: 48}
_SWAPS = {8: [2], 11: [2, 6]}  # pixels and voxels number their corners row by row
_ATTRIBUTE_TYPES = {1: "Scalar", 2: "Vector", 3: "Vector", 9: "Tensor"}  # by the number of components
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _HeavyData:
    """The HDF5 file with the arrays. They are named by numbers, since XDMF cannot quote a name in a reference."""

    def __init__(self, file: h5py.File, name: str) -> None:
        self._file, self._name = file, name

    def add(self, parent: Element, values: np.ndarray) -> None:
        dataset = self._file.create_dataset(str(len(self._file)), data=values)
        item = SubElement(parent, "DataItem", Format="HDF", Dimensions=" ".join(map(str, values.shape)))
        item.attrib.update(NumberType="Float" if values.dtype.kind == "f" else "Int", Precision=str(values.itemsize))
        item.text = f"{self._name}:{dataset.name}"


def write(path: str, content: Content) -> None:
    folder, name = os.path.split(path)
    name = _NOT_XML.sub("_", name).replace(":", "_").strip() + ".h5"
    check_output(os.path.join(folder, name), content.result.metadata["inputs"]["paths"])
    root = Element("Xdmf", Version="2.0")
    top = SubElement(root, "Domain")
    with replacing(path) as xml, replacing(os.path.join(folder, name)) as temporary, new_hdf5(temporary) as file:
        for domain in content.domains():
            top.append(_time_series(domain, content, _HeavyData(file, name)))
        indent(root)
        ElementTree(root).write(xml, "utf-8", xml_declaration=True)


def _time_series(domain: Domain, content: Content, heavy: _HeavyData) -> Element:
    name, first = _NOT_XML.sub("_", " ".join(field.name for field, _ in domain)), domain[0][1]
    empty_grid = Element("Grid", Name=name, GridType="Uniform")
    axes, parents = first.axes, None
    if axes:
        _describe_axes(empty_grid, axes, heavy)
    else:
        mesh = first.as_mesh()
        if not np.isin(mesh.arrays["types"], list(_CELL_TYPES)).all():  # polyhedra and cells of high order
            mesh, parents = simplices(mesh)
        _describe_mesh(empty_grid, mesh, heavy)
    times = [0.0] if content.times is None else content.times.tolist()
    grids = [deepcopy(empty_grid) for _ in times]
    for field, space in domain:
        centre = "Cell" if space.mesh and space.mesh.location == "cell" else "Node"
        for label, frame, values in content.arrays(field, space):
            attribute = SubElement(grids[frame], "Attribute", Name=_NOT_XML.sub("_", label), Center=centre)
            attribute.set("AttributeType", _ATTRIBUTE_TYPES.get(space.components, "Matrix"))
            values = values if axes else values.reshape(-1, *values.shape[len(space.shape) :])
            heavy.add(attribute, values[parents] if centre == "Cell" and parents is not None else values)
    # Modes that stand still are a series of one step, since PyVista opens no file without times.
    series = Element("Grid", Name=name, GridType="Collection", CollectionType="Temporal")
    for grid, time in zip(grids, times, strict=True):
        SubElement(grid, "Time", Value=repr(time))
        series.append(grid)
    return series


def _describe_axes(grid: Element, axes: list[np.ndarray], heavy: _HeavyData) -> None:
    SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=" ".join(str(len(a)) for a in axes[::-1]))
    geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    for axis in axes:
        heavy.add(geometry, axis)


def _describe_mesh(grid: Element, mesh: Mesh, heavy: _HeavyData) -> None:
    topology = SubElement(grid, "Topology", TopologyType="Mixed", NumberOfElements=str(len(mesh.arrays["types"])))
    heavy.add(topology, _mixed_topology(mesh))
    heavy.add(SubElement(grid, "Geometry", GeometryType="XYZ"), mesh.arrays["points"])


def _mixed_topology(mesh: Mesh) -> np.ndarray:
    """List the cells as XDMF does: each one's type, for some types its number of points, and then its points."""
    types, offsets, points = mesh.arrays["types"], mesh.arrays["offsets"], mesh.arrays["connectivity"].copy()
    for kind, corners in _SWAPS.items():
        at = np.add.outer(offsets[:-1][types == kind], corners)
        points[at], points[at + 1] = points[at + 1], points[at]
    xdmf_types = np.array([_CELL_TYPES.get(kind, 0) for kind in range(max(_CELL_TYPES) + 1)])[types]
    heads = np.stack([xdmf_types, np.diff(offsets)], axis=1)
    present = np.stack([np.ones(len(xdmf_types), bool), xdmf_types <= 3], axis=1)
    return np.insert(points, np.repeat(offsets[:-1], present.sum(axis=1)), heads[present])
