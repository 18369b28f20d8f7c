"""A decomposition as labelled arrays: a DataFrame of pandas, or a Dataset of xarray."""

import json
from collections.abc import Container
from typing import Any

import numpy as np

from ..errors import require
from ..model.fields import Coordinate, Field
from .table import rate_units

Labelled = tuple[tuple[str, ...], np.ndarray]  # the names of an array's dimensions, and the array


def dataframe(columns: dict[str, np.ndarray], row_name: str, attributes: dict[str, Any]) -> Any:
    """Make a DataFrame with a copy of these columns."""
    pandas = require("pandas", "notebook", "to_dataframe")
    frame = pandas.DataFrame(columns, copy=True).rename_axis(None if row_name in columns else row_name)
    frame.attrs.update(attributes)
    return frame


class DatasetBuilder:
    """Collects the variables of a Dataset, under names that do not clash.

    Fields share a dimension or a coordinate only where it is the same for both. Otherwise, and where an input's name
    is one of mpirdmd's own, such as a field called "energy", the later name gets an underscore at its end.
    """

    def __init__(self, time_unit: str) -> None:
        self._xarray = require("xarray", "notebook", "to_xarray")
        self._units = rate_units(time_unit)
        self._coordinates: dict[str, Any] = {}
        self._variables: dict[str, Any] = {}
        self._taken: set[str] = set()
        self._axes: list[tuple[tuple[str, int], np.ndarray | None, str]] = []  # as in the field, values, name here
        self._auxiliary: list[tuple[tuple[str, tuple[str, ...]], np.ndarray]] = []

    def add(self, name: str, array: Labelled, *, coordinate: bool = False, **attributes: str) -> None:
        """Add an array under exactly this name."""
        dims, values = array
        attributes = {"units": self._units.get(name.removesuffix("_error"), ""), **attributes}
        variable = (dims, values, {key: text for key, text in attributes.items() if text})
        (self._coordinates if coordinate else self._variables)[name] = variable
        self._taken.update((name, *dims))

    def add_on_grid(self, field: Field, arrays: dict[str, Labelled]) -> None:
        """Add arrays whose last axis runs over a field's rows, and the coordinates of its grid or mesh."""
        geometry = field.geometry()
        places = zip("xyz", geometry.mesh.positions().T, strict=True) if geometry.mesh else ()
        coordinates = {name: Coordinate(field.dims[:1], values) for name, values in places} | geometry.coordinates
        dims = {}
        for dim, size in zip(field.dims, field.shape, strict=True):
            along = [coordinate for coordinate in coordinates.values() if coordinate.dims == (dim,)]
            own = coordinates.pop(dim) if dim in coordinates and coordinates[dim].dims == (dim,) else None
            dims[dim] = self._axis(dim, size, own, along)
        for name, coordinate in coordinates.items():
            self._add_auxiliary(name, tuple(dims[dim] for dim in coordinate.dims), coordinate)
        for name, (leading, values) in arrays.items():
            on_grid = ((*leading, *dims.values()), values.reshape(*values.shape[:-1], *field.shape))
            self.add(_unused(name, self._taken), on_grid, long_name=name, units="" if leading else field.units)

    def _axis(self, dim: str, size: int, own: Coordinate | None, along: list[Coordinate]) -> str:
        """Return the name of an earlier field's axis with the same places, or else add the axis."""
        places = np.array([coordinate.values for coordinate in along]) if along else None
        for key, known, name in self._axes:
            if key == (dim, size) and _same(known, places):
                return name
        name = _unused(dim, self._taken)
        self._taken.add(name)
        self._axes.append(((dim, size), places, name))
        if own:
            self.add(name, ((name,), own.values.copy()), coordinate=True, units=own.units)
        return name

    def _add_auxiliary(self, name: str, dims: tuple[str, ...], coordinate: Coordinate) -> None:
        if not any(key == (name, dims) and _same(known, coordinate.values) for key, known in self._auxiliary):
            self._auxiliary.append(((name, dims), coordinate.values))
            array = (dims, coordinate.values.copy())
            self.add(_unused(name, self._taken), array, coordinate=True, units=coordinate.units)

    def dataset(self, attributes: dict[str, Any]) -> Any:
        """Make the Dataset. Attributes other than numbers and text become JSON, so that netCDF can store them."""
        plain = {k: v if isinstance(v, str | int | float) else json.dumps(v) for k, v in attributes.items()}
        return self._xarray.Dataset(self._variables, self._coordinates, plain)


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _same(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    if a is None or b is None:
        return a is b
    return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
