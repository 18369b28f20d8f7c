"""The adaptor from VTK's readers to a container. A field's step i is "i/NAME", and a field with one step is NAME.

A field lies on the blocks that have it, and a node that several of those share counts once.
"""

import math
import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from ...model import boxes
from ...model.boxes import Box
from ...model.fields import Geometry, Mesh
from ...model.options import named
from ...model.vtk_mesh import joined_mesh, mesh_arrays, shared_points, to_numpy, values_at
from ..container import Container
from ..store import OpenFiles, Store
from ..unfinished import finished_steps
from ..variable import Variable
from . import data as vtk_data
from .file import LOCATIONS, ArrayHeader, array_header
from .sources import Source, Step, source_of

# A reader holds a mesh as it is stored and as it hands it on, and for a moment two steps of that. Measured with Exodus.
_MESH_COPIES = 4
_MATCHING_BYTES = 96  # for each point, to find those that blocks share


@dataclass(frozen=True)
class _Domain:
    """The blocks that a field lies on, the step at which their nodes are matched, and the memory that takes."""

    blocks: tuple[int, ...]
    location: Literal["cell", "point"]
    step: Step
    mesh_bytes: int


class _OpenSource:
    """A source with what has been learned of its blocks."""

    def __init__(self, path: str) -> None:
        self.source = source_of(path)(path)
        self._nodes: dict[_Domain, tuple[np.ndarray, np.ndarray] | None] = {}

    def close(self) -> None:
        """Free the mesh now. Objects that refer to each other would keep it until Python collects its garbage."""
        self.source.readers.clear()
        self._nodes.clear()

    def blocks(self, domain: _Domain, step: Step, array: str) -> list[Any]:
        blocks, _ = self.source.load(step, array)
        if domain.blocks[-1] >= len(blocks):
            raise InputError(
                f"The blocks of {self.source.path} change in time. DMD needs the same points at all times."
            )
        return [vtk_data.without_ghosts(blocks[number]) for number in domain.blocks]

    def nodes(self, domain: _Domain, blocks: list[Any] | None = None) -> tuple[np.ndarray, np.ndarray] | None:
        """Find the points that count and each point's place among them. Returns None for one block as it is."""
        if domain not in self._nodes:
            numbers, found = self.source.node_numbers, None
            if numbers or len(domain.blocks) > 1:
                blocks = blocks or self.blocks(domain, domain.step, "")
                if numbers:
                    labels = np.concatenate([to_numpy(block.GetPointData().GetArray(numbers)) for block in blocks])
                    found = np.unique(labels, return_index=True, return_inverse=True)[1:]
                else:
                    found = shared_points([vtk_data.points(block) for block in blocks])
            self._nodes[domain] = found
        return self._nodes[domain]

    def _matched_blocks(self, domain: _Domain, step: Step) -> tuple[list[Any], tuple[np.ndarray, np.ndarray] | None]:
        nodes, blocks = self.nodes(domain), self.blocks(domain, step, "")
        if nodes and len(nodes[1]) != sum(block.GetNumberOfPoints() for block in blocks):
            raise InputError(f"The mesh of {self.source.path} changes in time. DMD needs the same points at all times.")
        return blocks, nodes

    def geometry(self, domain: _Domain, step: Step, dims: tuple[str, ...]) -> Geometry:
        blocks, nodes = self._matched_blocks(domain, step)
        if not nodes and hasattr(blocks[0], "GetExtent"):
            return vtk_data.geometry(blocks[0], domain.location, dims)
        meshes = [Mesh(domain.location, mesh_arrays(vtk_data.unstructured([block]))) for block in blocks]
        return Geometry(mesh=joined_mesh(meshes, *nodes) if nodes else meshes[0])

    def volumes(self, domain: _Domain, step: Step) -> np.ndarray:
        """Measure one block at a time. A shared node gets its shares of all, and a shell beside solids gets none."""
        blocks, nodes = self._matched_blocks(domain, step)
        solid = vtk_data.highest_dimension(blocks)
        parts = [vtk_data.volumes(block, domain.location) * (i in solid) for i, block in enumerate(blocks)]
        if not nodes:
            return parts[0]
        volumes = np.concatenate(parts, axis=None)
        return np.bincount(nodes[1], volumes) if domain.location == "point" else volumes


class _Store(Store):
    description = "read by VTK, a step at a time"
    reads_in_place = True

    def __init__(self, path: str, array: ArrayHeader, domain: _Domain, step: Step) -> None:
        self.path, self.array, self.domain, self.step = path, array, domain, step
        self.paths, self.chunks = step.paths, array.shape
        self.overhead_bytes = domain.mesh_bytes

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        opened, array = files.get(self.path, lambda: _OpenSource(self.path)), self.array
        opened.source.check(self.step, array.name)
        nodes = opened.nodes(self.domain) if array.location == "point" else None
        blocks = opened.blocks(self.domain, self.step, array.name)
        found = [values_at(block, array.location).GetArray(array.name) for block in blocks]
        where = f"step {self.step.number} of {self.path}"
        if any(part is None for part in found):
            raise InputError(f"The {where} has no {array.location} array '{array.name}'. Use {named('time_range')}.")
        values = np.concatenate(list(map(to_numpy, found))) if len(found) > 1 else to_numpy(found[0])
        values = values[nodes[0]] if nodes and len(values) == len(nodes[1]) else values
        if values.size != math.prod(array.shape):
            raise InputError(
                f"'{array.name}' has the shape {values.shape} in {where}, but {array.shape} was expected. DMD needs "
                "the same points at all times."
            )
        out[...] = values.reshape(array.shape)[boxes.slices(box)]
        if opened.source.unwritten:
            out[out == opened.source.unwritten] = np.nan


def _mesh_bytes(block: Any) -> int:
    """Estimate the memory that reading a block takes besides its values. A grid that is not curved takes none."""
    kilobytes = block.GetActualMemorySize() - sum(values_at(block, at).GetActualMemorySize() for at in LOCATIONS)
    matching = _MATCHING_BYTES * block.GetNumberOfPoints() if block.IsA("vtkPointSet") else 0
    return int(_MESH_COPIES * 1024 * kilobytes + matching)


class Adaptor(Container):
    """A file that one of VTK's readers reads. Its fields are found by loading one step."""

    def __init__(self, path: str) -> None:
        self.path, self._opened = path, _OpenSource(path)
        self._source: Source = self._opened.source
        self.format = self._source.format + (f", in {n} pieces" if (n := len(self._source.files)) > 1 else "")
        self.fixed_mesh = self._source.fixed_mesh
        self._finished = cache(self._find_finished)
        self._field_data: dict[str, Any] = {}
        self._notices: dict[str, None] = {}

    @property
    def notices(self) -> list[str]:  # type: ignore[override]
        return list(self._notices)

    @cached_property
    def _fields(self) -> dict[str, tuple[ArrayHeader, _Domain]]:
        if self.path != self._source.files[0]:  # the first piece stands for all of them
            return {}
        return {name: field for step in self._source.samples() for name, field in self._fields_at(step).items()}

    def _fields_at(self, step: Step) -> dict[str, tuple[ArrayHeader, _Domain]]:
        blocks, self._field_data = self._source.load(step, None)
        blocks = list(map(vtk_data.without_ghosts, blocks))
        holders: dict[tuple[str, Literal["cell", "point"]], list[int]] = {}
        for number, block in enumerate(blocks):
            vtk_data.check_cells(block)
            for location in LOCATIONS if block.GetNumberOfPoints() else ():
                for array in vtk_data.arrays_of(values_at(block, location)):
                    holders.setdefault((array.GetName(), location), []).append(number)
        fields, mesh_bytes = {}, sum(map(_mesh_bytes, blocks))
        for (name, location), numbers in holders.items():
            if location == "cell" or not self._source.node_numbers:  # the patches of a volume are no part of it
                numbers = [numbers[i] for i in vtk_data.highest_dimension([blocks[number] for number in numbers])]
            domain, own = _Domain(tuple(numbers), location, step, mesh_bytes), [blocks[number] for number in numbers]
            if name not in (self._source.node_numbers, "PedigreeNodeId") and (
                header := self._header(name, domain, own)
            ):
                label = name.replace("/", "_").rstrip("_") or name  # VTK joins vel_x and vel_y as vel_
                twice = (name, "cell") in holders and (name, "point") in holders
                fields[f"{label}_{location}" if twice else name if label in fields else label] = header, domain
        return fields

    def _header(self, name: str, domain: _Domain, blocks: list[Any]) -> ArrayHeader | None:
        location = domain.location
        layout = vtk_data.layout(blocks[0], location)
        if location == "point" and (nodes := self._opened.nodes(domain, blocks)):
            layout = (len(nodes[0]),), (location,)
        elif len(blocks) > 1:
            layout = (sum(block.GetNumberOfCells() for block in blocks),), (location,)
        array = values_at(blocks[0], location).GetArray(name)
        return array_header(name, location, layout, array.GetNumberOfComponents(), array.GetDataType())

    def _find_finished(self, field: str) -> tuple[Sequence[Step], list[str]]:
        name = self._fields[field][0].name
        check = partial(self._source.check, array=name)
        return finished_steps(self._source.steps(name), check, f"'{field}' in {self.path}")

    def _step_count(self, field: str) -> int:
        """Count the groups that have a field. One with a single step is in none."""
        return len(steps) if len(steps := self._finished(field)[0]) > 1 else 0

    def _find(self, name: str) -> tuple[str, Step] | None:
        """Find the field and the step that a name means."""
        index, field = posixpath.split(name)
        if field not in self._fields:
            return None
        is_step = int(index) < self._step_count(field) if index.isdecimal() else not (index or self._step_count(field))
        return (field, self._finished(field)[0][int(index or 0)]) if is_step else None

    def members(self, group: str) -> list[str]:
        if group:
            return [field for field in self._fields if self._find(f"{group}/{field}")]
        steps = range(max(map(self._step_count, self._fields), default=0))
        return [*filter(self._find, self._fields), *map(str, steps)]

    def attributes(self, name: str) -> Mapping[str, Any]:
        if not (found := self._find(name)):
            return {}
        time = found[1].time
        return self._field_data if time is None else {"time": time, "time_units": self._source.units("")}

    def variable(self, name: str) -> Variable | None:
        if not (found := self._find(name)):
            return None
        field, step = found
        self._notices |= dict.fromkeys(self._finished(field)[1])
        array, domain = self._fields[field]
        store, units = _Store(self.path, array, domain, step), self._source.units(array.name)
        return Variable(self.path, name, array.shape, array.dtype, store, array.dims, units, location=array.location)

    def geometry(self, variable: Variable) -> Geometry:
        assert isinstance(variable.store, _Store)
        return self._opened.geometry(variable.store.domain, variable.store.step, variable.dims)

    def volumes(self, variable: Variable) -> np.ndarray:
        assert isinstance(variable.store, _Store)
        return self._opened.volumes(variable.store.domain, variable.store.step)

    def close(self) -> None:
        self._opened.close()


def load(path: str) -> Container:
    source_of(path).screen(path)
    return Adaptor(path)
