"""The fields' coordinates and meshes in a result file. Fields that share them share one copy.

Datasets are remembered by name and not held open. Each field's geometry may open its input, and to close any file, h5py
goes through all objects that are open.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import h5py
import numpy as np

from ..model.fields import Coordinate, Field, Geometry, Mesh

_REFERENCES = "REFERENCE_LIST"  # the attribute in which a dimension scale lists the axes that use it
_REFERENCE = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.int32)], align=True)

Axis = tuple[str, int]  # the name of a dataset, and the number of one of its axes


def write_geometry(file: h5py.File, fields: Sequence[Field], groups: Sequence[str]) -> None:
    """Write /grid/<field> and /mesh/<field>, and tie the axes of each /<group>/<field> to their coordinates."""
    arrays = _SharedArrays(file)
    users: dict[tuple[str, str], list[Axis]] = defaultdict(list)
    for field in fields:
        geometry, datasets = field.geometry(), [file[group][field.name] for group in groups]
        for dataset in datasets:
            for axis, name in enumerate(field.dims, dataset.ndim - len(field.dims)):
                dataset.dims[axis].label = name
        for name, coordinate in geometry.coordinates.items():
            attributes = {"dims": list(coordinate.dims), "units": coordinate.units}
            stored = arrays.store("grid", field.name, name, coordinate.values, attributes)
            if len(coordinate.dims) == 1:
                from_end = len(field.dims) - field.dims.index(coordinate.dims[0])
                users[stored, name] += [(dataset.name, dataset.ndim - from_end) for dataset in datasets]
        if geometry.mesh:
            for name, array in geometry.mesh.arrays.items():
                arrays.store("mesh", field.name, name, array, {})
            file["mesh"][field.name].attrs["location"] = geometry.mesh.location
    for (scale, name), axes in users.items():
        file[scale].make_scale(name)
        attach_scale(file[scale], axes)


def attach_scale(scale: h5py.Dataset, axes: Sequence[Axis]) -> None:
    """Give a new dimension scale to all the axes that use it.

    HDF5 would rewrite the scale's whole list for each axis, so the list is written once, at the end. For more than
    4,000 axes it needs the room for attributes that a dataset has if it was created with `track_order`.
    """
    file, references = scale.file, []
    for name, axis in axes:
        dataset = file[name]
        dataset.dims[axis].attach_scale(scale)
        del scale.attrs[_REFERENCES]
        references.append((dataset.ref, axis))
    if references:
        scale.attrs[_REFERENCES] = np.array(references, _REFERENCE)


class _SharedArrays:
    """The arrays that a file's fields have stored, known by a digest of their values."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._stored: dict[tuple, str] = {}

    def store(self, top: str, field: str, name: str, values: np.ndarray, attributes: dict) -> str:
        """Write /<top>/<field>/<name>, as a link if another field has the same array. Return the first one's name."""
        parent = self._file.require_group(top)
        group = parent[field] if field in parent else parent.create_group(field, track_order=True)
        values = np.asarray(values)
        content = repr(values.tolist()).encode() if values.dtype.hasobject else values.ravel().view(np.uint8).data
        key = (top, name, repr(attributes), values.dtype, values.shape, hashlib.sha256(content).digest())
        if key in self._stored:
            group[name] = self._file[self._stored[key]]
        else:
            dataset = group.create_dataset(name, data=values, track_order=True)
            dataset.attrs.update(attributes)
            self._stored[key] = dataset.name
        return self._stored[key]


def read_geometry(file: h5py.File, field: str) -> Geometry:
    grid, mesh = file.get("grid", {}).get(field, {}), file.get("mesh", {}).get(field)
    coordinates = {name: Coordinate(tuple(d.attrs["dims"]), d[()], d.attrs["units"]) for name, d in grid.items()}
    return Geometry(coordinates, mesh and Mesh(mesh.attrs["location"], {name: d[()] for name, d in mesh.items()}))
