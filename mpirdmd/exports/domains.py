"""Group the fields that lie on the same points, which ParaView shows as one data set. Only rank 0 does this."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..model.fields import TENSOR_BY_ROWS, TENSOR_DIAGONAL_FIRST, Field, Geometry
from ..results.grid_cells import Computed, Sliceable, grid_as_mesh, joining_cells, vertex_cells
from ..results.space import Space, space_of
from ..results.stored_geometry import StoredGeometry
from .content import Content
from .placement import Placement
from .slicing import Arrays, are_equal


@dataclass(frozen=True)
class PlacedField:
    field: Field
    placement: Placement
    on_cells: bool
    components: int  # in the file

    def shape(self, grid: tuple[int, ...] | None = None) -> tuple[int, ...]:
        """The shape of one of its arrays, on a grid of this shape or else as a list."""
        points = grid or (math.prod(self.placement.shape) // self.components,)
        return (*points, self.components) if self.components > 1 else points


@dataclass(frozen=True)
class Domain:
    """Points, and the fields on them. Every domain has a `mesh`, and a rectilinear grid also has its x, y and z."""

    mesh: Arrays
    axes: list[Sliceable] | None
    fields: list[PlacedField] = field(default_factory=list)

    @property
    def grid(self) -> tuple[int, ...] | None:
        """The shape (z, y, x) of a rectilinear grid."""
        return tuple(len(axis) for axis in self.axes[::-1]) if self.axes else None

    def has_points_of(self, other: "Domain", chunk_bytes: int) -> bool:
        ours, theirs = (dict(zip("xyz", d.axes, strict=True)) if d.axes else d.mesh for d in (self, other))
        return ours.keys() == theirs.keys() and all(are_equal(ours[key], theirs[key], chunk_bytes) for key in ours)


def geometry_of(quantity: Field) -> Geometry:
    """Return a field's geometry. The mesh of a loaded result stays in its file, and must be read by slices."""
    return quantity.geometry.in_file() if isinstance(quantity.geometry, StoredGeometry) else quantity.geometry()


def domains_of(content: Content) -> list[Domain]:
    domains: list[Domain] = []
    chunk_bytes = content.context.basis.chunk_bytes
    for quantity in content.fields:
        geometry = geometry_of(quantity)
        space, domain = _space_and_domain(quantity, geometry)
        placement = Placement.in_space(space, _tensor_order(quantity, geometry, content))
        on_cells = space.mesh is not None and space.mesh.location == "cell"
        placed = PlacedField(quantity, placement, on_cells, len(placement.components) or space.components)
        known = next((known for known in domains if known.has_points_of(domain, chunk_bytes)), None)
        if known:
            known.fields.append(placed)
        else:
            domains.append(replace(domain, fields=[placed]))
    return domains


def _tensor_order(quantity: Field, geometry: Geometry, content: Content) -> list[int] | None:
    """Find where a symmetric tensor has each of VTK's entries. The first release's files do not say, for OpenFOAM."""
    if ("component", len(TENSOR_BY_ROWS)) not in zip(quantity.dims, quantity.shape, strict=True):
        return None
    is_openfoam = any(path.endswith("polyMesh") for path in content.context.metadata["inputs"]["paths"])
    if is_openfoam and "component" not in geometry.coordinates:
        return [TENSOR_BY_ROWS.index(entry) for entry in TENSOR_DIAGONAL_FIRST]
    return geometry.tensor_order(TENSOR_DIAGONAL_FIRST)


def _space_and_domain(quantity: Field, geometry: Geometry) -> tuple[Space, Domain]:
    count = quantity.size
    if geometry == Geometry() and quantity.shape == (count,) and count > 1 and quantity.dims != ("component",):
        # The rows of a plain matrix lie along x, at their numbers. Even those may be too many to hold.
        points = Computed(count, lambda rows: np.outer(rows, [1.0, 0, 0]))
        axes = [Computed(count, lambda rows: rows.astype(float)), np.zeros(1), np.zeros(1)]
        return Space((1, 1, count), (count,), (0,)), Domain({"points": points, **joining_cells([count])}, axes)
    space = space_of(quantity, geometry)
    if not space.mesh:
        return space, Domain(grid_as_mesh(space.shape, space.xyz, space.axes is not None), space.axes)
    arrays = space.mesh.arrays
    return space, Domain(arrays if len(arrays["types"]) else arrays | vertex_cells(len(arrays["points"])), None)
