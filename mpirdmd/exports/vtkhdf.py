"""Export to VTKHDF, for recent versions of ParaView.

A uniform grid in three dimensions becomes an image, and anything else an unstructured grid: no layout of a flat image
suits all of VTK's versions, and the wrong one crashes them. Fields on different points get a block each.
"""

from contextlib import ExitStack
from dataclasses import replace

import h5py
import numpy as np

from ..results.atomic import new_hdf5, replacing
from .content import MARK, Content
from .domains import Domain, domains_of
from .placement import Layout, allocate, column_offsets
from .slicing import Arrays, copy, shape_and_type

# For each of the mesh's arrays: VTKHDF's name, and the dataset with its length.
_ARRAYS = {
    "points": ("Points", "NumberOfPoints"),
    "types": ("Types", "NumberOfCells"),
    "connectivity": ("Connectivity", "NumberOfConnectivityIds"),
    "offsets": ("Offsets", ""),
    "face_connectivity": ("FaceConnectivity", "NumberOfFaceConnectivityIds"),
    "face_offsets": ("FaceOffsets", ""),
    "polyhedron_to_faces": ("PolyhedronToFaces", "NumberOfPolyhedronToFaceIds"),
    "polyhedron_offsets": ("PolyhedronOffsets", ""),
}
_STEP_OFFSETS = ("PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets")
_FACE_OFFSETS = ("FaceConnectivityOffsets", "FaceOffsetsOffsets", "PolyhedronToFaceIdOffsets")
# A grid is uniform if no point is off by more than the rounding of single precision, or by a visible part of a step.
_ROUNDING, _PART_OF_STEP = 2e-7, 1e-3

_POLYHEDRA = (
    "The mesh has polyhedra, which crash VTK before 9.6, and so most installed ParaViews, in a .vtkhdf file. All of "
    "them open .vtu and .xdmf."
)
_BLOCKS_IN_TIME = (
    "The fields lie on several grids, and VTK 9.7 can show the first step at every time of such a .vtkhdf file. It "
    "plays .xdmf as it should."
)


def lay_out(path: str, content: Content, outputs: ExitStack) -> Layout:
    domains, layout = domains_of(content), Layout(outputs.enter_context(replacing(path)))
    if any("face_offsets" in domain.mesh for domain in domains):
        layout.notices.append(_POLYHEDRA)
    if content.clock and len(domains) > 1:
        layout.notices.append(_BLOCKS_IN_TIME)
    with new_hdf5(layout.path) as file:
        file.attrs.update(MARK)
        top = file.create_group("VTKHDF", track_order=True)
        if len(domains) == 1:
            _write_domain(top, domains[0], content, layout)
            return layout
        top.attrs.update(Type=np.bytes_("MultiBlockDataSet"), Version=(2, 0))
        assembly = top.create_group("Assembly", track_order=True)
        for number, domain in enumerate(domains):
            block = top.create_group(f"block{number}", track_order=True)
            # VTK fails to read the steps of an image that is one of several blocks.
            _write_domain(block, replace(domain, axes=None) if content.clock else domain, content, layout)
            assembly[f"block{number}"] = h5py.SoftLink(block.name)
    return layout


def _write_domain(group: h5py.Group, domain: Domain, content: Content, layout: Layout) -> None:
    # Each file states the oldest version that has what it uses, since older readers warn of a newer one.
    group.attrs["Version"] = (2, 5) if "face_offsets" in domain.mesh else (2, 0) if content.clock else (1, 0)
    spacing = _uniform_spacing(domain.axes) if domain.axes and min(map(len, domain.axes)) > 1 else None
    if spacing and domain.axes:
        group.attrs.update(Type=np.bytes_("ImageData"), Origin=[axis[0] for axis in domain.axes], Spacing=spacing)
        group.attrs["Direction"] = np.eye(3).ravel()
        group.attrs["WholeExtent"] = [end for axis in domain.axes for end in (0, len(axis) - 1)]
    else:
        _write_mesh(group, domain.mesh, content.context.basis.chunk_bytes)
    if content.clock:
        _write_steps(group, content.clock.times)
    else:
        group.create_group("FieldData").update(content.table)

    for placed in domain.fields:
        kind, shape = "CellData" if placed.on_cells else "PointData", placed.shape(domain.grid if spacing else None)
        data = group[kind] if kind in group else group.create_group(kind, track_order=True)
        for stack in content.stacks:
            offsets = np.empty((len(stack.parts), stack.count), np.int64)
            if content.clock:
                step = (1, *shape) if spacing else shape  # an image has an axis of time, and a mesh one long list
                for number, part in enumerate(stack.parts):
                    name = stack.array_name(placed.field, part)
                    series = allocate(data, name, (stack.count * step[0], *step[1:]), content.dtype)
                    group["Steps"].require_group(f"{kind}Offsets")[name] = step[0] * np.arange(stack.count)
                    offsets[number] = column_offsets(series, stack.count)
            else:
                for column, number in np.ndindex(offsets.T.shape):
                    name = stack.array_name(placed.field, stack.parts[number], column)
                    offsets[number, column] = allocate(data, name, shape, content.dtype).id.get_offset()
            layout.add(stack, placed.field, placed.placement, offsets)


def _write_steps(group: h5py.Group, times: np.ndarray) -> None:
    """Describe the steps of a time series. All of them have the same mesh, so its offsets are zero."""
    steps = group.create_group("Steps")
    steps.attrs["NSteps"] = len(times)
    steps["Values"], steps["NumberOfParts"] = times, np.ones(len(times), int)
    for name in (*_STEP_OFFSETS, *_FACE_OFFSETS) if "FaceOffsets" in group else _STEP_OFFSETS:
        steps[name] = np.zeros(len(times), int)


def _uniform_spacing(axes: list[np.ndarray]) -> list[float] | None:
    """Return the step along each axis, or None if the grid is not uniform."""
    steps = [float(np.ptp(axis)) / (len(axis) - 1) for axis in axes]
    for axis, step in zip(axes, steps, strict=True):
        deviation = np.abs(axis[0] + step * np.arange(len(axis)) - axis).max()
        if deviation > min(_ROUNDING * np.abs(axis).max(), _PART_OF_STEP * step):
            return None
    return steps


def _write_mesh(group: h5py.Group, mesh: Arrays, chunk_bytes: int) -> None:
    group.attrs["Type"] = np.bytes_("UnstructuredGrid")
    for key, (name, count) in _ARRAYS.items():
        if key in mesh:
            copy(mesh[key], group.create_dataset(name, *shape_and_type(mesh[key])), chunk_bytes)
            if count:
                group[count] = [len(mesh[key])]
    if "face_offsets" in mesh:
        group["NumberOfFaces"] = [len(mesh["face_offsets"]) - 1]
