"""The fields' coordinates and meshes in a result file. Fields that share them share one copy."""

from collections.abc import Sequence

import h5py
import numpy as np

from ..model.fields import Coordinate, Field, Geometry, Mesh


def write_geometry(file: h5py.File, fields: Sequence[Field], datasets: Sequence[h5py.Dataset]) -> None:
    """Write /grid/<field> and /mesh/<field>, and tie the axes of each field's datasets to their coordinates."""
    for field in fields:
        geometry = field.geometry()
        of_field = [dataset for dataset in datasets if dataset.name.rpartition("/")[2] == field.name]
        for dataset in of_field:
            for axis, name in enumerate(field.dims, dataset.ndim - len(field.dims)):
                dataset.dims[axis].label = name
        for name, coordinate in geometry.coordinates.items():
            attributes = {"dims": list(coordinate.dims), "units": coordinate.units}
            stored = _store(file, "grid", field.name, name, coordinate.values, attributes)
            if len(coordinate.dims) == 1:
                stored.make_scale(name)
                for dataset in of_field:
                    leading_axes = dataset.ndim - len(field.dims)
                    dataset.dims[leading_axes + field.dims.index(coordinate.dims[0])].attach_scale(stored)
        if geometry.mesh:
            for name, array in geometry.mesh.arrays.items():
                _store(file, "mesh", field.name, name, array, {})
            file["mesh"][field.name].attrs["location"] = geometry.mesh.location


def _store(file: h5py.File, top: str, field: str, name: str, values: np.ndarray, attributes: dict) -> h5py.Dataset:
    """Write /<top>/<field>/<name>, as a link if another field has the same array already."""
    parent = file.require_group(top)
    candidates = [group[name] for group in parent.values() if name in group]
    group = parent[field] if field in parent else parent.create_group(field, track_order=True)
    for other in candidates:
        if all(np.array_equal(other.attrs[k], v) for k, v in attributes.items()) and np.array_equal(other, values):
            group[name] = other
            return other
    stored = group.create_dataset(name, data=values)
    stored.attrs.update(attributes)
    return stored


def read_geometry(file: h5py.File, field: str) -> Geometry:
    grid, mesh = file.get("grid", {}).get(field, {}), file.get("mesh", {}).get(field)
    coordinates = {name: Coordinate(tuple(d.attrs["dims"]), d[()], d.attrs["units"]) for name, d in grid.items()}
    return Geometry(coordinates, mesh and Mesh(mesh.attrs["location"], {name: d[()] for name, d in mesh.items()}))
