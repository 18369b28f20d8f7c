"""An XDMF file as a container. A field's step i is "i/NAME", and a field with one step is NAME."""

import itertools
import math
import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ...errors import Error, FileError
from ...model import boxes, limits
from ...model.fields import Geometry
from ..container import Container
from ..store import OpenFiles, read_errors
from ..unfinished import cut_short_notice, finished_steps
from ..variable import Variable
from ..views import reshaped
from ..vtk.data import mesh_volumes
from .attributes import AttributeStore, FunctionStore, Pieces, PiecesStore, Unreadable, component_count
from .document import Document, Node
from .grids import Grid, Location, Unstructured, describe_grid
from .items import describe_item, dimensions, number

_LOCATIONS: dict[str, Location] = {"": "point", "node": "point", "cell": "cell"}


@dataclass(frozen=True)
class _When:
    """The step that a grid belongs to: its place in a temporal collection, and its time. It may lack either."""

    index: int | None = None
    time: float | None = None
    units: str = ""


@dataclass(frozen=True)
class _Step:
    """A field at one step: an Attribute and its Grid for each piece of the domain."""

    location: Location
    when: _When
    pieces: list[tuple[Node, Node]]


class Xdmf(Container):
    format = "XDMF"

    def __init__(self, path: str) -> None:
        self.path, self._document, self._files = path, Document(path), OpenFiles()
        if self._document.root.element.tag != "Xdmf":
            raise FileError(f"Cannot read {path}: it is XML, but not XDMF.")
        self._grid, self._pieces = cache(self._describe_grid), cache(Pieces)
        self._notices: dict[str, None] = {}
        self._fields = self._find_fields()
        self._finished = cache(self._find_finished)
        steps = itertools.chain.from_iterable(self._fields.values())
        places = {tuple(node for _, grid in step.pieces for node in grid.children("Geometry")) for step in steps}
        self.fixed_mesh = len(places) == 1 and any(len(steps) > 1 for steps in self._fields.values())

    def close(self) -> None:
        self._files.__exit__()

    @property
    def notices(self) -> list[str]:  # type: ignore[override]
        return [cut_short_notice(self.path)] * self._document.is_cut_short + list(self._notices)

    def _uniform_grids(self, parent: Node, when: _When, depth: int) -> Iterator[tuple[Node, _When]]:
        """Yield the grids under a Domain or a collection, each with its step."""
        limits.NESTING.check(depth, self.path)
        temporal = parent.word("CollectionType") == "temporal"
        times, units = self._times(parent) if temporal else ([], "")
        grids = parent.children("Grid")
        for index, grid in enumerate(grids):
            own = _When(index, times[index] if index < len(times) else None, units) if temporal else when
            if grid.word("CollectionType") != "temporal" and (stated := self._times(grid))[0]:
                own = replace(own, time=stated[0][0], units=stated[1] or own.units)
            if grid.element in grid.document.unclosed and (temporal or grid.word("CollectionType") != "temporal"):
                continue
            if grid.word("GridType") in ("collection", "tree") or grid.children("Grid"):
                yield from self._uniform_grids(grid, own, depth + 1)
            else:
                yield grid, own

    def _times(self, grid: Node) -> tuple[list[float], str]:
        """Read a grid's time, or the times that a collection has for its grids, and their unit."""
        time = next((time for time in grid.children("Time") if time.element not in time.document.unclosed), None)
        if time is None:
            return [], ""
        if time.get("Value"):
            return [number(time.get("Value"))], _units(time)
        item = time.child("DataItem")
        if time.word("TimeType", "Type") == "hyperslab":
            # Xcompact3d gives three numbers here, whatever the stated dimensions, and its count is not to be trusted.
            is_text = item.word("Format") in ("", "xml")
            values = list(map(number, item.text.split())) if is_text else describe_item(item, self._files).values()
            return [float(values[0] + values[1] * i) for i in range(max(len(grid.children("Grid")), 1))], _units(time)
        return describe_item(item, self._files).values().ravel().tolist(), _units(time)

    def _find_fields(self) -> dict[str, list[_Step]]:
        found: dict[tuple[str, Location], dict[_When, _Step]] = defaultdict(dict)
        domains = self._document.root.children("Domain")
        grids = itertools.chain.from_iterable(self._uniform_grids(domain, _When(), 0) for domain in domains)
        for count, (grid, when) in enumerate(grids, 1):
            limits.ARRAYS.check(count, self.path)
            for attribute in grid.children("Attribute"):
                location = _LOCATIONS.get(attribute.word("Center"))
                if attribute.word("ItemType") == "finiteelementfunction":
                    location = "cell" if attribute.get("ElementDegree") == "0" else "point"
                if location:
                    name = attribute.get("Name").replace("/", "_") or "data"
                    found[name, location].setdefault(when, _Step(location, when, [])).pieces.append((attribute, grid))
        uses, fields = Counter(name for name, _ in found), {}
        in_time = any(when != _When() for steps in found.values() for when in steps)
        for (name, location), steps in found.items():
            label = f"{name}_{location}" if uses[name] > 1 else name
            if len(steps) > 1:
                steps.pop(_When(), None)
            # What has no time beside fields that do is a part of the mesh, such as the tags of its cells.
            fields[f"mesh/{label}" if in_time and _When() in steps else label] = list(steps.values())
        return fields

    def _find_finished(self, field: str) -> tuple[Sequence[_Step], list[str]]:
        """List a field's steps, without those at the end whose heavy data the solver has not written yet."""

        def check(step: _Step) -> None:
            variable = self._describe(field, step)
            variable.check(boxes.whole(variable.shape))

        return finished_steps(self._fields[field], check, f"'{field}' in {self.path}")

    def _step_count(self, field: str) -> int:
        """Count the groups that have a field. One with a single step is in none."""
        return len(self._finished(field)[0]) if len(self._fields.get(field, ())) > 1 else 0

    def _step(self, name: str) -> tuple[str, _Step] | None:
        """Find the field and the step that a name means."""
        if len(self._fields.get(name, ())) == 1:
            return name, self._fields[name][0]
        index, field = posixpath.split(name)
        is_step = index.isdecimal() and int(index) < self._step_count(field)
        return (field, self._fields[field][int(index)]) if is_step else None

    def members(self, group: str) -> list[str]:
        if group.isdecimal():
            return [field for field in self._fields if self._step(f"{group}/{field}")]
        single = [field for field, steps in self._fields.items() if len(steps) == 1]
        if group:
            return [posixpath.basename(field) for field in single if posixpath.dirname(field) == group]
        count = max(map(self._step_count, self._fields), default=0)
        return list(dict.fromkeys([*(field.partition("/")[0] for field in single), *map(str, range(count))]))

    def attributes(self, name: str) -> Mapping[str, Any]:
        when = found[1].when if (found := self._step(name)) else _When()
        return {} if when.time is None else {"time": when.time, "time_units": when.units}

    def variable(self, name: str) -> Variable | None:
        if not (found := self._step(name)):
            return None
        field, step = found
        if name != field:
            self._notices |= dict.fromkeys(self._finished(field)[1])
        if (degree := step.pieces[0][0].get("ElementDegree")) not in ("", "0", "1"):
            self._notices[f"'{field}' in {self.path} has the degree {degree}. Only its vertices are read."] = None
        try:
            return replace(self._describe(field, step), name=name)
        except Error as error:
            return replace(self._outline(field, step, Unreadable(error)), name=name)

    def _outline(self, field: str, step: _Step, store: Unreadable) -> Variable:
        """Describe a step that cannot be read as well as possible, so that it does not keep others from being read."""
        with suppress(Error):
            return replace(self._describe(field, self._finished(field)[0][-1]), store=store)
        items = step.pieces[0][0].children("DataItem")
        shape: tuple[int, ...] = (max(math.prod(dimensions(items[0])), 1) if items else 1,)
        with suppress(Error, ValueError, ZeroDivisionError):
            grid = self._grids(step)[0].layout(step.location)[0]
            shape = (*grid, components) if (components := shape[0] // math.prod(grid)) > 1 else grid
        return Variable(self.path, field, shape, np.dtype(float), store, location=step.location)

    def _describe_grid(self, topology: Node, geometry: Node) -> Grid:
        return describe_grid(topology, geometry, self._files)

    def _grids(self, step: _Step) -> tuple[Grid, ...]:
        return tuple(self._grid(grid.child("Topology"), grid.child("Geometry")) for _, grid in step.pieces)

    def _describe(self, field: str, step: _Step) -> Variable:
        with read_errors(f"'{field}' in {self.path}"):
            grids, attribute = self._grids(step), step.pieces[0][0]
            parts = [self._values(node, own, step.location) for (node, _), own in zip(step.pieces, grids, strict=True)]
            counts = [math.prod(own.layout(step.location)[0]) for own in grids]
            components = component_count(parts[0], counts[0], step.location)
            grid, values = grids[0], parts[0]
            if len(parts) > 1:
                grid = self._whole(field, grids)
                parts = [reshaped(part, (count, components)) for part, count in zip(parts, counts, strict=True)]
                pieces = PiecesStore(parts, grid if step.location == "point" else None)
                values = pieces.variable((*grid.layout(step.location)[0], components))
            shape, dims = grid.layout(step.location)
        if components > 1:
            shape, dims = (*shape, components), (*dims, "component")
        symmetric = attribute.word("AttributeType", "Type") == "tensor6" and components == 6
        store, units = AttributeStore(values, shape, grid, step.location, symmetric), _units(attribute) or values.units
        return Variable(self.path, field, shape, values.dtype, store, dims, units, location=step.location)

    def _whole(self, field: str, grids: tuple[Grid, ...]) -> Pieces:
        """Join a step's pieces. Steps whose pieces have the sizes of the first step's share its matching of points."""
        first = self._grids(self._fields[field][0])
        same = [grid.layout("point") for grid in first] == [grid.layout("point") for grid in grids]
        return self._pieces(first if same else grids)

    def _values(self, attribute: Node, grid: Grid, location: Location) -> Variable:
        if attribute.word("ItemType") != "finiteelementfunction":
            return describe_item(attribute.child("DataItem"), self._files)
        family, cell = attribute.word("ElementFamily"), attribute.word("ElementCell")
        degree = int(attribute.get("ElementDegree"))
        if not isinstance(grid, Unstructured) or not FunctionStore.reads(family, cell, degree):
            raise FileError(
                f"Cannot read '{attribute.get('Name')}' in {self.path}: {family.upper()} elements of degree {degree} "
                f"have no single value at a {location}. Read the HDF5 file's arrays 'vector', which have no mesh."
            )
        cell_dofs, vector = (describe_item(item, self._files) for item in attribute.children("DataItem")[:2])
        store = FunctionStore(cell_dofs, vector, grid, cell, degree)
        return replace(store.variable(store.shape), dtype=vector.dtype)

    def geometry(self, variable: Variable) -> Geometry:
        return variable.store.geometry() if isinstance(variable.store, AttributeStore) else Geometry()

    def volumes(self, variable: Variable) -> np.ndarray | None:
        if not isinstance(store := variable.store, AttributeStore):
            return None
        return mesh_volumes(store.grid.mesh(store.location)).reshape(store.grid.layout(store.location)[0])


def _units(node: Node) -> str:
    """Find a unit. XDMF has no rule for it, so writers use an attribute or an Information."""
    notes = [note for note in node.children("Information") if note.word("Name") in ("unit", "units")]
    return node.get("Units", "Unit") or next((note.get("Value") or note.text for note in notes), "")


def load(path: str) -> Container:
    return Xdmf(path)
