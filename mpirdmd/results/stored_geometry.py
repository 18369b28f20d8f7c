"""The geometry of a field that was loaded from a result file."""

from collections.abc import Callable
from dataclasses import dataclass

import h5py

from ..model.fields import Geometry, Mesh
from .geometry import read_geometry


@dataclass(frozen=True)
class StoredGeometry:
    """Calling it reads the whole geometry, like any `Field.geometry`. `in_file` leaves a mesh where it is."""

    read: Callable[[str], Geometry]
    file: h5py.File
    field: str

    def __call__(self) -> Geometry:
        return self.read(self.field)

    def in_file(self) -> Geometry:
        """Return a geometry whose mesh has HDF5 datasets for arrays, so that it can be copied a slice at a time."""
        mesh = self.file.get("mesh", {}).get(self.field)
        if mesh is None:
            return self()
        coordinates = read_geometry({"grid": self.file.get("grid", {})}, self.field).coordinates
        return Geometry(coordinates, Mesh(mesh.attrs["location"], dict(mesh)))
