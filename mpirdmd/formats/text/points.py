"""The points of a table: whether they form a grid, and which rows of another file are the same points."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ...errors import FileError, InputError
from ...model.fields import Coordinate, Geometry, Mesh

# Coordinates count as equal within these shares of the points' extent. The first that gives a grid is taken, so a grid
# may be as fine as a boundary layer's, or rounded to five digits.
_GRID_TOLERANCES = (1e-12, 1e-7, 2e-5)
_ROUNDING = 1e-5  # the share of the largest coordinate by which a point may differ between files without having moved
_MOST_ROUNDING = 1e-3  # as a share of the points' extent, where the nearest points do not pair off
DIRECTION = {"x": 0, "y": 1, "z": 2, "lon": 0, "lat": 1, "distance": 0}


@dataclass(frozen=True)
class Points:
    """Where the `count` rows of one step lie, in the order of the file.

    `coordinates` has a vector for each axis, and `identities` the points' numbers or names, if the file has any.
    `structure` is the shape of a curvilinear grid, and `mesh` has the cells, where a file declares those.
    """

    count: int
    coordinates: dict[str, Coordinate]
    identities: np.ndarray | None = None
    structure: tuple[int, ...] = ()
    mesh: Mesh | None = None

    def matrix(self, axes: list[str]) -> np.ndarray:
        return np.nan_to_num(np.stack([self.coordinates[axis].values for axis in axes], axis=1), copy=False)


@dataclass(frozen=True)
class Layout:
    """The shape of the fields on some points. `order` lists the file's rows in C order of it, unless they are so."""

    points: Points
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    geometry: Geometry
    order: np.ndarray | None = None

    @cached_property
    def _sorted_rows(self) -> np.ndarray:
        return _sorted_rows(self.points, list(self.points.coordinates))

    def grid_volumes(self) -> np.ndarray | None:
        """Give each point of a rectilinear grid the box that reaches halfway to its neighbours."""
        if not set(self.dims) <= self.geometry.coordinates.keys():
            return None
        lines = [self.geometry.coordinates[dim].values for dim in self.dims]
        widths = [np.diff(np.concatenate([line[:1], (line[1:] + line[:-1]) / 2, line[-1:]])) for line in lines]
        return reduce(np.multiply.outer, widths)

    def rows_of(self, other: Points, values: list[np.ndarray], path: str, first: str) -> tuple[np.ndarray | None, bool]:
        """List another file's rows in the order of the layout, or give None if they are in it.

        Also tells whether the points have moved. `values` are that file's, and `first` is the path of the layout's.
        """
        points, axes = self.points, list(self.points.coordinates)
        mend = "DMD needs the same points at all times."
        if other.count != points.count:
            cause = f"{path} has {other.count:,} rows, and {first} has {points.count:,}"
            raise FileError(f"{cause}. {mend} One of them may be cut short.")
        if set(other.coordinates) != set(axes):
            raise InputError(f"{path} and {first} do not have the same columns of coordinates. {mend}")
        rows, moved = None, False
        if not all(np.array_equal(points.coordinates[a].values, other.coordinates[a].values) for a in axes):
            rows, moved = self._by_coordinates(other, values, path, first)
        elif not axes:
            rows = _by_identities(points, other, path, first)
        if rows is None or self.order is None:
            return self.order if rows is None else rows, moved
        return rows[self.order], moved

    def _by_coordinates(
        self, other: Points, values: list[np.ndarray], path: str, first: str
    ) -> tuple[np.ndarray | None, bool]:
        points, axes = self.points, list(self.points.coordinates)
        here, there = points.matrix(axes), other.matrix(axes)
        rows = np.empty(points.count, np.intp)
        rows[self._sorted_rows] = by_place = _sorted_rows(other, axes)
        if np.array_equal(here, there[rows]):
            if not np.array_equal(here, there):
                _check_twins(other, there[by_place], by_place, values, path, first)
            return rows, False

        from scipy.spatial import KDTree

        distances, nearest = KDTree(there).query(here)
        tolerance = _ROUNDING * np.abs(here).max()
        if distances.max() <= tolerance and np.bincount(nearest).max() == 1:
            return nearest, False
        # Far from the origin, as in map coordinates, that tolerance may span many points.
        if np.abs(here - there).max() <= min(tolerance, _MOST_ROUNDING * np.ptp(here, axis=0).max()):
            return None, False
        # The points move. They can still be followed by their numbers or their cells, or if none passes another.
        if points.identities is not None and other.identities is not None:
            return _by_identities(points, other, path, first), True
        if points.structure or points.mesh or np.array_equal(there[nearest], there):
            return None, True
        place = ", ".join(f"{value:.7g}" for value in here[distances.argmax()])
        raise InputError(
            f"The rows of {path} cannot be matched with those of {first}, whose point ({place}) is not among them. DMD "
            "needs the same points at all times: interpolate to fixed points, or number moving ones in a column 'id'."
        )


def _sorted_rows(points: Points, axes: list[str]) -> np.ndarray:
    keys = list(points.matrix(axes).T)
    return np.lexsort(keys if points.identities is None else [points.identities, *keys])


def _check_twins(
    points: Points, places: np.ndarray, rows: np.ndarray, values: list[np.ndarray], path: str, first: str
) -> None:
    """Refuse rows that share a place and differ in their values, unless their numbers tell them apart."""
    twins = np.flatnonzero((places[1:] == places[:-1]).all(axis=1))
    a, b = rows[twins], rows[twins + 1]
    numbered = points.identities is not None and (points.identities[a] != points.identities[b]).all()
    # Numbers that only count the rows, as Fluent's do, say nothing about a point.
    if numbered and points.identities is not None and (np.diff(points.identities) != 1).any():
        return
    if not all(np.array_equal(column[a], column[b], equal_nan=True) for column in values):
        raise InputError(
            f"The rows of {path} are in another order than those of {first}, and cannot be matched because several "
            "have the same coordinates. Save the files in one order, or with all their coordinates."
        )


def _by_identities(points: Points, other: Points, path: str, first: str) -> np.ndarray | None:
    if points.identities is None or other.identities is None or np.array_equal(points.identities, other.identities):
        return None
    rows = np.empty(points.count, np.intp)
    rows[np.argsort(points.identities)] = np.argsort(other.identities)
    if np.array_equal(points.identities, other.identities[rows]) and len(np.unique(points.identities)) == len(rows):
        return rows
    if points.identities.dtype.hasobject and len(np.unique(points.identities)) < len(rows):
        return None  # the text is a remark, and no name
    raise InputError(f"The rows of {path} match those of {first} neither by coordinates nor by their numbers or names.")


def layout_of(points: Points, location: str = "point") -> Layout:
    """Arrange points as the mesh that their file declares, else as a grid if they form one, else as a cloud."""
    if points.mesh:
        return Layout(points, (points.count,), (location,), Geometry(mesh=points.mesh))
    if grid := find_grid(points):
        return grid
    shape = points.structure or (points.count,)
    dims = ("k", "j", "i")[-len(shape) :] if len(shape) > 1 else (location,)
    coordinates = {axis: Coordinate(dims, c.values.reshape(shape), c.units) for axis, c in points.coordinates.items()}
    return Layout(points, shape, dims, Geometry(coordinates))


def find_grid(points: Points) -> Layout | None:
    """Find the rectilinear grid that has each point once. Its axes are z, y and x, and its coordinates increase."""
    axes = sorted(points.coordinates, key=DIRECTION.__getitem__, reverse=True)
    distinct = {axis: np.unique(points.coordinates[axis].values) for axis in axes}
    if not axes or not all(np.isfinite(values).all() for values in distinct.values()):
        return None
    extent = max(np.ptp(values) for values in distinct.values())
    for tolerance in _GRID_TOLERANCES:
        lines = {axis: v[np.diff(v, prepend=-np.inf) > tolerance * extent] for axis, v in distinct.items()}
        lines = {axis: values for axis, values in lines.items() if len(values) > 1}
        shape = tuple(map(len, lines.values()))
        if not shape or math.prod(shape) != points.count:
            continue
        indices = [np.searchsorted(lines[axis], points.coordinates[axis].values, "right") - 1 for axis in lines]
        order = np.full(points.count, -1)
        order[np.ravel_multi_index(indices, shape)] = np.arange(points.count)
        if order.min() >= 0:
            coordinates = {a: Coordinate((a,), lines[a], points.coordinates[a].units) for a in reversed(lines)}
            return Layout(
                points, shape, tuple(lines), Geometry(coordinates), order if (np.diff(order) < 0).any() else None
            )
    return None
