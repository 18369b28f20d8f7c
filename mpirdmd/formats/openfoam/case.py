"""OpenFOAM cases, whole, decomposed or collated. Each time folder is a group."""

import bisect
import itertools
import os
import posixpath
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...errors import FileError
from ...model import boxes
from ...model.boxes import Box
from ...model.fields import TENSOR_BY_ROWS, Geometry
from ..container import Container
from ..mesh_store import MeshStore
from ..store import OpenFiles, Store
from ..variable import Variable
from ..vtk import data as vtk_data
from . import field_file
from .field_file import FieldKind
from .layout import layouts
from .mesh import PolyMesh

_BATCH_CELLS = 1 << 14  # are decoded at a time: about a megabyte of tensors
# Text is parsed from the start of a processor's file. A read of this many processors at once wastes little of that.
_PIECES_AT_ONCE = 8
# With threaded writing, a solver may have begun a time while the one before is not yet on disk.
_OPEN_TIMES = 2


def _pieces(starts: tuple[int, ...], cells: range) -> Iterator[tuple[int, range]]:
    """Split a range of a case's cells by piece. `starts` has each piece's first cell, and then the number of all."""
    for piece in range(bisect.bisect(starts, cells[0]) - 1, bisect.bisect(starts, cells[-1])):
        if part := boxes.between(cells, starts[piece], starts[piece + 1]):
            yield piece, part


class _FieldStore(MeshStore):
    """A field at one time."""

    reads_in_place = True
    overhead_bytes = 4 << 20  # a batch of cells, as text and as numbers

    def __init__(self, case: "Case", name: str, kind: FieldKind, shape: tuple[int, ...]) -> None:
        self.mesh, self.starts = case.mesh_at(posixpath.dirname(name)), case.starts
        self.name, self.components, self.volumes = name, kind.components, _VolumeStore(self.mesh, self.starts)
        self.description = ("binary" if kind.binary else "ASCII") + (", gzip" if kind.compressed else "")
        if kind.compressed or not kind.binary:
            self.chunks = (min(shape[0], _PIECES_AT_ONCE * case.largest_piece), *shape[1:])
        layout = self.mesh.layout
        self.needs_check = layout.decomposed
        # A decomposed case has too many files to list.
        mesh_folder = layout.path(layout.root, f"{self.mesh.topology}/polyMesh")
        self.paths = case.folders if layout.decomposed else (layout.locate(0, name)[0], mesh_folder)

    def check(self, box: Box) -> None:
        self.mesh.layout.check(self.name)

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        for piece, cells in _pieces(self.starts, box[0]):
            first, count = self.starts[piece], self.starts[piece + 1] - self.starts[piece]
            with self.mesh.layout.section(piece, self.name, files) as section:
                rows = field_file.internal_field(section, count, self.components)
                for start in range(0, len(cells), _BATCH_CELLS):
                    batch = cells[start : start + _BATCH_CELLS]
                    values = rows(batch[0] - first, batch[-1] - first + 1)[:: batch.step]
                    out[boxes.place((batch,), box[:1])] = values[:, boxes.slices(box)[1] if box[1:] else 0]


@dataclass
class _VolumeStore(Store):
    mesh: PolyMesh
    starts: tuple[int, ...]

    reads_in_place = True

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        for piece, cells in _pieces(self.starts, box[0]):
            own = range(cells[0] - self.starts[piece], cells[-1] - self.starts[piece] + 1)
            out[boxes.place((cells,), box)] = self.mesh.volumes(piece, own)[:: cells.step]


class Case(Container):
    """An OpenFOAM case. If it is there in several forms, such as whole and decomposed, that with most times is read."""

    fixed_mesh = True  # `notices` tells of a mesh that moves, without building it

    def __init__(self, path: str, region: str = "") -> None:
        self.path, self.root = path, path if os.path.isdir(path) else os.path.dirname(path)
        self._forms = {replace(layout, region=region): layout.times() for layout in layouts(self.root)}
        self.layout, self.times = max(self._forms.items(), key=lambda form: len(form[1]))
        self.format = f"OpenFOAM, {self.layout}" if self.layout.decomposed else "OpenFOAM"
        self._files, self._kind, self._unfinished = cache(self._list), cache(self._read_kind), cache(self._find_open)
        self._time = cache(field_file.exact_time)
        self._described: dict[str, set[str]] = defaultdict(set)  # the times at which each field was asked for
        if not self.times or not any(
            self.layout.find(0, f"{name}/polyMesh/faces") for name in ("constant", *self.times)
        ):
            raise FileError(
                f"Cannot read {path}: {self.root} is no OpenFOAM case, as it lacks time folders or constant/polyMesh. "
                "For the files in a folder give a pattern, such as 'folder/*.h5'."
            )

    def _instances(self, file: str) -> list[str]:
        """List the folders that have one of the mesh's files, in the order of their times."""
        return [name for name in ("constant", *self.times) if self.layout.find(0, f"{name}/polyMesh/{file}")]

    @cached_property
    def _meshes(self) -> list[PolyMesh]:
        """The latest cells, which the solver's fields lie on, with each set of points that was written for them."""
        topologies, points = self._instances("faces"), self._instances("points")
        if topologies[-1] in points:
            points = points[points.index(topologies[-1]) :]
        return [PolyMesh(self.layout, topologies[-1], name) for name in points or topologies[-1:]]

    def mesh_at(self, time: str) -> PolyMesh:
        return self._meshes[bisect.bisect(self._meshes, float(time), 1, key=lambda mesh: float(mesh.points)) - 1]

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """The first cell of each piece, and then the number of all cells."""
        return (0, *itertools.accumulate(self._meshes[0].cell_counts()))

    @cached_property
    def largest_piece(self) -> int:
        return int(np.diff(self.starts).max())

    @cached_property
    def folders(self) -> tuple[str, ...]:
        return self.layout.folders

    def _list(self, time: str) -> list[str]:
        folders = [self.layout.path(folder, time) for folder, _ in self.layout.places(0)] if time in self.times else []
        entries = [entry for folder in filter(os.path.isdir, folders) for entry in os.scandir(folder)]
        return sorted({entry.name.removesuffix(".gz") for entry in entries if entry.is_file()})

    def _read_kind(self, field: str) -> FieldKind | None:
        """Look at the first file of a field that the solver wrote, since initial conditions are handwritten."""
        times = list(itertools.islice((time for time in self.times if field in self._files(time)), 3))
        failure = None
        for time in times[1:] + times[:1]:
            try:
                with OpenFiles() as files, self.layout.section(0, f"{time}/{field}", files) as section:
                    if (kind := FieldKind.of(section)).components:
                        return kind
            except FileError as error:  # the solver may be writing this one
                failure = error
        if failure and list(self.times)[-1] not in times:
            raise failure
        return None

    def _find_open(self, field: str) -> list[str]:
        """List the times at the end for which the solver has not finished writing a field."""
        latest = list(self.times)[1:][-_OPEN_TIMES:][::-1]
        return list(itertools.takewhile(lambda time: not self._is_finished(f"{time}/{field}"), latest))

    def _is_finished(self, name: str) -> bool:
        try:
            with OpenFiles() as files:
                for piece in range(self.layout.pieces):
                    with self.layout.section(piece, name, files) as section:
                        if not field_file.is_finished(section):
                            return False
        except FileError:
            return False
        return True

    @cached_property
    def _latest(self) -> list[str]:
        return list(self.times)[-_OPEN_TIMES:]

    def _is_open(self, time: str, field: str) -> bool:
        return time in self._latest and time in self._unfinished(field)

    def members(self, group: str) -> list[str]:
        return [field for field in self._files(group) if not self._is_open(group, field)] if group else list(self.times)

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {"time": self._time(self.times[name])} if name in self.times else {}

    def variable(self, name: str) -> Variable | None:
        time, field = posixpath.split(name)
        if field not in self._files(time) or self._is_open(time, field) or not (kind := self._kind(field)):
            return None
        self._described[field].add(time)
        shape = (self.starts[-1], kind.components) if kind.components > 1 else (self.starts[-1],)
        store, dims = _FieldStore(self, name, kind, shape), ("cell", "component")[: len(shape)]
        return Variable(self.path, name, shape, kind.dtype, store, dims, kind.units, location="cell")

    @property
    def notices(self) -> list[str]:  # type: ignore[override]
        """Tell what is amiss with the fields that were asked for, and with the case."""
        found, times = [], list(self.times)
        for field, held in self._described.items():
            # A field that ends long before the case does, or that is written more seldom than others, is finished.
            unfinished = self._unfinished(field)[::-1]
            if unfinished and times[-len(unfinished) - 1] in held:
                found.append(
                    f"'{field}' is missing or incomplete at the time {' and '.join(unfinished)} of {self.root}, which "
                    "is left out. The solver may still be writing it."
                )
        for layout, others in self._forms.items():
            if later := [time for time in others if float(time) > float(times[-1])]:
                found.append(
                    f"{self.root} is read in its form with the most times ({self.layout}). It also has the times from "
                    f"{later[0]} to {later[-1]} in another form ({layout}), which are left out. Run reconstructPar."
                )
        described = sorted(set().union(*self._described.values()), key=float)
        return found + (self._motion_notices(described) if described else [])

    def _motion_notices(self, times: list[str]) -> list[str]:
        wrong = "DMD follows each cell through time, so the result is wrong unless those correspond."
        remeshed = [name for name in self._instances("faces")[1:] if float(name) > float(times[0])]
        if remeshed:
            return [f"The mesh of {self.root} changes: its cells at the time {remeshed[0]} differ. {wrong}"]
        first, *later = dict.fromkeys(map(self.mesh_at, times))
        # A periodic motion comes back to its start, so the last mesh alone would not tell.
        for mesh in dict.fromkeys(later[:1] + later[len(later) // 2 :][:1] + later[-1:]):
            if not first.same_points(mesh):
                return [
                    f"The mesh of {self.root} moves: the mesh's points at the time {mesh.points} differ from those at "
                    f"{times[0]}, which give the volumes and the pictures. {wrong}"
                ]
        return []

    def geometry(self, variable: Variable) -> Geometry:
        store = variable.store
        assert isinstance(store, _FieldStore)
        geometry = vtk_data.geometry(store.mesh.grid(tuple(np.diff(store.starts).tolist())), "cell", variable.dims)
        return geometry.of_tensor_by_rows() if store.components == len(TENSOR_BY_ROWS) else geometry
