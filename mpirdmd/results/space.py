"""Place a field in x, y and z for exports and plots, with its axes sorted and its components last."""

import math
import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..errors import InputError
from ..model.fields import Coordinate, Field, Geometry, Mesh
from .grid_cells import grid_as_mesh

# The names that mark a coordinate as x, y or z, and the units that mark it as x or y, in all of CF's spellings.
_DIRECTIONS = (
    ("x", "lon", "longitude", "nav_lon", "tlong", "xlong"),
    ("y", "lat", "latitude", "nav_lat", "tlat", "xlat"),
    ("z", "depth", "lev", "level", "plev", "height", "altitude"),
)
_UNITS = ("degrees?_?e(ast)?", "degrees?_?n(orth)?")

Named = tuple[str, Coordinate]


@dataclass(frozen=True)
class Space:
    """A mesh, or a grid with its values at its points.

    shape: (z, y, x) of a grid, so that x varies fastest; or the number of a mesh's cells or points.
    stored: the shape that the field has in the result.
    xyz: a grid's three coordinates, each of which broadcasts to `shape`. labels: their names, with units.
    order, flipped: how the field's axes are moved, and which of the grid's are reversed, to get there.
    """

    shape: tuple[int, ...]
    stored: tuple[int, ...]
    order: tuple[int, ...]
    flipped: tuple[int, ...] = ()
    xyz: tuple[np.ndarray, ...] = ()
    labels: tuple[str, ...] = ("x", "y", "z")
    mesh: Mesh | None = None

    @property
    def components(self) -> int:
        return math.prod(self.stored) // math.prod(self.shape)

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Arrange a field's rows as (*shape, components)."""
        return np.flip(values.reshape(self.stored).transpose(self.order).reshape(*self.shape, -1), self.flipped)

    @property
    def axes(self) -> list[np.ndarray] | None:
        """The increasing x, y and z of a rectilinear grid; None for any other space."""
        if self.mesh or not all(_runs_along_own_axis(values, i) for i, values in enumerate(self.xyz)):
            return None
        axes = [values.ravel() for values in self.xyz]
        return axes if all((axis[1:] > axis[:-1]).all() for axis in axes) else None

    def as_mesh(self) -> Mesh:
        """Return the mesh, or make one whose cells join a grid's neighbouring points."""
        if self.mesh:
            return self.mesh
        arrays = grid_as_mesh(self.shape, self.xyz, self.axes is not None)
        return Mesh("point", {name: array[:] for name, array in arrays.items()})


def space_of(field: Field, geometry: Geometry | None = None) -> Space:
    """Place a field in space. Its coordinates go to x, y and z by their names, and other axes fill the places left."""
    geometry, all_axes = geometry or field.geometry(), tuple(range(len(field.shape)))
    if geometry.mesh:
        return Space(field.shape[:1], field.shape, all_axes, mesh=geometry.mesh)
    coordinates = {
        name: _squeezed(coordinate)
        for name, coordinate in geometry.coordinates.items()
        if np.isfinite(coordinate.values).all()
    }
    spatial = _spatial_axes(field, coordinates)
    sizes = {field.dims[axis]: field.shape[axis] for axis in spatial}
    usable = {name: coordinate for name, coordinate in coordinates.items() if set(coordinate.dims) <= sizes.keys()}
    chosen = _coordinates_by_direction(sizes, usable)
    places = _places(list(sizes), chosen)
    size_at = {places[dim]: size for dim, size in sizes.items()}

    xyz, labels = [np.zeros((1, 1, 1))] * 3, list("xyz")
    for direction, (name, coordinate) in chosen.items():
        spanned = [places[dim] for dim in coordinate.dims]
        broadcast_shape = [size_at[place] if place in spanned else 1 for place in range(3)]
        xyz[direction] = coordinate.values.transpose(np.argsort(spanned)).reshape(broadcast_shape)
        labels[direction] = f"{name} ({coordinate.units})" if coordinate.units else name
    flipped = tuple(
        2 - direction
        for direction, values in enumerate(xyz)
        if _runs_along_own_axis(values, direction) and values.flat[0] > values.flat[-1]
    )
    components = [axis for axis in all_axes if axis not in spatial]
    order = (*sorted(spatial, key=lambda axis: places[field.dims[axis]]), *components)
    shape = tuple(size_at.get(place, 1) for place in range(3))
    increasing = tuple(np.flip(values, flipped).astype(float, copy=False) for values in xyz)
    return Space(shape, field.shape, order, flipped, increasing, tuple(labels))


def _runs_along_own_axis(values: np.ndarray, direction: int) -> bool:
    """Tell whether the coordinate of a direction (0 for x) varies only along that direction's axis of (z, y, x)."""
    return values.size == values.shape[2 - direction]


def _squeezed(coordinate: Coordinate) -> Coordinate:
    dims = tuple(compress(coordinate.dims, np.array(coordinate.values.shape) > 1))
    return Coordinate(dims, coordinate.values.squeeze(), coordinate.units)


def _spatial_axes(field: Field, coordinates: dict[str, Coordinate]) -> list[int]:
    """Choose up to three axes for space. Of four, the shortest without a coordinate is taken for the components."""
    axes = [axis for axis, size in enumerate(field.shape) if size > 1 and field.dims[axis] != "component"]
    if len(axes) > 3:
        with_coordinates = {dim for coordinate in coordinates.values() for dim in coordinate.dims}
        axes.remove(min(axes, key=lambda axis: (field.dims[axis] in with_coordinates, field.shape[axis])))
    if len(axes) > 3:
        raise InputError(
            f"'{field.name}' has the shape {field.shape}, which is more than three dimensions and components. Export "
            "it as .nc, or fix an axis with index (--index) in the run."
        )
    return axes


def _named_direction(name: str, coordinate: Coordinate) -> int | None:
    """Return 0, 1 or 2 if a coordinate's name or units mark it as x, y or z."""
    by_name = [i for i, names in enumerate(_DIRECTIONS) if name.lower() in names]
    by_units = [i for i, units in enumerate(_UNITS) if re.fullmatch(units, coordinate.units.strip(), re.IGNORECASE)]
    return min(by_name + by_units, default=None)


def _coordinates_by_direction(sizes: dict[str, int], coordinates: dict[str, Coordinate]) -> dict[int, Named]:
    """Choose the coordinates of x, y and z, for a grid whose dimensions have these sizes."""
    chosen: dict[int, Named] = {}
    for name, coordinate in coordinates.items():
        if coordinate.dims and (direction := _named_direction(name, coordinate)) is not None:
            chosen.setdefault(direction, (name, coordinate))

    def along(dim: str) -> Named:
        """Return a dimension's own coordinate. One that has none counts its points."""
        found = ((name, coordinate) for name, coordinate in coordinates.items() if coordinate.dims == (dim,))
        return next(found, None) or (dim, Coordinate((dim,), np.arange(sizes[dim], dtype=float)))

    # The other dimensions take the directions that are free, the last dimension first.
    covered = {dim for _, coordinate in chosen.values() for dim in coordinate.dims}
    others = [along(dim) for dim in reversed(sizes) if dim not in covered]
    for named in sorted(others, key=lambda named: _named_direction(*named) is None):
        free, direction = [i for i in range(3) if i not in chosen], _named_direction(*named)
        if free:
            chosen[direction if direction is not None and direction in free else free[0]] = named

    # A single value gives the level of a flat grid.
    for name, coordinate in coordinates.items():
        if not coordinate.dims and (direction := _named_direction(name, coordinate)) is not None:
            chosen.setdefault(direction, (name, coordinate))
    return dict(sorted(chosen.items()))


def _places(dims: list[str], chosen: dict[int, Named]) -> dict[str, int]:
    """Give each dimension its axis of (z, y, x): that of a coordinate which runs along it alone, or else a free one."""
    places = {
        coordinate.dims[0]: 2 - direction
        for direction, (_, coordinate) in reversed(chosen.items())
        if len(coordinate.dims) == 1
    }
    free = [place for place in (2, 1, 0) if place not in places.values()]
    unplaced = [dim for dim in reversed(dims) if dim not in places]
    return places | dict(zip(unplaced, free, strict=False))
