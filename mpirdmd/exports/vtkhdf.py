"""Export to VTKHDF, for ParaView.

A uniform grid becomes an image, and anything else an unstructured grid. Fields on different points get a block each.
"""

from itertools import dropwhile

import h5py
import numpy as np

from ..model.fields import Mesh
from ..results.atomic import new_hdf5, replacing
from .content import Content, Domain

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


def write(path: str, content: Content) -> None:
    domains = content.domains()
    with replacing(path) as temporary, new_hdf5(temporary) as file:
        top = file.create_group("VTKHDF", track_order=True)
        if len(domains) == 1:
            return _write_domain(top, domains[0], content)
        _declare(top, "MultiBlockDataSet")
        assembly = top.create_group("Assembly", track_order=True)
        for number, domain in enumerate(domains):
            block = top.create_group(f"block{number}", track_order=True)
            _write_domain(block, domain, content)
            assembly[f"block{number}"] = h5py.SoftLink(block.name)


def _declare(group: h5py.Group, kind: str) -> None:
    group.attrs.update(Type=np.bytes_(kind), Version=(2, 0))


def _write_domain(group: h5py.Group, domain: Domain, content: Content) -> None:
    first, times = domain[0][1], content.times
    spacing = _uniform_spacing(first.axes) if first.axes else None
    shape: tuple[int, ...] = (-1,)
    if spacing and first.axes:
        shape = tuple(dropwhile(lambda size: size == 1, first.shape)) or (1,)  # VTK reads a flat image without z
        _declare(group, "ImageData")
        group.attrs.update(Origin=[axis[0] for axis in first.axes], Spacing=spacing, Direction=np.eye(3).ravel())
        group.attrs["WholeExtent"] = [end for axis in first.axes for end in (0, len(axis) - 1)]
    else:
        _write_mesh(group, first.as_mesh())
    if times is None:
        group.create_group("FieldData").update(content.table())
    else:
        steps = _write_steps(group, times)

    for field, space in domain:
        kind = "CellData" if space.mesh and space.mesh.location == "cell" else "PointData"
        data = group[kind] if kind in group else group.create_group(kind, track_order=True)
        for name, frame, values in content.arrays(field, space):
            values = values.reshape(*shape, *values.shape[len(space.shape) :])
            if times is None:
                data[name] = values
                continue
            values = values[None] if spacing else values
            if not frame:
                data.create_dataset(name, (len(times) * len(values), *values.shape[1:]), values.dtype)
                steps.require_group(f"{kind}Offsets")[name] = len(values) * np.arange(len(times))
            data[name][frame * len(values) : (frame + 1) * len(values)] = values


def _write_steps(group: h5py.Group, times: np.ndarray) -> h5py.Group:
    """Describe the frames of an animation. All of them have the same mesh, so its offsets are zero."""
    steps = group.create_group("Steps")
    steps.attrs["NSteps"] = len(times)
    steps["Values"], steps["NumberOfParts"] = times, np.ones(len(times), int)
    for name in (*_STEP_OFFSETS, *_FACE_OFFSETS) if "FaceOffsets" in group else _STEP_OFFSETS:
        steps[name] = np.zeros(len(times), int)
    return steps


def _uniform_spacing(axes: list[np.ndarray]) -> list[float] | None:
    """Return the step along each axis, or None if the grid is not uniform."""
    steps = [float(np.ptp(axis)) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in axes]
    for axis, step in zip(axes, steps, strict=True):
        deviation = np.abs(axis[0] + step * np.arange(len(axis)) - axis).max()
        if deviation > min(_ROUNDING * np.abs(axis).max(), _PART_OF_STEP * step):
            return None
    return steps


def _write_mesh(group: h5py.Group, mesh: Mesh) -> None:
    _declare(group, "UnstructuredGrid")
    for key, values in mesh.arrays.items():
        name, count = _ARRAYS[key]
        group[name] = values
        if count:
            group[count] = [len(values)]
    if "face_offsets" in mesh.arrays:
        group["NumberOfFaces"] = [len(mesh.arrays["face_offsets"]) - 1]
        group.attrs["Version"] = (2, 5)
