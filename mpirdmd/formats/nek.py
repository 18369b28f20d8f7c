"""The field files of Nek5000 and NekRS, alone or through the .nek5000 file that lists them.

VTK's reader would round the values to float32, hold a whole step, and miss the further files of a step. The points
are those of each element in turn, in the order of the elements' global numbers, whichever rank wrote them.
"""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import FileError
from ..model import boxes, limits
from ..model.boxes import Box
from ..model.fields import Geometry, Mesh
from ..model.vtk_mesh import grid_mesh
from .binary.contiguous import Contiguous
from .container import Container, FlatContainer
from .markup import read_text
from .mesh_store import MeshStore
from .store import OpenFiles, Store, check_file_length, read_errors
from .unfinished import finished_steps
from .variable import Variable
from .vtk.data import mesh_volumes

_HEADER_BYTES = 136  # 132 of text, and a number that tells the byte order
_ORDER_MARK = 6.54321
_NAMES = {"X": "points", "U": "Velocity", "P": "Pressure", "T": "Temperature"}  # the fields are named as in ParaView
_BATCH_POINTS = 1 << 14  # are measured at a time, which takes about 5 MB
_STEP_NAME = re.compile(r"(.*\.f)(\d+)")


@dataclass(frozen=True)
class _Header:
    """What a field file says about itself. `fields` has the number of components of each, in their stored order."""

    path: str
    dtype: np.dtype
    shape: tuple[int, ...]  # an element's points along z, y and x
    elements: int
    all_elements: int
    time: float
    number: int  # of this file among the step's
    files: int
    fields: dict[str, int]
    coarse_pressure: bool

    @staticmethod
    def of(path: str) -> "_Header":
        with read_errors(path):
            with open(path, "rb") as file:
                start = file.read(_HEADER_BYTES)
            words = start[:-4].decode("latin-1").replace("\0", " ").split()
            if len(start) < _HEADER_BYTES or len(words) < 12 or words[0] != "#std":
                raise ValueError("it does not begin with the header of a Nek5000 field file")
            orders = [order for order in "<>" if abs(np.frombuffer(start[-4:], f"{order}f4")[0] - _ORDER_MARK) < 1e-4]
            size, nx, ny, nz, elements, all_elements, number, files = map(int, words[1:7] + words[9:11])
            if not orders or size not in (4, 8) or min(nx, ny, nz, all_elements, files) < 1 or elements < 0:
                raise ValueError("its header is not valid")
            fields: dict[str, int] = {}
            for letter, count in re.findall(r"([XUPT])|S(\d+)", words[11]):
                fields |= {_NAMES[letter]: 2 + (nz > 1) if letter in "XU" else 1} if letter else {}
                fields |= {f"S{i + 1:02d}": 1 for i in range(int(count or 0))}
            dtype, time, coarse = np.dtype(f"{orders[0]}f{size}"), float(words[7]), words[13:] == ["T"]
            header = _Header(path, dtype, (nz, ny, nx), elements, all_elements, time, number, files, fields, coarse)
            check_file_length(path, header.offset(""))
        return header

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    def offset(self, field: str) -> int:
        """Find where a field begins, or where the last ends if there is no such field."""
        before = list(self.fields.values())[: [*self.fields, field].index(field)]
        return _HEADER_BYTES + self.elements * (4 + sum(before) * self.nodes * self.dtype.itemsize)

    def sibling(self, number: int) -> str:
        """Name another of the step's files. Its number ends the case's name, and that of its folder, as in A1/."""
        folder, name = os.path.split(self.path)
        digits = len(str(self.files))
        found = re.fullmatch(rf"(.*?)(0{{1,{digits}}})(\.f\d+)", name)
        if not found:
            raise FileError(f"{self.path} is one of {self.files} files of its step, but its name has no file number.")
        written = str(number).zfill(len(found[2]))
        if os.path.basename(folder) == f"A{found[2]}":
            folder = os.path.join(os.path.dirname(folder), f"A{written}")
        return os.path.join(folder, found[1] + written + found[3])


class _Step:
    """All the files of a step, and where each element is in them."""

    def __init__(self, first: _Header) -> None:
        self.headers = [first, *(_Header.of(first.sibling(number)) for number in range(1, first.files))]
        self.starts = np.cumsum([0, *(header.elements for header in self.headers)])
        kinds = {(header.time, header.shape, tuple(header.fields)) for header in self.headers}
        if self.starts[-1] != first.all_elements or len(kinds) > 1:
            raise FileError(f"The files of the step {first.path} do not hold its {first.all_elements} elements.")

    @cached_property
    def _places(self) -> np.ndarray:
        """The place of each element, in the order of their global numbers, among those of all the files."""
        label = np.dtype("i4").newbyteorder(self.headers[0].dtype.byteorder)
        numbers = [np.fromfile(header.path, label, header.elements, offset=_HEADER_BYTES) for header in self.headers]
        return np.argsort(np.concatenate(numbers), kind="stable")

    def read(self, field: str, start: int, stop: int) -> np.ndarray:
        """Read a field on a range of elements, as (points, components). A vector in a plane gets a third of zeros."""
        first, places = self.headers[0], self._places[start:stop]
        components, owners = first.fields[field], np.searchsorted(self.starts, places, "right") - 1
        values = np.zeros((len(places), first.nodes, 3 if components > 1 else 1), first.dtype.newbyteorder("="))
        for owner in np.unique(owners):
            header, own = self.headers[owner], np.flatnonzero(owners == owner)
            own = own[np.argsort(places[own])]  # neighbours in the file are read as one
            stored = np.empty((len(own), components * first.nodes), header.dtype)
            lines = Contiguous(header.path, header.offset(field), header.dtype, stored.shape[1])
            lines.read(places[own] - self.starts[owner], 0, stored)
            values[own, :, :components] = stored.reshape(len(own), components, -1).transpose(0, 2, 1)
        return values.reshape(-1, values.shape[2])

    def mesh(self, start: int, stop: int) -> Mesh:
        """Make the mesh of a range of elements, with a cell between each few neighbouring points."""
        return grid_mesh("point", self.read("points", start, stop), self.headers[0].shape)


def _step_with_mesh(header: _Header) -> _Step | None:
    """Find the mesh of a step. Often only the first file of a run has it, so the latest before this is taken."""
    if "points" in header.fields:
        return _Step(header)
    folder, name = os.path.split(header.path)
    if not (own := _STEP_NAME.fullmatch(name)):
        return None
    others = [found for other in os.listdir(folder) if (found := _STEP_NAME.fullmatch(other)) and found[1] == own[1]]
    for found in sorted(others, key=lambda found: (int(found[2]) > int(own[2]), abs(int(found[2]) - int(own[2])))):
        with suppress(FileError):
            other = _Header.of(os.path.join(folder, found[0]))
            if "points" in other.fields and (other.shape, other.all_elements) == (header.shape, header.all_elements):
                return _Step(other)
    return None


class _FieldStore(MeshStore):
    description = "spectral elements"

    def __init__(self, step: _Step, field: str) -> None:
        self.header, self.field, self.volumes = step.headers[0], field, _VolumeStore(step.headers[0])
        self.paths = tuple(header.path for header in step.headers)
        self.needs_check = field == "Pressure" and self.header.coarse_pressure
        self.overhead_bytes = 24 * self.header.all_elements  # their numbers, sorted

    def check(self, box: Box) -> None:
        raise FileError(f"Cannot read the pressure in {self.header.path}: it is on the pressure mesh, for a restart.")

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        step, nodes = files.get(self.header.path, lambda: _Step(self.header)), self.header.nodes
        start, stop = box[0][0] // nodes, box[0][-1] // nodes + 1
        values = step.read(self.field, start, stop)[box[0][0] - start * nodes :: box[0].step][: len(box[0])]
        out[...] = values[:, boxes.slices(box)[1] if box[1:] else 0]


@dataclass
class _VolumeStore(Store):
    """Each point's share of its own element, so that the copies of a point on a face add up to one point's weight."""

    header: _Header

    reads_in_place = True

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        if not (step := _step_with_mesh(self.header)):
            raise FileError(
                f"There are no volumes, since neither {self.header.path} nor a file beside it has the mesh."
            )
        nodes = self.header.nodes
        batch, stop = max(_BATCH_POINTS // nodes, 1), box[0][-1] // nodes + 1
        for start in range(box[0][0] // nodes, stop, batch):
            volumes = mesh_volumes(step.mesh(start, min(start + batch, stop)))
            if part := boxes.between(box[0], start * nodes, start * nodes + len(volumes)):
                out[boxes.place((part,), box)] = volumes[part[0] - start * nodes :: part.step][: len(part)]


class Nek(FlatContainer):
    """Some steps. Those of a list are the groups "0", "1" and so on, and a file alone has no group."""

    format = "Nek5000"

    def __init__(self, path: str, steps: dict[str, _Step]) -> None:
        self.path, self.variables = path, {}
        self._times = {group: step.headers[0].time for group, step in steps.items()}
        self.fixed_mesh = len(steps) > 1 and sum("points" in step.headers[0].fields for step in steps.values()) < 2
        for group, step in steps.items():
            header = step.headers[0]
            for field in filter("points".__ne__, header.fields):
                shape = (header.all_elements * header.nodes, 3)[: 1 + (header.fields[field] > 1)]
                name, dims = f"{group}/{field}".lstrip("/"), ("point", "component")[: len(shape)]
                store = _FieldStore(step, field)
                self.variables[name] = Variable(path, name, shape, header.dtype, store, dims, location="point")

    def attributes(self, name: str) -> Mapping[str, Any]:
        return {"time": self._times[name]} if name in self._times else {}

    def geometry(self, variable: Variable) -> Geometry:
        assert isinstance(variable.store, _FieldStore)
        step = _step_with_mesh(variable.store.header)
        return Geometry(mesh=step.mesh(0, variable.store.header.all_elements) if step else None)


def _listed_files(path: str) -> list[str]:
    """List each step's first file. The template has fields for the numbers of the folder, the file and the step."""
    pairs = (line.partition(":") for line in read_text(path).splitlines())
    entries = {key.strip().lower(): value.strip() for key, _, value in pairs}
    try:
        template, first, count = entries["filetemplate"], int(entries["firsttimestep"]), int(entries["numtimesteps"])
        start, width, end = re.fullmatch(r"(.*)%0?(\d?)d(.*)", template).groups()  # type: ignore[union-attr]
    except (KeyError, ValueError, AttributeError):
        raise FileError(
            f"Cannot read {path}: it needs the lines 'filetemplate:', such as case%01d.f%05d, 'firsttimestep:' and "
            "'numtimesteps:'."
        ) from None
    limits.FILES.check(count, path)
    start = os.path.join(os.path.dirname(path), re.sub(r"%0?(\d?)d", lambda found: "0" * int(found[1] or 1), start))
    return [f"{start}{str(step).zfill(int(width or 0))}{end}" for step in range(first, first + count)]


def load(path: str) -> Container:
    if not path.lower().endswith(".nek5000"):
        header = _Header.of(path)
        return Nek(path, {} if header.number else {"": _Step(header)})  # a step's first file stands for all of them
    files, notices = finished_steps(_listed_files(path), lambda file: _Step(_Header.of(file)), path)
    if not files:
        raise FileError(f"{path} lists no files.")
    container = Nek(path, {str(number): _Step(_Header.of(file)) for number, file in enumerate(files)})
    container.notices = notices
    return container
