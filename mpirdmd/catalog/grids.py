"""Give a flat field the grid that its user knows it to lie on. Its rows stay as they are."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..model.fields import Coordinate, Field, Geometry
from ..model.options import named

_DIMS = ("z", "y", "x")


def fitted(grid: tuple[int, ...], points: int) -> tuple[int, ...] | None:
    """Fill in a size of -1. Returns None unless the grid then has this many points."""
    sizes = tuple(points // -math.prod(grid) if size == -1 else size for size in grid)
    return sizes if math.prod(sizes) == points else None


def on_grid(field: Field, grid: tuple[int, ...]) -> Field:
    """Fold a field's points into the grid. A last axis that the grid leaves over is that of a vector's components."""
    if field.shape == grid:
        return field
    long = [axis for axis, size in enumerate(field.shape) if size > 1] or [0]
    points, others = long[0], tuple(field.shape[axis] for axis in long[1:])
    sizes = fitted(grid, field.shape[points])
    if sizes is None or len(others) > 1:
        raise InputError(
            f"{named('grid')} is {grid}, but a snapshot of '{field.name}' has the shape {field.shape}. The grid is for "
            f"a flat field, and its sizes must multiply to the number of points. Check {named('time_axis')} too."
        )
    dims = _DIMS[-len(sizes) :] if len(sizes) <= len(_DIMS) else tuple(f"axis_{i}" for i in range(len(sizes)))
    geometry = partial(_folded_geometry, field.geometry, field.dims[points], dims, sizes)
    return replace(field, shape=sizes + others, dims=dims + ("component",) * len(others), geometry=geometry)


def _folded_geometry(
    load: Callable[[], Geometry], point_dim: str, dims: tuple[str, ...], sizes: tuple[int, ...]
) -> Geometry:
    """Fold the points' positions too, if the input has any. They become the coordinates of a curvilinear grid."""
    flat = load()
    positions = {name: entry for name, entry in flat.coordinates.items() if entry.dims == (point_dim,)}
    if flat.mesh:
        along = zip("xyz", flat.mesh.positions().T, strict=True)
        positions = {name: Coordinate((point_dim,), values) for name, values in along if np.ptp(values)}
    folded = {name: _folded(entry, dims, sizes) for name, entry in positions.items()}
    # A coordinate that has the name of an axis must run along it alone.
    named_apart = {
        name if name not in dims or entry.dims == (name,) else name.upper(): entry for name, entry in folded.items()
    }
    return Geometry(
        named_apart | {name: entry for name, entry in flat.coordinates.items() if entry.dims == ("component",)}
    )


def _folded(coordinate: Coordinate, dims: tuple[str, ...], sizes: tuple[int, ...]) -> Coordinate:
    """Shape a value for each point like the grid, and drop the axes along which it does not change, if one is left."""
    values = coordinate.values.reshape(sizes)
    changing = [axis for axis in range(len(sizes)) if np.ptp(values, axis).any()]
    if len(changing) != 1:
        return Coordinate(dims, values, coordinate.units)
    line = values[tuple(slice(None) if axis in changing else 0 for axis in range(len(sizes)))]
    return Coordinate((dims[changing[0]],), line, coordinate.units)
