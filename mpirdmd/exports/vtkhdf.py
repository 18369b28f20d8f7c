"""VTKHDF: an image for a uniform grid, else an unstructured grid; and a block for each, where fields differ in it."""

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
    spacing = _spacing(first.axes)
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
        steps = group.create_group("Steps")
        steps.attrs["NSteps"], steps["Values"], steps["NumberOfParts"] = len(times), times, np.ones(len(times), int)
        for name in _STEP_OFFSETS + _FACE_OFFSETS * ("FaceOffsets" in group):  # every frame has the same mesh
            steps[name] = np.zeros(len(times), int)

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


def _spacing(axes: list[np.ndarray] | None) -> list[float] | None:
    """The steps of a grid that is uniform to the rounding of single precision."""
    steps = [float(np.ptp(axis)) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in axes or ()]
    for axis, step in zip(axes or (), steps, strict=True):
        if np.abs(axis[0] + step * np.arange(len(axis)) - axis).max() > min(2e-7 * np.abs(axis).max(), 1e-3 * step):
            return None
    return steps or None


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
