"""The stores of an XDMF Attribute: an array on one grid, the pieces of several, or a function of legacy FEniCS."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ...errors import Error
from ...model import boxes
from ...model.boxes import Box
from ...model.fields import Geometry, Mesh
from ...model.vtk_mesh import joined_mesh, shared_points
from ..mesh_store import MeshStore
from ..store import OpenFiles, Store
from ..variable import Variable
from ..views import Reshaped, View, read_flat
from .grids import Grid, Location, Unstructured

_SIMPLEX_NODES = {"interval": 2, "triangle": 3, "tetrahedron": 4}
_MATCHING_BYTES = 96  # for each point, to find those that pieces share


class Pieces(Grid):
    """Several grids as one mesh, in which a point that some of them share counts once."""

    def __init__(self, grids: Sequence[Grid]) -> None:
        self.grids = grids
        self._kept: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": None}

    def kept_points(self) -> np.ndarray:
        """List the points that count, by their numbers through all pieces."""
        if self._kept is None:
            self._kept = shared_points([grid.mesh("point").arrays["points"] for grid in self.grids])[0]
        return self._kept

    def layout(self, location: Location) -> tuple[tuple[int, ...], tuple[str, ...]]:
        cells = sum(math.prod(grid.layout("cell")[0]) for grid in self.grids)
        return (cells if location == "cell" else len(self.kept_points()),), (location,)

    def mesh(self, location: Location) -> Mesh:
        meshes = [grid.mesh(location) for grid in self.grids]
        return joined_mesh(meshes, *shared_points([mesh.arrays["points"] for mesh in meshes]))


class AttributeStore(Reshaped, MeshStore):
    """Values in the shape of their grid."""

    def __init__(self, values: Variable, shape: Sequence[int], grid: Grid, location: Location, symmetric: bool) -> None:
        super().__init__(values, shape)
        self.grid, self.location, self.symmetric, self.volumes = grid, location, symmetric, grid.volumes(location)

    def geometry(self) -> Geometry:
        geometry = self.grid.geometry(self.location)
        return geometry.of_tensor_by_rows() if self.symmetric else geometry


class Unreadable(Store):
    """Values that are missing or cannot be read. That is an error only if they are among the chosen snapshots."""

    needs_check = True

    def __init__(self, error: Error) -> None:
        self.error = error

    def check(self, box: Box) -> None:
        raise self.error

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        raise self.error


def component_count(values: Variable, places: int, location: str) -> int:
    """Find how many values an array has for each cell or point. They must follow each other."""
    ends = {1, *accumulate(values.shape, lambda a, b: a * b)}
    if not places or not values.size or values.size % places or not (places in ends or values.size in values.shape):
        raise ValueError(f"its values have the shape {values.shape}, but its grid has {places} {location}s")
    return values.size // places


class PiecesStore(View):
    """The values of several pieces one after the other, as (places, components). `mesh` picks the points, if given."""

    def __init__(self, parts: Sequence[Variable], mesh: Pieces | None) -> None:
        super().__init__(parts)
        self.mesh, self.starts = mesh, [0, *accumulate(part.shape[0] for part in parts)]
        if mesh or any(part.store.chunks for part in parts):
            self.chunks = (self.starts[-1], parts[0].shape[1])
            self.overhead_bytes += _MATCHING_BYTES * self.starts[-1] if mesh else 0

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        wanted = self.mesh.kept_points()[boxes.slices(box)[0]] if self.mesh else None
        rows = box[0] if wanted is None else range(wanted[0], wanted[-1] + 1)
        values = out if wanted is None else np.empty((len(rows), len(box[1])), out.dtype)
        for part, first in zip(self.sources, self.starts, strict=False):
            if own := boxes.between(rows, first, first + part.shape[0]):
                stored = range(own.start - first, own.stop - first, own.step)
                part.read([((stored, box[1]), values[boxes.place((own,), (rows,))])], files)
        if wanted is not None:
            out[...] = values[wanted - rows.start]


class FunctionStore(View):
    """A function that legacy FEniCS's write_checkpoint wrote, at the vertices or, for degree 0, on the cells.

    It is stored as a vector in the solver's own order, and each cell's list of its entries, component by component.
    """

    def __init__(self, cell_dofs: Variable, vector: Variable, grid: Unstructured, cell: str, degree: int) -> None:
        super().__init__([vector, cell_dofs])
        self.grid, self.corners = grid, _SIMPLEX_NODES[cell] if degree else 0
        self.per_component = math.comb(degree + _SIMPLEX_NODES[cell] - 1, degree)
        components, rest = divmod(cell_dofs.size, grid.cells * self.per_component)
        if rest or not components:
            raise ValueError(f"its {cell_dofs.size} degrees of freedom do not fit {grid.cells} cells")
        self.chunks = self.shape = (grid.points.shape[0] if degree else grid.cells, components)
        self.overhead_bytes += 8 * (vector.size + 2 * cell_dofs.size + 3 * grid.cells * grid.nodes)

    @staticmethod
    def reads(family: str, cell: str, degree: int) -> bool:
        return cell in _SIMPLEX_NODES and (family, degree > 0) in (("cg", True), ("dg", False))

    def read(self, box: Box, out: np.ndarray, files: OpenFiles) -> None:
        vector, cell_dofs = (read_flat(source, 0, source.size, files) for source in self.sources)
        dofs = cell_dofs.astype(np.int64).reshape(self.grid.cells, -1, self.per_component).transpose(0, 2, 1)
        values = np.full(self.shape, np.nan)
        if self.corners:  # a cell's first entries are those of its vertices
            vertices = self.grid.cell_nodes(0, self.grid.cells, files)[:, : self.corners]
            values[vertices] = vector[dofs[:, : self.corners]]
        else:
            values[:] = vector[dofs[:, 0]]
        out[...] = values[boxes.slices(box)]
