"""OpenFOAM cases, whole or decomposed. Each time folder is a group. VTK builds the mesh, when it is asked for."""

import os
import posixpath
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ...errors import FileError, InputError
from ...model import boxes
from ...model.boxes import Box
from ...model.fields import Geometry
from ...model.vtk_mesh import vtk_module
from ..container import Container
from ..store import OpenFiles, Store, read_errors
from ..variable import Variable
from ..vtk import data as vtk_data
from . import field_file

_PARSING_BYTES = 64  # the memory that parsing takes for each number of an ASCII file, with the copies of its text
_TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def _times(folder: str) -> list[str]:
    names = [entry.name for entry in os.scandir(folder) if _TIME.fullmatch(entry.name) and entry.is_dir()]
    return sorted(names, key=float)


class _Store(Store):
    """A field at one time: a file in each of the folders, which hold `counts` cells."""

    def __init__(self, case: "Case", name: str, header: field_file.Header, shape: tuple[int, ...]) -> None:
        self.folders, self.counts, self.name, self.components = case.folders, case.counts, name, header.components
        self.chunks, self.description = shape, "binary" if header.binary else "ASCII"
        self.overhead = (0 if header.binary else _PARSING_BYTES) * max(self.counts) * header.components
        self.needs_check = len(self.folders) > 1
        # A decomposed case has too many files to list.
        self.paths = self.folders if case.decomposed else (self._path(case.root), case.mesh_folder(case.root))

    def _path(self, folder: str) -> str:
        if not (path := field_file.existing(os.path.join(folder, self.name))):
            raise FileError(f"Cannot read {os.path.join(folder, self.name)}: there is no such file.")
        return path

    def check(self, box: Box) -> None:
        for folder in self.folders:
            self._path(folder)

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        first = 0
        for folder, count in zip(self.folders, self.counts, strict=True):
            if cells := boxes.between(box[0], first, first + count):
                with read_errors(path := self._path(folder)):
                    values = field_file.internal_field(path, count, self.components)
                values = values[cells[0] - first : cells[-1] - first + 1 : cells.step]
                out[boxes.place((cells,), box[:1])] = values[:, *boxes.slices(box[1:])] if box[1:] else values[:, 0]
            first += count


class Case(Container):
    """An OpenFOAM case. If it is there both whole and decomposed, the form with more times is read."""

    fixed_mesh = True

    def __init__(self, path: str) -> None:
        self.path, self.root = path, path if os.path.isdir(path) else os.path.dirname(path)
        entries = os.listdir(self.root)
        processors = [name for name in entries if re.fullmatch(r"processor\d+", name)]
        pieces = sorted(processors, key=lambda name: int(name.removeprefix("processor")))
        self.folders: tuple[str, ...] = (self.root,)
        if pieces and len(_times(os.path.join(self.root, pieces[0]))) > len(_times(self.root)):
            self.folders = tuple(os.path.join(self.root, f"processor{i}") for i in range(len(pieces)))
        self.decomposed = self.folders[0] != self.root
        self.format = f"OpenFOAM, decomposed in {len(pieces)}" if self.decomposed else "OpenFOAM"
        self.times = _times(self.folders[0])
        collated = [os.path.join(self.root, name) for name in entries if re.match(r"processors\d+", name)]
        if any(len(_times(folder)) > len(self.times) for folder in collated):
            raise FileError(f"The case {self.root} is in the collated format. Run reconstructPar on it.")
        if not self.times or not os.path.isdir(self.mesh_folder(self.folders[0])):
            raise FileError(
                f"Cannot read {path}: {self.root} is no OpenFOAM case, as it lacks time folders or constant/polyMesh. "
                "For the files in a folder give a pattern, such as 'folder/*.h5'; open a Zarr store in Python."
            )
        self.counts = tuple(map(self._cell_count, self.folders))
        self._listing, self._header = cache(self._list), cache(self._read_header)
        self._time = cache(field_file.exact_time)

    @staticmethod
    def mesh_folder(folder: str) -> str:
        return os.path.join(folder, "constant", "polyMesh")

    def _cell_count(self, folder: str) -> int:
        with read_errors(os.path.join(self.mesh_folder(folder), "owner")):
            return field_file.cell_count(self.mesh_folder(folder))

    def _list(self, time: str) -> list[str]:
        entries = os.scandir(os.path.join(self.folders[0], time)) if time in self.times else ()
        return sorted({entry.name.removesuffix(".gz") for entry in entries if entry.is_file()})

    def _read_header(self, field: str) -> field_file.Header | None:
        """Read a field's header from the first file that the solver wrote, since initial conditions are handwritten."""
        times = [time for time in self.times if field in self._listing(time)]
        for time in times[1:3] + times[:1]:
            path = field_file.existing(os.path.join(self.folders[0], time, field)) or ""
            with read_errors(path):
                if (header := field_file.header(path)).components:
                    return header
        return None

    def members(self, group: str) -> list[str]:
        return self._listing(group) if group else self.times

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {"time": self._time(os.path.join(self.folders[0], name))} if _TIME.fullmatch(name) else {}

    def variable(self, name: str) -> Variable | None:
        time, field = posixpath.split(name)
        if field not in self._listing(time) or not (header := self._header(field)):
            return None
        cells = sum(self.counts)
        shape = (cells, header.components) if header.components > 1 else (cells,)
        store, dims = _Store(self, name, header, shape), ("cell", "component")[: len(shape)]
        return Variable(self.path, name, shape, header.scalar, store, dims, header.units, location="cell")

    def _mesh(self) -> Any:
        """Build the mesh with its cells in OpenFOAM's order, one processor after the other."""
        pieces = []
        for folder, count in zip(self.folders, self.counts, strict=True):
            if count:
                with read_errors(self.mesh_folder(folder)):
                    pieces.append(self._internal_mesh(folder))
        mesh = vtk_data.combined(pieces)
        if mesh.GetNumberOfCells() != sum(self.counts):
            raise InputError(
                f"VTK finds {mesh.GetNumberOfCells()} cells in the mesh of {self.root}, but its fields have "
                f"{sum(self.counts)}. DMD needs a fixed mesh."
            )
        return mesh

    def _internal_mesh(self, folder: str) -> Any:
        reader = vtk_module("vtkIOGeometry").vtkOpenFOAMReader()
        with vtk_data.raising():
            reader.SetFileName(os.path.join(folder, "case.foam"))  # only its folder counts
            reader.CreateCellToPointOff()
            reader.SkipZeroTimeOn()
            if hasattr(reader, "DecomposePolyhedraOff"):
                reader.DecomposePolyhedraOff()
            reader.UpdateInformation()
            for kind in ("Cell", "Point", "Lagrangian", "Patch"):
                getattr(reader, f"DisableAll{kind}Arrays")()
            reader.SetPatchArrayStatus("internalMesh", 1)
            reader.Update()
        return reader.GetOutput()

    def geometry(self, variable: Variable) -> Geometry:
        return vtk_data.geometry(self._mesh(), "cell", variable.dims)

    def volumes(self, variable: Variable) -> np.ndarray:
        return vtk_data.volumes(self._mesh(), "cell")


def load(path: str) -> Container:
    return Case(path)
