"""The Topology and Geometry of an XDMF grid: the shape of its fields, its coordinates or mesh, and its volumes."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from ...model import boxes
from ...model.boxes import Box
from ...model.fields import Coordinate, Geometry, Mesh
from ...model.vtk_mesh import grid_mesh, uniform_mesh
from ..gather import gather_rows
from ..store import OpenFiles, Store
from ..variable import Variable
from ..views import Stacked, read_flat, reshaped
from ..vtk.data import centred, grid_shape, mesh_volumes
from .document import Node
from .items import describe_item, dimensions

Location = Literal["cell", "point"]

# For each kind of cell: its number in a mixed topology, VTK's type, and its nodes, or 0 if the file has to tell.
_CELLS = {
    "polyvertex": (1, 2, 0),
    "polyline": (2, 4, 0),
    "polygon": (3, 7, 0),
    "triangle": (4, 5, 3),
    "quadrilateral": (5, 9, 4),
    "tetrahedron": (6, 10, 4),
    "pyramid": (7, 14, 5),
    "wedge": (8, 13, 6),
    "hexahedron": (9, 12, 8),
    "edge_3": (34, 21, 3),
    "quadrilateral_9": (35, 28, 9),
    "triangle_6": (36, 22, 6),
    "quadrilateral_8": (37, 23, 8),
    "tetrahedron_10": (38, 24, 10),
    "pyramid_13": (39, 27, 13),
    "wedge_15": (40, 26, 15),
    "wedge_18": (41, 32, 18),
    "hexahedron_20": (48, 25, 20),
    "hexahedron_24": (49, 33, 24),
    "hexahedron_27": (50, 29, 27),
}
_POLYHEDRON, _VTK_POLYHEDRON = 16, 42
_SHORT_NAMES = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
_SIMPLEST = {(2, 1): 1, (4, 2): 3}  # a polyvertex of one node is VTK's vertex, and a polyline of two is its line
_BATCH_NODES = 1 << 15  # the cells with this many nodes are measured at a time, which takes about 5 MB


class Grid(ABC):
    """Where the values of a uniform XDMF grid lie. It holds no heavy data, so it can be sent between ranks."""

    @abstractmethod
    def layout(self, location: Location) -> tuple[tuple[int, ...], tuple[str, ...]]:
        """Give the shape and the axes' names of a scalar on the cells or points."""

    @abstractmethod
    def mesh(self, location: Location) -> Mesh:
        """Load the cells and points."""

    def geometry(self, location: Location) -> Geometry:
        return Geometry(mesh=self.mesh(location))

    def volumes(self, location: Location) -> Store | None:
        """Make a store of the volumes. Returns None if they take the whole mesh."""
        return None


def _in_space(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


@dataclass(frozen=True, eq=False)
class Structured(Grid):
    """A grid of `counts` points along x, y and z. It has either `axes`, the three coordinates, or `points`."""

    counts: tuple[int, ...]
    axes: tuple[Variable | tuple[float, float], ...] = ()  # the values, or the first and the step
    points: Variable | None = None

    def layout(self, location: Location) -> tuple[tuple[int, ...], tuple[str, ...]]:
        return grid_shape([end for count in self.counts for end in (0, count - 1)], location, curved=not self.axes)

    def axis(self, name: str) -> np.ndarray:
        axis, count = self.axes["xyz".index(name)], self.counts["xyz".index(name)]
        return axis.values() if isinstance(axis, Variable) else axis[0] + axis[1] * np.arange(count)

    def _points(self) -> np.ndarray:
        if self.points:
            return _in_space(self.points.values())
        return np.stack(np.meshgrid(*map(self.axis, "zyx"), indexing="ij")[::-1], axis=-1).reshape(-1, 3)

    def mesh(self, location: Location) -> Mesh:
        return grid_mesh(location, self._points(), self.counts[::-1])

    def geometry(self, location: Location) -> Geometry:
        shape, dims = self.layout("point")
        if self.axes:
            return Geometry({dim: Coordinate((dim,), centred(self.axis(dim), location)) for dim in dims})
        places = zip("xyz", self._points().T, strict=True)
        return Geometry({name: Coordinate(dims, centred(values.reshape(shape), location)) for name, values in places})

    def volumes(self, location: Location) -> Store | None:
        return _BoxVolumes(self, location) if self.axes else None


@dataclass
class _BoxVolumes(Store):
    grid: Structured
    location: Location

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        widths = [np.abs(np.diff(self.grid.axis(dim))) for dim in self.grid.layout(self.location)[1]]
        if self.location == "point":
            widths = [np.convolve(width, [0.5, 0.5]) if width.size else width for width in widths]
        sides = [
            width[side] if width.size else np.ones(1) for width, side in zip(widths, boxes.slices(box), strict=True)
        ]
        out[...] = reduce(np.multiply.outer, sides)


@dataclass(frozen=True, eq=False)
class Unstructured(Grid):
    """Cells that each have VTK's type `kind` and `nodes` nodes, or cells of mixed kinds if both are 0.

    `topology` lists the nodes, counted from `base`. Without it, the cells take the points in their order.
    """

    points: Variable
    topology: Variable | None
    cells: int
    kind: int
    nodes: int
    base: int

    def layout(self, location: Location) -> tuple[tuple[int, ...], tuple[str, ...]]:
        return (self.cells if location == "cell" else self.points.shape[0],), (location,)

    def cell_nodes(self, start: int, stop: int, files: OpenFiles) -> np.ndarray:
        """Read the nodes of some cells of one kind, as an array (cells, nodes)."""
        first, last = start * self.nodes, stop * self.nodes
        nodes = read_flat(self.topology, first, last, files) - self.base if self.topology else np.arange(first, last)
        return self._checked(nodes).reshape(-1, self.nodes)

    def _checked(self, nodes: np.ndarray) -> np.ndarray:
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < self.points.shape[0]:
            named = f"from {nodes.min():.0f} to {nodes.max():.0f}"
            raise ValueError(f"its cells name the nodes {named}, but it has {self.points.shape[0]} points")
        return nodes.astype(np.int64)

    def mesh(self, location: Location) -> Mesh:
        points = _in_space(self.points.values())
        if self.kind or not self.topology:
            with OpenFiles() as files:
                return uniform_mesh(location, points, self.cell_nodes(0, self.cells, files), self.kind)
        arrays = _split_mixed(self.topology.values().astype(np.int64).ravel())
        if location == "cell" and len(arrays["types"]) != self.cells:
            raise ValueError(f"its mixed topology has {len(arrays['types'])} cells, and not {self.cells}")
        nodes = {name: self._checked(array - self.base) for name, array in arrays.items() if "connectivity" in name}
        return Mesh(location, {"points": points} | arrays | nodes)

    def volumes(self, location: Location) -> Store | None:
        return _CellVolumes(self, location) if self.kind > 2 else None


@dataclass
class _CellVolumes(Store):
    """Measures a batch of cells at a time. A point gets an equal share of each of its cells."""

    grid: Unstructured
    location: Location

    reads_in_place = True

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        grid, low, high = self.grid, box[0][0], box[0][-1] + 1
        cells = range(low, high) if self.location == "cell" else range(grid.cells)
        volumes, batch = np.zeros(high - low), max(_BATCH_NODES // grid.nodes, 1)
        for start in cells[::batch]:
            nodes = grid.cell_nodes(start, min(start + batch, cells.stop), files)
            if self.location == "cell":
                volumes[start - low : start - low + len(nodes)] = self._measure(nodes, files)
            elif len(nodes := nodes[((nodes >= low) & (nodes < high)).any(axis=1)]):
                shares, own = self._measure(nodes, files) / grid.nodes, np.nonzero((nodes >= low) & (nodes < high))
                np.add.at(volumes, nodes[own] - low, shares[own[0]])
        out[...] = volumes[:: box[0].step]

    def _measure(self, nodes: np.ndarray, files: OpenFiles) -> np.ndarray:
        stored, width = self.grid.points, self.grid.points.shape[1]
        used, renumbered = np.unique(nodes, return_inverse=True)
        points = gather_rows(lambda a, b: read_flat(stored, a * width, b * width, files).reshape(-1, width), used)
        return mesh_volumes(uniform_mesh("cell", _in_space(points), renumbered.reshape(nodes.shape), self.grid.kind))


def _split_mixed(entries: np.ndarray) -> dict[str, np.ndarray]:
    """Split a mixed topology into the arrays of a Mesh. Equal cells go as one run."""
    known = {code: (kind, nodes) for code, kind, nodes in _CELLS.values()}
    is_node, runs, start, ahead = np.ones(len(entries), bool), [], 0, 1
    faces: list[np.ndarray] = []
    while start < len(entries):
        if entries[start] == _POLYHEDRON:
            own = _faces_of_polyhedron(entries, start)
            places = np.concatenate(own)
            is_node[start : places[-1] + 1] = False
            is_node[corners := places[np.unique(entries[places], return_index=True)[1]]] = True
            runs.append((_VTK_POLYHEDRON, len(corners), len(own), 1))
            faces += own
            start = places[-1] + 1
            continue
        if entries[start] not in known:
            raise ValueError(f"its mixed topology has a cell of the unknown kind {entries[start]}")
        kind, nodes = known[entries[start]]
        head, nodes = (1, nodes) if nodes else (2, int(entries[start + 1]))
        width = head + nodes
        if nodes < 1 or start + width > len(entries):
            raise ValueError("its mixed topology ends within a cell")
        rows = entries[start : start + width * min(ahead, (len(entries) - start) // width)].reshape(-1, width)
        count = int(np.argmin(np.append((rows[:, :head] == rows[0, :head]).all(axis=1), False)))
        is_node[start : start + count * width].reshape(-1, width)[:, :head] = False
        runs.append((_SIMPLEST.get((kind, nodes), kind), nodes, 0, count))
        start, ahead = start + count * width, 2 * count + 1
    table = np.array(runs, np.int64).reshape(-1, 4)
    types, sizes, face_counts = np.repeat(table[:, :3], table[:, 3], axis=0).T
    arrays = {
        "connectivity": entries[is_node],
        "offsets": np.append(0, sizes.cumsum()),
        "types": types.astype(np.uint8),
    }
    if faces:
        arrays["face_connectivity"] = entries[np.concatenate(faces)]
        arrays["face_offsets"] = np.cumsum([0, *map(len, faces)])
        arrays["polyhedron_to_faces"] = np.arange(len(faces))
        arrays["polyhedron_offsets"] = np.append(0, face_counts.cumsum())
    return arrays


def _faces_of_polyhedron(entries: np.ndarray, start: int) -> list[np.ndarray]:
    """Find where the nodes of each face stand. After the number of faces, each has its number of nodes and those."""
    faces, at = [], start + 2
    for _ in range(max(entries[start + 1], 1) if at < len(entries) else 1):
        if at >= len(entries) or not 0 < entries[at] < len(entries) - at:
            raise ValueError("its mixed topology ends within a cell")
        faces.append(np.arange(at + 1, at + 1 + entries[at]))
        at = faces[-1][-1] + 1
    return faces


def describe_grid(topology: Node, geometry: Node, files: OpenFiles) -> Grid:
    """Describe a grid. Nothing is read, other than the origin and the steps of a uniform one."""
    kind, form = topology.word("TopologyType", "Type"), geometry.word("GeometryType", "Type") or "xyz"
    items = [describe_item(item, files) for item in geometry.children("DataItem")]
    sizes = dimensions(topology, "Dimensions", "NumberOfElements")
    if not kind.endswith("mesh"):
        return _unstructured(topology, kind, sizes, _points(form, items), files)
    if not 1 <= len(sizes) <= 3 or not all(sizes):
        raise ValueError(f"a structured Topology has the dimensions {sizes}")
    # Dimensions, origins and steps are all listed from z to x.
    counts = (*sizes[::-1], 1, 1)[:3]
    if form.startswith("origin") and len(items) == 2:
        origins, steps = ([*item.values().ravel()[::-1].tolist(), 0.0, 0.0][:3] for item in items)
        return Structured(counts, tuple(zip(origins, steps, strict=True)))
    if form.startswith("vx"):
        axes: list[Variable | tuple[float, float]] = [
            reshaped(item, (count,)) for item, count in zip(items, counts, strict=False)
        ]
        return Structured(counts, tuple(axes + [(0.0, 1.0)] * (3 - len(axes))))
    points = _points(form, items)
    return Structured(counts, points=reshaped(points, (math.prod(counts), points.shape[1])))


def _points(form: str, items: list[Variable]) -> Variable:
    """View a Geometry's arrays as (points, dimensions)."""
    if form in ("x", "xy", "xyz") and len(items) == 1:
        return reshaped(items[0], (items[0].size // len(form), len(form)))
    if form in ("x_y", "x_y_z") and len(items) == len(form.split("_")):
        columns = [reshaped(item, (items[0].size,)) for item in items]
        return Stacked(columns, [1.0] * len(items)).variable((items[0].size, len(items)))
    raise ValueError(f"a Geometry of the type '{form.upper()}' with {len(items)} DataItem(s) cannot be read")


def _unstructured(topology: Node, name: str, sizes: tuple[int, ...], points: Variable, files: OpenFiles) -> Grid:
    stored = next((describe_item(item, files) for item in topology.children("DataItem")), None)
    base = int(topology.get("BaseOffset") or 0)
    if name == "mixed" and stored:
        count = math.prod(sizes) if sizes else len(_split_mixed(stored.values().astype(np.int64).ravel())["types"])
        return Unstructured(points, stored, count, 0, 0, base)
    stem, bar, order = name.partition("_")
    if (name := _SHORT_NAMES.get(stem, stem) + bar + order) not in _CELLS:
        raise ValueError(f"a Topology of the type '{name}' cannot be read")
    _, kind, nodes = _CELLS[name]
    per_row = stored.shape[-1] if stored and len(stored.shape) > 1 else 2 if name == "polyline" else 1
    nodes = nodes or int(topology.get("NodesPerElement") or per_row)
    count, rest = divmod(stored.size if stored else points.shape[0], nodes)
    if rest:
        raise ValueError(f"its Topology does not have {nodes} nodes for each {name}")
    return Unstructured(points, stored, count, _SIMPLEST.get((kind, nodes), kind), nodes, base)
