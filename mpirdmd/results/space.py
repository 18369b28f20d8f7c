"""A field's place in x, y and z, as pictures and ParaView need it: its axes sorted, and its components last."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..errors import InputError
from ..model.fields import Coordinate, Field, Mesh

_DIRECTIONS = (
    ("x", "lon", "longitude", "nav_lon", "tlong", "xlong", "degrees_east"),
    ("y", "lat", "latitude", "nav_lat", "tlat", "xlat", "degrees_north"),
    ("z", "depth", "lev", "level", "plev", "height", "altitude"),
)
_CELL_TYPES = (1, 3, 9, 12)  # VTK's vertex, line, quadrilateral and hexahedron
_CORNERS = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 0], [1, 0, 0], [1, 0, 1], [1, 1, 1], [1, 1, 0]])


@dataclass(frozen=True)
class Space:
    """A mesh, or a grid with its values at its points.

    shape: (z, y, x) of a grid, so that x varies fastest; or the number of a mesh's cells or points.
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
        """A field's rows as (*shape, components)."""
        return np.flip(values.reshape(self.stored).transpose(self.order).reshape(*self.shape, -1), self.flipped)

    @property
    def axes(self) -> list[np.ndarray] | None:
        """The increasing x, y and z of a rectilinear grid; None for any other space."""
        if self.mesh or any(own.size != own.shape[2 - i] for i, own in enumerate(self.xyz)):
            return None
        axes = [own.ravel() for own in self.xyz]
        return axes if all((np.diff(own) > 0).all() for own in axes) else None

    def same(self, other: "Space") -> bool:
        """Whether the two have the same points; on a mesh, one may be its cells and the other its points."""
        if self.mesh and other.mesh:
            return all(np.array_equal(own, other.mesh.arrays.get(name, ())) for name, own in self.mesh.arrays.items())
        return not (self.mesh or other.mesh) and all(map(np.array_equal, self.xyz, other.xyz))

    def as_mesh(self) -> Mesh:
        if self.mesh:
            return self.mesh
        points = np.stack([np.broadcast_to(own, self.shape).ravel() for own in self.xyz], axis=1)
        numbers = np.arange(len(points)).reshape([size for size in self.shape if size > 1] or [1])
        dimension = numbers.ndim if numbers.size > 1 and (numbers.ndim > 1 or self.axes) else 0
        corners = [
            numbers[
                tuple(slice(i, size - 1 + i) for i, size in zip(corner[3 - dimension :], numbers.shape, strict=False))
            ]
            for corner in _CORNERS[: 2**dimension]
        ]
        connectivity = np.stack(corners, axis=-1).ravel()
        offsets = np.arange(0, len(connectivity) + 1, len(corners))
        types = np.full(len(offsets) - 1, _CELL_TYPES[dimension], np.uint8)
        return Mesh("point", {"points": points, "connectivity": connectivity, "offsets": offsets, "types": types})


def space_of(field: Field) -> Space:
    """Coordinates go to x, y and z by their names. The other axes fill the places left, the last one first."""
    geometry, everything = field.geometry(), tuple(range(len(field.shape)))
    if geometry.mesh:
        return Space(field.shape[:1], field.shape, everything, mesh=geometry.mesh)
    long = [a for a in everything if field.shape[a] > 1 and field.dims[a] != "component"]
    coordinates = {
        name: Coordinate(tuple(compress(own.dims, np.array(own.values.shape) > 1)), own.values.squeeze(), own.units)
        for name, own in geometry.coordinates.items()
        if np.isfinite(own.values).all()
    }
    if len(long) > 3:
        placed = {dim for own in coordinates.values() for dim in own.dims}
        long.remove(min(long, key=lambda a: (field.dims[a] in placed, field.shape[a])))
    if len(long) > 3:
        raise InputError(
            f"'{field.name}' has the shape {field.shape}, which is more than three dimensions and components. Export "
            "it as .nc, or fix an axis with index (--index) in the run."
        )
    dims = [field.dims[a] for a in long]
    chosen = _directions(dims, {name: own for name, own in coordinates.items() if set(own.dims) <= set(dims)}, field)

    # An axis takes the place of a coordinate that runs along it alone, if it has one.
    places = {own.dims[0]: 2 - i for i, (_, own) in reversed(list(chosen.items())) if len(own.dims) == 1}
    free = [place for place in (2, 1, 0) if place not in places.values()]
    places |= dict(zip((dim for dim in reversed(dims) if dim not in places), free, strict=False))
    sizes = {places[dim]: field.shape[a] for dim, a in zip(dims, long, strict=True)}
    xyz, labels = [np.zeros((1, 1, 1))] * 3, list("xyz")
    for i, (name, own) in chosen.items():
        spots = [places[dim] for dim in own.dims]
        xyz[i] = own.values.transpose(np.argsort(spots)).reshape([sizes[p] if p in spots else 1 for p in range(3)])
        labels[i] = f"{name} ({own.units})" if own.units else name
    flipped = tuple(2 - i for i, own in enumerate(xyz) if own.size == own.shape[2 - i] and own.flat[0] > own.flat[-1])
    order = (*sorted(long, key=lambda a: places[field.dims[a]]), *(a for a in everything if a not in long))
    shape = tuple(sizes.get(place, 1) for place in range(3))
    return Space(
        shape, field.shape, order, flipped, tuple(np.flip(c, flipped).astype(float) for c in xyz), tuple(labels)
    )


def _directions(dims: list[str], coordinates: dict[str, Coordinate], field: Field) -> dict[int, tuple[str, Coordinate]]:
    """The coordinate of each of the directions 0, 1 and 2 that has one. An axis with none counts its points."""

    def direction(name: str, own: Coordinate) -> int | None:
        return next((i for i, names in enumerate(_DIRECTIONS) if {name.lower(), own.units} & set(names)), None)

    chosen: dict[int, tuple[str, Coordinate]] = {}
    for name, own in coordinates.items():
        if own.dims and (i := direction(name, own)) is not None:
            chosen.setdefault(i, (name, own))
    covered = {dim for _, own in chosen.values() for dim in own.dims}
    rest = [
        next(
            ((name, own) for name, own in coordinates.items() if own.dims == (dim,)),
            (dim, Coordinate((dim,), np.arange(field.shape[field.dims.index(dim)]))),
        )
        for dim in reversed(dims)
        if dim not in covered
    ]
    for name, own in sorted(rest, key=lambda pair: direction(*pair) is None):
        free = [i for i in range(3) if i not in chosen]
        if free:
            chosen[i if (i := direction(name, own)) in free else free[0]] = name, own  # type: ignore[index]
    for name, own in coordinates.items():  # the level of a flat grid
        if not own.dims and (i := direction(name, own)) is not None:
            chosen.setdefault(i, (name, own))
    return dict(sorted(chosen.items()))
