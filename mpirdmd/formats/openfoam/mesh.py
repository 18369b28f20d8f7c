"""A case's polyMesh: its number of cells, their volumes in bounded memory, and the mesh as VTK builds it."""

import itertools
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.vtk_mesh import vtk_module
from ..gather import gather_rows
from ..store import OpenFiles, read_errors
from ..vtk import data as vtk_data
from .files import Section
from .layout import Layout
from .lists import FoamList, Forward, Rows, numbers

_BATCH = 1 << 13  # faces are measured this many at a time, which takes about 6 MB
_COPIED_BYTES = 1 << 20
_FILES = ("points", "faces", "owner", "neighbour", "boundary")
# A point has moved if it differs by this share of the mesh's extent, which rounding to 6 digits does not reach.
_MOVED = 1e-5


@dataclass(frozen=True)
class PolyMesh:
    """The mesh at one time. `topology` and `points` name the folders that hold these: "constant", or a time."""

    layout: Layout
    topology: str
    points: str

    def name(self, file: str) -> str:
        return os.path.join(self.points if file == "points" else self.topology, "polyMesh", file)

    def _section(self, piece: int, file: str, stack: ExitStack) -> Section:
        """Open one of a piece's files until the stack ends."""
        with self.layout.section(piece, self.name(file), stack.enter_context(OpenFiles())) as section:
            return section

    def _folder(self, piece: int) -> str:
        return os.path.dirname(self.layout.locate(piece, self.name("faces"))[0])

    def cell_counts(self) -> tuple[int, ...]:
        """Count the cells of each piece."""
        with OpenFiles() as owners, OpenFiles() as others:
            return tuple(self._cell_count(piece, owners, others) for piece in range(self.layout.pieces))

    def _cell_count(self, piece: int, owners: OpenFiles, others: OpenFiles) -> int:
        with self.layout.section(piece, self.name("owner"), owners) as section:
            if noted := re.search(r"nCells: *(\d+)", section.header.note):
                return int(noted[1])
        # Collated files have a note for the first processor only.
        if self.layout.collated and self.layout.find(piece, self.name("cellProcAddressing")):
            with self.layout.section(piece, self.name("cellProcAddressing"), others) as section:
                return _labels(section).count
        count = 0
        for file, files in (("owner", owners), ("neighbour", others)):
            with self.layout.section(piece, self.name(file), files) as section:
                cells = _labels(section)
                count = max([count, *(int(cells.labels(*batch).max()) + 1 for batch in _batches(cells.count))])
        return count

    def volumes(self, piece: int, cells: range) -> np.ndarray:
        """Measure a range of a piece's cells as OpenFOAM does, as the sum of the pyramids over their faces."""
        volumes = np.zeros(len(cells))
        with ExitStack() as stack, read_errors(self._folder(piece)):
            owner, neighbour = (_labels(self._section(piece, file, stack)) for file in ("owner", "neighbour"))
            offsets, corners = _faces(self._section(piece, "faces", stack), self._section(piece, "faces", stack))
            points = _points_in_any_order(self._section(piece, "points", stack))
            for start, stop in _batches(owner.count):
                sides = np.full((2, stop - start), -1)
                sides[0] = owner.labels(start, stop)
                if start < neighbour.count:
                    sides[1, : neighbour.count - start] = neighbour.labels(start, min(stop, neighbour.count))
                wanted = (sides >= cells.start) & (sides < cells.stop)
                if wanted.any():
                    ends = offsets(start, stop + 1).astype(np.int64)
                    labels = corners(int(ends[0]), int(ends[-1])).astype(np.int64)
                    pyramids = _pyramids(gather_rows(points, labels).astype(float), ends - ends[0])
                    signed = np.stack([pyramids, -pyramids])  # a face's normal points out of its owner
                    np.add.at(volumes, sides[wanted] - cells.start, signed[wanted])
        return np.abs(volumes)

    def same_points(self, other: "PolyMesh") -> bool:
        """Tell whether another mesh has its points in the same places."""
        with OpenFiles() as files:
            for piece in range(self.layout.pieces):
                with (
                    self.layout.section(piece, self.name("points"), files) as own,
                    self.layout.section(piece, other.name("points"), files) as others,
                ):
                    before, after = _points(own), _points(others)
                    if before.count != after.count:
                        return False
                    for batch in _batches(before.count):
                        a, b = before.rows(*batch), after.rows(*batch)
                        if np.abs(a - b).max() > _MOVED * np.abs(a).max():
                            return False
        return True

    def grid(self, counts: tuple[int, ...]) -> Any:
        """Build the mesh with its cells in OpenFOAM's order, one processor after the other."""
        pieces = []
        with ExitStack() as stack:
            files = {file: stack.enter_context(OpenFiles()) for file in _FILES}
            for piece in np.flatnonzero(counts).tolist():
                with tempfile.TemporaryDirectory() as case, read_errors(self._folder(piece)):
                    self._unpack(piece, case, files)
                    pieces.append(_internal_mesh(case))
        grid = vtk_data.combined(pieces)
        if grid.GetNumberOfCells() != sum(counts):
            raise InputError(
                f"VTK finds {grid.GetNumberOfCells()} cells in the mesh of {self.layout.root}, but its fields have "
                f"{sum(counts)}. DMD needs a fixed mesh."
            )
        return grid

    def _unpack(self, piece: int, case: str, files: dict[str, OpenFiles]) -> None:
        """Make a case of one piece's mesh alone, since VTK reads no collated files and would choose the time itself."""
        folder = os.path.join(case, "constant", "polyMesh")
        os.makedirs(folder)
        os.mkdir(os.path.join(case, "1"))
        for file in _FILES:
            with self.layout.section(piece, self.name(file), files[file]) as section:
                if section.stop is None:
                    os.symlink(os.path.abspath(section.path), os.path.join(folder, os.path.basename(section.path)))
                    continue
                with open(os.path.join(folder, file), "wb") as copy:
                    copy.write(section.header.text(file))
                    for position in range(0, section.stop - section.start, _COPIED_BYTES):
                        copy.write(section.read(position, _COPIED_BYTES))


def _batches(count: int) -> Iterator[tuple[int, int]]:
    return itertools.pairwise([*range(0, count, _BATCH), count])


def _labels(section: Section, position: int = 0) -> FoamList:
    return FoamList(section, position, section.header.label)


def _points(section: Section) -> FoamList:
    return FoamList(section, 0, section.header.scalar, 3)


def _points_in_any_order(section: Section) -> Rows:
    """Give access to the points. Text and gzip can be read only forwards, so their points are held in memory."""
    points = _points(section)
    if not (points.is_text or section.compressed):
        return points.rows
    held = np.empty((points.count, 3))
    for start, stop in _batches(points.count):
        held[start:stop] = points.rows(start, stop)
    return lambda start, stop: held[start:stop]


def _faces(section: Section, again: Section) -> tuple[Rows, Rows]:
    """Give access to where each face starts among the corners, and to the corners. Each has its own open file."""
    first = _labels(section)
    if section.header.kind == "faceCompactList":
        return first.labels, _labels(again, first.end).labels

    def offsets() -> Iterator[np.ndarray]:
        ends = np.zeros(1)
        for sizes, _ in _listed_faces(first):
            yield ends[:-1]
            ends = np.cumsum([ends[-1], *sizes])
        yield ends

    return Forward(offsets()), Forward(corners for _, corners in _listed_faces(_labels(again)))


def _listed_faces(faces: FoamList) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the sizes and the corners of faces that are written one by one, as in 4(0 1 2 3)."""
    if faces.is_text:
        for text in faces.texts(b")"):
            values = numbers(text.replace(b"(", b" -1 "))
            brackets = np.flatnonzero(values < 0)
            yield values[brackets - 1], np.delete(values, np.concatenate([brackets - 1, brackets]))
        return
    position = faces.start
    for _ in range(faces.count):
        face = _labels(faces.section, position)
        position = face.end
        yield np.array([face.count]), face.labels(0, face.count)


def _pyramids(corners: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Compute the signed volume between each face and the origin. A face is a fan of triangles around its middle."""
    starts, sizes = offsets[:-1], np.diff(offsets)
    middles = np.add.reduceat(corners, starts) / sizes[:, None]
    spokes = corners - np.repeat(middles, sizes, axis=0)
    following = np.arange(1, len(corners) + 1)
    following[offsets[1:] - 1] = starts
    areas = np.add.reduceat(np.cross(spokes, spokes[following]), starts) / 2
    return np.einsum("ij,ij->i", areas, middles) / 3


def _internal_mesh(case: str) -> Any:
    reader = vtk_module("vtkIOGeometry").vtkOpenFOAMReader()
    with vtk_data.raising():
        reader.SetFileName(os.path.join(case, "case.foam"))  # only its folder counts
        reader.CreateCellToPointOff()
        if hasattr(reader, "DecomposePolyhedraOff"):
            reader.DecomposePolyhedraOff()
        reader.UpdateInformation()
        for kind in ("Cell", "Point", "Lagrangian", "Patch"):
            getattr(reader, f"DisableAll{kind}Arrays")()
        reader.SetPatchArrayStatus("internalMesh", 1)
        reader.Update()
    return reader.GetOutput()
